"""Values, derivatives and rounding errors of the user's expressions, apart from the solvers' arithmetic."""

import math
from collections.abc import Sequence
from functools import cached_property
from operator import mul

import numpy as np
from pyomo.core.base import VarData
from scipy import sparse

from blmodels.certify.operations import KINKED, curvature_of, pole_of, slope_of, value_of
from blmodels.certify.tape import Tape, summands
from blmodels.model.expressions import Expression, Term
from blsolvers.problem import Budget, Floats, Ints, finite

EPSILON = 1e-15  # the relative error of any number that is not whole: a few units in its last place
_NEAR_POLE = 16  # rounding errors


class Evaluation:
    """Some expressions as functions of some variables, whose values in the model are never touched.

    An expression may be given as a list of terms to add up.
    """

    def __init__(
        self, expressions: Sequence[Expression], variables: Sequence[VarData], budget: Budget | None = None
    ) -> None:
        outputs = [one if isinstance(one, list) else summands(one) for one in expressions]
        self.tape = Tape(outputs, variables, budget or Budget())
        self._recent: list[Evaluated] = []

    def at(self, point: Floats) -> "Evaluated":
        for known in self._recent:
            if np.array_equal(known.point, point):
                return known
        self._recent = [Evaluated(self.tape, point.copy()), *self._recent[:1]]
        return self._recent[0]

    def has_kinks(self, count: int) -> bool:
        """Whether a function that is not known to be smooth acts on the first `count` variables."""
        steps = (step for step in self.tape.nonlinear if step.kind in KINKED or step.kind == "other")
        deciding = (step.arguments[0] if step.kind == "if" else step.place for step in steps)
        return any(self.tape.first_column[place] < count for place in deciding)


def less(expression: Expression, number: float) -> list[Term]:
    """Subtracted within the sum, so that a large limit cancels without rounding."""
    return [*summands(expression), Term(-1.0, number)]


class Evaluated:
    def __init__(self, tape: Tape, point: Floats) -> None:
        self.point, self._tape = point, tape
        self._numbers = numbers = self._leaves(point.tolist())
        for place, kind, node, arguments, weights, _ in tape.steps:
            parts = [numbers[i] for i in arguments]
            numbers[place] = _total(weights, parts) if kind == "sum" else value_of(node, parts)
        self._sizes = np.abs([number if isinstance(number, int | float) else 0.0 for number in numbers])
        self._sizes[np.isinf(self._sizes)] = 0.0

    def _leaves(self, point: list[float]) -> list[float]:
        numbers = self._tape.constants.copy()
        for place, column in zip(self._tape.inputs.tolist(), self._tape.columns.tolist(), strict=True):
            numbers[place] = point[column]
        return numbers

    @cached_property
    def values(self) -> Floats:
        """NaN where undefined, and within rounding of a pole, where not even the sign is known."""
        tape, numbers = self._tape, self._numbers
        values = np.array([numbers[place] for place in tape.roots.tolist()], dtype=float)
        for step in tape.nonlinear:
            k = None if step.kind == "product" else pole_of(step.kind, [numbers[i] for i in step.arguments])
            if k is not None:
                pole = step.arguments[k]
                if 0 < self._sizes[pole] <= _NEAR_POLE * self._errors[pole] and self._effects[step.place]:
                    values[tape.output[pole]] = math.nan
        return np.where(np.isfinite(values), values, math.nan)

    @property
    def rounding(self) -> Floats:
        """A bound on the values' errors."""
        return self._errors[self._tape.roots]

    @cached_property
    def jacobian(self) -> sparse.csr_array:
        return self._by_variable(self._effects)

    @property
    def gradient(self) -> Floats:
        """The gradient of the sum of the expressions."""
        return self._summed_by_variable(self._effects)

    @property
    def gradient_rounding(self) -> Floats:
        return self._summed_by_variable(self._effect_errors)

    @cached_property
    def jacobian_rounding(self) -> sparse.csr_array:
        return self._by_variable(self._effect_errors)

    @cached_property
    def _effect_errors(self) -> Floats:
        tape, (steps, first, second, curvature) = self._tape, self._curvatures
        effects, partials, count = (
            np.abs(finite(self._effects)),
            np.abs(finite(self._partials)),
            self._sizes.size,
        )
        own = np.bincount(tape.sources, EPSILON * effects[tape.targets] * partials, count).astype(float)
        own += np.bincount(first, effects[steps] * np.abs(curvature) * self._errors[second], count)
        return self._spread(own, tape.targets, tape.sources, partials)

    def hessian(self, weights: Floats) -> sparse.csr_array:
        """The Hessian of the weighted sum of the expressions."""
        tape, (steps, first, second, curvature), count = self._tape, self._curvatures, self._sizes.size
        curvature = curvature * finite(self._effects)[steps] * weights[tape.output[steps]]
        if not curvature.any():
            return sparse.csr_array((tape.shape[1],) * 2)
        chain = sparse.csr_array((finite(self._partials), (tape.targets, tape.sources)), (count, count))
        entries = (np.ones(tape.inputs.size), (tape.inputs, tape.columns))
        gradients = leaves = sparse.csr_array(entries, (count, tape.shape[1]))
        while (leaves := chain @ leaves).nnz:
            gradients = gradients + leaves
        by_place = sparse.csr_array((curvature, (first, second)), chain.shape)
        return sparse.csr_array(gradients.T @ (by_place @ gradients))

    @cached_property
    def magnitudes(self) -> tuple[Floats, sparse.csr_array]:
        """The values and the Jacobian as they would be if no terms cancelled."""
        tape, sizes, partials = self._tape, self._sizes.tolist(), np.abs(finite(self._partials)).tolist()
        for place, kind, _, arguments, _, edge in tape.steps:
            parts = [sizes[i] for i in arguments]
            if kind == "product":
                sizes[place], partials[edge : edge + 2] = parts[0] * parts[1], parts[::-1]
            elif kind == "power" and self._numbers[arguments[1]] >= 1 and parts[0]:
                sizes[place] = float(np.power(parts[0], self._numbers[arguments[1]]))
                partials[edge] = self._numbers[arguments[1]] * sizes[place] / parts[0]
            elif kind in ("sum", "named", "negation", "abs", "max", "min"):
                partials[edge : edge + len(parts)] = np.abs(tape.weights[edge : edge + len(parts)]).tolist()
                sizes[place] = _total(partials[edge : edge + len(parts)], parts)
            else:
                sizes[place] += _total(partials[edge : edge + len(parts)], parts)
        effects = self._spread(self._seeds, tape.targets, tape.sources, np.array(partials))
        return np.array(sizes)[tape.roots], self._by_variable(finite(effects))

    @cached_property
    def _partials(self) -> Floats:
        """Per edge."""
        partials = self._tape.weights.tolist()
        for _, kind, node, arguments, _, edge in self._tape.nonlinear:
            parts = [self._numbers[i] for i in arguments]
            is_product = kind == "product"
            partials[edge : edge + len(parts)] = (
                parts[::-1] if is_product else [slope_of(kind, node, parts, k) for k in range(len(parts))]
            )
        return np.array(partials, dtype=float)

    @cached_property
    def _curvatures(self) -> tuple[Ints, Ints, Ints, Floats]:
        """The places of a step and of two of its arguments, and that second derivative."""
        tape, entries = self._tape, []
        for place, kind, node, arguments, _, _ in tape.nonlinear:
            if kind not in KINKED and kind not in ("named", "negation"):
                parts = [self._numbers[i] for i in arguments]
                entries += [
                    (place, first, second, curvature_of(kind, node, parts, k, other))
                    for k, first in enumerate(arguments)
                    if tape.first_column[first] < math.inf
                    for other, second in enumerate(arguments)
                    if tape.first_column[second] < math.inf or self._errors[second]
                ]
        steps, firsts, seconds, curvatures = np.array(entries, dtype=float).reshape(-1, 4).T
        return steps.astype(int), firsts.astype(int), seconds.astype(int), finite(curvatures)

    @property
    def _seeds(self) -> Floats:
        return np.bincount(self._tape.roots, minlength=self._sizes.size).astype(float)

    @cached_property
    def _effects(self) -> Floats:
        """Per place, its expression's derivative with respect to it."""
        return self._spread(self._seeds, self._tape.targets, self._tape.sources, self._partials)

    @cached_property
    def _errors(self) -> Floats:
        tape, sizes = self._tape, finite(self._sizes)
        of_weights = np.abs(tape.weights) * sizes[tape.sources] * (tape.weights % 1 != 0)
        own = EPSILON * (sizes * ~tape.is_whole + np.bincount(tape.targets, of_weights, sizes.size))
        return self._spread(own, tape.sources, tape.targets, np.abs(finite(self._partials)))

    def _spread(self, own: Floats, origins: Ints, ends: Ints, partials: Floats) -> Floats:
        """The chain rule along the edges. A branch that is not taken passes nothing on, not even a NaN."""
        total = own
        for _ in range(self._tape.depth):
            passed = np.where((total[origins] == 0) | (partials == 0), 0.0, total[origins] * partials)
            total = own + np.bincount(ends, passed, own.size)
        return total

    def _summed_by_variable(self, per_place: Floats) -> Floats:
        return np.bincount(self._tape.columns, per_place[self._tape.inputs], self.point.size).astype(float)

    def _by_variable(self, per_place: Floats) -> sparse.csr_array:
        tape = self._tape
        return sparse.csr_array(
            (per_place[tape.inputs], (tape.output[tape.inputs], tape.columns)), tape.shape
        )


def _total(weights: list[float], parts: list[float]) -> float:
    try:
        return math.fsum(map(mul, weights, parts))
    except (ArithmeticError, TypeError, ValueError):
        return math.nan

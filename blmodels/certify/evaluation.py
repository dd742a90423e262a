"""Values, derivatives and rounding errors of the user's expressions, apart from the solvers' arithmetic."""

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np
from pyomo.core.base import VarData
from scipy import sparse

from blmodels.certify.operations import KINKED, curvature_of, pole_of, slope_of, value_of
from blmodels.certify.tape import Layer, Step, Summand, Tape, summands
from blmodels.model.expressions import Expression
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
        steps = (step for step in self.tape.others if step.kind in KINKED or step.kind == "other")
        deciding = (step.arguments[0] if step.kind == "if" else step.place for step in steps)
        return any(self.tape.first_column[place] < count for place in deciding)

    def is_on_cusp(self, point: Floats, radius: Floats) -> bool:
        """Whether a root's argument, which the first variables change, is within their `radius` of 0."""
        roots = [step for step in self.tape.others if step.kind in ("sqrt", "power")]
        move = np.pad(radius * (1.5 + np.cos(np.arange(radius.size))) / 2.5, (0, point.size - radius.size))
        here, *beside = (self.at(point + sign * move).numbers for sign in (0, 1, -1))
        bases = [
            step.arguments[0] for step in roots if step.kind == "sqrt" or 0 < here[step.arguments[1]] < 1
        ]
        return any(abs(here[base]) < abs(there[base] - here[base]) for base in bases for there in beside)


def less(expression: Expression, number: float) -> list[Summand]:
    """Subtracted within the sum, so that a large limit cancels without rounding."""
    return [*summands(expression), (-1.0, number)]


class Evaluated:
    def __init__(self, tape: Tape, point: Floats) -> None:
        self.point, self._tape = point, tape
        self.numbers = numbers = tape.numbers.copy()
        numbers[tape.inputs] = point[tape.columns]
        with np.errstate(all="ignore"):
            for layer in tape.layers:
                self._work_out(layer)
        self._sizes = np.abs(numbers)
        self._sizes[np.isinf(self._sizes)] = 0.0

    def _work_out(self, layer: Layer) -> None:
        numbers = self.numbers
        if layer.sums.size:
            terms = self._tape.weights[layer.edges] * numbers[self._tape.sources[layer.edges]]
            numbers[layer.sums] = _exact_sums(terms, layer.starts)
        if (products := layer.products).places.size:
            left, right = numbers[products.left], numbers[products.right]
            is_limit = np.isinf(left + right) & ((left == 0) | (right == 0))  # as in `value_of`
            numbers[products.places] = np.where(is_limit, 0.0, left * right)
        if layer.squares.places.size:
            numbers[layer.squares.places] = numbers[layer.squares.left] ** 2
        for step in layer.others:
            numbers[step.place] = value_of(step.node, self._parts(step))

    def _parts(self, step: Step) -> list[float]:
        return [self._tape.texts.get(i, self.numbers.item(i)) for i in step.arguments]

    @cached_property
    def values(self) -> Floats:
        """NaN where undefined, and within rounding of a pole, where not even the sign is known."""
        tape = self._tape
        values = self.numbers[tape.roots]
        for step in tape.others:
            if (k := pole_of(step.kind, self._parts(step))) is not None:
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
        tape, sizes, partials = self._tape, self._sizes.copy(), np.abs(finite(self._partials))
        for sums, edges, starts, products, squares, others in tape.layers:
            terms = np.abs(tape.weights[edges]) * sizes[tape.sources[edges]]
            sizes[sums] = np.bincount(
                np.searchsorted(starts, np.arange(edges.size), "right") - 1, terms, sums.size
            )
            left, right, base = sizes[products.left], sizes[products.right], sizes[squares.left]
            sizes[products.places], partials[products.edges], partials[products.edges + 1] = (
                left * right,
                right,
                left,
            )
            sizes[squares.places], partials[squares.edges] = base**2, 2 * base
            for place, kind, _, arguments, _, edge in others:
                parts, own = sizes[arguments], slice(edge, edge + len(arguments))
                if kind == "power" and (power := self.numbers[arguments[1]]) >= 1 and parts[0]:
                    sizes[place] = parts[0] ** power
                    partials[edge] = power * sizes[place] / parts[0]
                elif kind in ("abs", "max", "min"):
                    partials[own], sizes[place] = 1.0, parts.sum()
                else:
                    sizes[place] += partials[own] @ finite(parts)
        effects = self._spread(self._seeds, tape.targets, tape.sources, partials)
        return sizes[tape.roots], self._by_variable(finite(effects))

    @cached_property
    def _partials(self) -> Floats:
        """Per edge."""
        partials, numbers = self._tape.weights.copy(), self.numbers
        for _, _, _, products, squares, others in self._tape.layers:
            partials[products.edges], partials[products.edges + 1] = (
                numbers[products.right],
                numbers[products.left],
            )
            partials[squares.edges], partials[squares.edges + 1] = 2 * numbers[squares.left], 0.0
            for step in others:
                parts, edge = self._parts(step), step.first_edge
                partials[edge : edge + len(parts)] = [
                    slope_of(step.kind, step.node, parts, k) for k in range(len(parts))
                ]
        return partials

    @cached_property
    def _curvatures(self) -> tuple[Ints, Ints, Ints, Floats]:
        """The places of a step and of two of its arguments, and that second derivative."""
        tape, varies, entries = self._tape, self._tape.first_column < math.inf, []
        for step in tape.others:
            if step.kind not in KINKED:
                parts = self._parts(step)
                entries += [
                    (step.place, first, second, curvature_of(step.kind, step.node, parts, k, other))
                    for k, first in enumerate(step.arguments)
                    if varies[first]
                    for other, second in enumerate(step.arguments)
                    if varies[second] or self._errors[second]
                ]
        blocks = [np.array(entries, dtype=float).reshape(-1, 4).T]
        for _, _, _, (places, left, right, _), squares, _ in tape.layers:
            blocks += [
                np.array([places, *pair, np.ones(places.size)]) for pair in ((left, right), (right, left))
            ]
            blocks.append(
                np.array([squares.places, squares.left, squares.left, np.full(squares.places.size, 2.0)])
            )
        steps, firsts, seconds, curvatures = (whole := np.hstack(blocks))[:, varies[whole[1].astype(int)]]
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


def _exact_sums(terms: Floats, starts: Ints) -> Floats:
    """Each is rounded once, as one addition is anyway."""
    ends = np.r_[starts[1:], terms.size]
    sums = np.bincount(np.repeat(np.arange(starts.size), ends - starts), terms, starts.size).astype(float)
    if (long := np.flatnonzero((ends - starts > 2) & np.isfinite(sums))).size:
        each, spans = terms.tolist(), zip(starts[long].tolist(), ends[long].tolist(), strict=True)
        with suppress(OverflowError):
            sums[long] = [math.fsum(each[start:end]) for start, end in spans]
    return sums

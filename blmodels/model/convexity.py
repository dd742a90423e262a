"""Proving that a follower's problem is convex. What cannot be proved counts as not convex."""

import math
from collections.abc import Sequence
from enum import Flag, auto

import numpy as np
from pyomo.core import value
from pyomo.core.base import ConstraintData, ObjectiveData, VarData
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from blmodels.model.analysis import Degrees, quadratic_form, value_range
from blmodels.model.cones import cone_in, norm_in
from blmodels.model.digests import Digests
from blmodels.model.expressions import Expression, Term, is_constant, is_variable, operation, terms
from blmodels.model.levels import Level
from blmodels.model.rows import Row
from blsolvers.problem import Budget

_LARGEST_QUADRATIC_BLOCK = 3000


class Shape(Flag):
    UNKNOWN = 0
    CONVEX = auto()
    CONCAVE = auto()
    AFFINE = CONVEX | CONCAVE


def _flipped(shape: Shape) -> Shape:
    return {Shape.CONVEX: Shape.CONCAVE, Shape.CONCAVE: Shape.CONVEX}.get(shape, shape)


def nonconvex_part(level: Level, budget: Budget | None = None) -> ObjectiveData | ConstraintData | None:
    """The first objective or constraint not proved convex in the follower's variables, or None.

    The proof covers every value within the bounds of the other variables that are not fixed.
    """
    shapes = _Shapes(level.degree, budget)
    if not shapes.has(level.objective.expr, Shape.CONVEX if level.sign > 0 else Shape.CONCAVE):
        return level.objective
    for row in level.rows:
        if not shapes.are_right(row) and cone_in(row, shapes.degree) is None:
            return row.owner
    return None


def is_convex_sum(parts: Sequence[Term], degree: Degrees) -> bool:
    shapes = _Shapes(degree)
    return all(shapes.has(node, Shape.CONVEX if factor > 0 else Shape.CONCAVE) for factor, node in parts)


def convex_rows(rows: Sequence[Row], degree: Degrees) -> list[bool]:
    """Whether each is convex where it has an upper limit, and concave where it has a lower one."""
    return list(map(_Shapes(degree).are_right, rows))


class _Shapes:
    """The rules of disciplined convex programming, with eigenvalues for the quadratics that they miss."""

    def __init__(self, degree: Degrees, budget: Budget | None = None) -> None:
        self.degree, self._digests, self._budget = degree, Digests(), budget or Budget()
        # By id, of an expression and of its logarithm. Each is kept alive, or its id could be reused.
        self._known: dict[tuple[int, bool], tuple[Expression, Shape]] = {}

    def are_right(self, row: Row) -> bool:
        above = Shape.CONVEX if math.isfinite(row.upper) else Shape.UNKNOWN
        return self.has(row.body, above | (Shape.CONCAVE if math.isfinite(row.lower) else Shape.UNKNOWN))

    def has(self, expression: Expression, shape: Shape) -> bool:
        try:
            return shape in self.of(expression)
        except (RecursionError, ArithmeticError, TypeError, ValueError):  # too deep, or undefined
            return False

    def of(self, expression: Expression) -> Shape:
        if self.degree(expression) <= 1:
            return Shape.AFFINE
        if (key := (id(expression), False)) not in self._known:
            self._known[key] = (expression, self._of_sum(expression))
        return self._known[key][1]

    def _of_sum(self, expression: Expression) -> Shape:
        parts = [term for term in terms(expression) if self.degree(term.node) > 1]
        shapes = [
            self._scaled(self._of_term(node), factor, factor) for factor, node in self._budget.timed(parts)
        ]
        total = _common(shapes)
        is_quadratic = [self.degree(node) == 2 for _, node in parts]
        if total is Shape.UNKNOWN and any(is_quadratic):
            quadratic = [term for term, flag in zip(parts, is_quadratic, strict=True) if flag]
            others = [shape for shape, flag in zip(shapes, is_quadratic, strict=True) if not flag]
            total = _common([self._of_quadratic(quadratic), *others])
        return total

    @staticmethod
    def _scaled(shape: Shape, least: float, most: float) -> Shape:
        if shape is Shape.AFFINE or least == most == 0:
            return Shape.AFFINE
        return shape if least >= 0 else _flipped(shape) if most <= 0 else Shape.UNKNOWN

    def _of_term(self, node: Expression) -> Shape:
        kind, parts = operation(node), node.args
        if kind in ("product", "division"):
            return self._of_product(kind, *parts)
        if kind == "power" and type(parts[1]) is int and parts[1] == 2:  # by far the commonest
            return self._of_even(parts[0])
        if norm_in(node, self.degree) is not None:
            return Shape.CONVEX
        if kind == "power":
            return self._of_power(*parts)
        if kind in ("max", "min"):
            return _common([Shape.CONVEX if kind == "max" else Shape.CONCAVE, *map(self.of, parts)])
        if kind == "if" and self.degree(parts[0]) == 0:
            return _common([self.of(parts[1]), self.of(parts[2])])
        if kind == "exp":
            return self._composed(Shape.CONVEX, parts[0], rising=True)
        if kind in ("log", "log10"):
            return self._composed(Shape.CONCAVE, parts[0], rising=True) or self._of_log(parts[0])
        if kind == "sqrt":
            return self._composed(Shape.CONCAVE, parts[0], rising=True)
        if kind in ("abs", "cosh"):
            return self._of_even(parts[0])
        return Shape.UNKNOWN

    def _of_log(self, expression: Expression) -> Shape:
        """The shape of its logarithm. Any shape also shows that the expression is never negative."""
        if (key := (id(expression), True)) not in self._known:
            shape = self._of_log_of_sum(list(terms(expression)))
            if not shape and Shape.CONCAVE in self.of(expression) and value_range(expression)[0] >= 0:
                shape = Shape.CONCAVE
            self._known[key] = (expression, shape)
        return self._known[key][1]

    def _of_log_of_sum(self, parts: list[Term]) -> Shape:
        """A sum of log-convex terms is log-convex. One of log-concave terms need not be log-concave."""
        varying = [term for term in parts if self.degree(term.node) > 0]
        constant = sum(factor * node for factor, node in parts if self.degree(node) == 0)
        least, most = value_range(constant)
        if len(varying) == 1 and varying[0].factor < 0 < least == most:
            return self._of_log_of_complement(varying[0].node, -varying[0].factor / least)
        if not least >= 0 or any(factor < 0 for factor, _ in varying):
            return Shape.UNKNOWN
        shape = _common([self._of_log_of_term(node) for _, node in varying])
        return shape if len(varying) + (most > 0) <= 1 else shape & Shape.CONVEX

    def _of_log_of_term(self, node: Expression) -> Shape:
        kind = operation(node)
        parts = [] if kind == "leaf" else node.args
        if kind == "exp":
            return self.of(parts[0])
        if kind == "cosh":
            return self._of_even(parts[0])
        if kind == "sqrt":
            return self._of_log(parts[0])
        if kind == "product":
            return self._of_log(parts[0]) & self._of_log(parts[1])
        if kind == "division":
            return self._of_log(parts[0]) & _flipped(self._of_log(parts[1]))
        if kind == "power" and self.degree(parts[1]) == 0 and (of_base := self._of_log(parts[0])):
            return self._scaled(of_base, *value_range(parts[1]))
        if kind == "power" and self.degree(parts[0]) == 0:
            least, most = value_range(parts[0])
            return self._scaled(self.of(parts[1]), least - 1, most - 1) if least > 0 else Shape.UNKNOWN
        return Shape.UNKNOWN

    def _of_log_of_complement(self, share: Expression, weight: float) -> Shape:
        """1 - a / (a + b) is b / (a + b), as in the likelihood of a logit model."""
        if operation(share) != "division":
            return Shape.UNKNOWN
        (top, *more), rest = terms(share.args[0], weight), list(terms(share.args[1]))
        keys = [self._key(term) for term in rest]
        if more or (key := self._key(top)) not in keys:
            return Shape.UNKNOWN
        del rest[keys.index(key)]
        return self._of_log_of_sum(rest) & _flipped(self._of_log(share.args[1]))

    def _key(self, term: Term) -> object:
        factor, node = term
        return factor * node if isinstance(node, int | float) else (factor, self._digests.of(node))

    def _of_product(self, kind: str, left: Expression, right: Expression) -> Shape:
        if self.degree(right) == 0:
            return self._scaled(self.of(left), *value_range(right))
        if self.degree(left) == 0:
            shape = self.of(right) if kind == "product" else self._of_power(right, -1)
            return self._scaled(shape, *value_range(left))
        if kind == "product":
            return self._of_own_multiple(left, right) or self._of_own_multiple(right, left)
        return Shape.UNKNOWN

    def _of_own_multiple(self, factor: Expression, other: Expression) -> Shape:
        """c v g(v) for one variable v >= 0, such as flow times travel time, or v log(v / total)."""
        (multiple, variable), *more = terms(factor)
        if more or not is_variable(variable) or value_range(variable)[0] < 0:
            return Shape.UNKNOWN
        shapes = []
        for weight, node in terms(other):
            kind = operation(node)
            if self.degree(node) == 0:
                continue
            inner = node.args[0] if kind in ("log", "power", "exp") else node
            rises = kind != "power" or (self.degree(node.args[1]) == 0 and value_range(node.args[1])[0] >= 0)
            is_convex = rises and self._is_positive_multiple(inner, variable, as_share=kind == "log")
            shapes.append(self._scaled(Shape.CONVEX, weight, weight) if is_convex else Shape.UNKNOWN)
        return self._scaled(_common(shapes), multiple, multiple)

    def _is_positive_multiple(self, node: Expression, variable: VarData, as_share: bool = False) -> bool:
        """Whether it is one. With `as_share` it may be over something concave, as in a relative entropy."""
        (weight, inner), *more = terms(node)
        if more or weight <= 0:
            return False
        if operation(inner) == "division":
            top, bottom = inner.args
            is_given = self.degree(bottom) == 0
            if value_range(bottom)[0] >= 0 and (is_given or (as_share and Shape.CONCAVE in self.of(bottom))):
                return self._is_positive_multiple(top, variable, as_share and is_given)
        return inner is variable

    def _of_power(self, base: Expression, exponent: Expression) -> Shape:
        if self.degree(base) == 0:
            least, is_affine = value_range(base)[0], self.of(exponent) is Shape.AFFINE
            if least > 0 and (is_affine or least >= 1):
                return self._composed(Shape.CONVEX, exponent, rising=True)
            return Shape.UNKNOWN
        if not is_constant(exponent):
            return Shape.UNKNOWN
        power = value(exponent)
        if power > 0 and power % 2 == 0:
            return self._of_even(base)
        if 0 < power < 1:
            return self._composed(Shape.CONCAVE, base, rising=True)
        least, most = value_range(base)
        if least >= 0 or (power % 1 and self.of(base) is Shape.AFFINE):  # a fraction needs a base >= 0
            return self.of(base) if power == 1 else self._composed(Shape.CONVEX, base, rising=power > 0)
        if most <= 0 and power > 1 and power % 2 == 1:
            return self._composed(Shape.CONCAVE, base, rising=True)
        return Shape.UNKNOWN

    def _of_even(self, inner: Expression) -> Shape:
        """A convex function that falls to 0 and then rises."""
        if self.of(inner) is Shape.AFFINE:
            return Shape.CONVEX
        least, most = value_range(inner)
        has_one_sign = least >= 0 or most <= 0
        return self._composed(Shape.CONVEX, inner, rising=least >= 0) if has_one_sign else Shape.UNKNOWN

    def _composed(self, outer: Shape, inner: Expression, rising: bool) -> Shape:
        return outer if (outer if rising else _flipped(outer)) in self.of(inner) else Shape.UNKNOWN

    def _of_quadratic(self, parts: list[Term]) -> Shape:
        if (form := quadratic_form(parts, self.degree.variables, whole=False)) is None:
            return Shape.UNKNOWN
        return _of_matrix(form[1]) if form[0] else Shape.AFFINE


def _common(shapes: Sequence[Shape]) -> Shape:
    total = Shape.AFFINE
    for shape in set(shapes):
        total &= shape
    return total


def _of_matrix(hessian: sparse.csr_array) -> Shape:
    diagonal, shapes = hessian.diagonal(), []
    count, labels = connected_components(hessian, directed=False)
    for members in np.split(
        np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels, minlength=count))[:-1]
    ):
        scale = np.sqrt(np.abs(diagonal[members]))
        if members.size == 1:
            eigenvalues = np.sign(diagonal[members])
        elif members.size > _LARGEST_QUADRATIC_BLOCK or not scale.all():
            return Shape.UNKNOWN
        else:  # with a unit diagonal, one variable's units cannot hide another's curvature
            eigenvalues = np.linalg.eigvalsh(hessian[members][:, members].toarray() / scale / scale[:, None])
        rounding = 1e-14 * members.size
        convex = Shape.CONVEX if eigenvalues.min() >= -rounding else Shape.UNKNOWN
        shapes.append(convex | (Shape.CONCAVE if eigenvalues.max() <= rounding else Shape.UNKNOWN))
    return _common(shapes)

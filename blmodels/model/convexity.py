"""Proving that a follower's problem is convex. What cannot be proved counts as not convex."""

import logging
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from enum import Flag, auto
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentSet
from pyomo.common.errors import PyomoException
from pyomo.common.log import LoggingIntercept
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr
from pyomo.core import value
from pyomo.repn import generate_standard_repn
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from blmodels.model.expressions import Term, bottom_up, is_leaf, is_variable, operation, terms, variables_in
from blmodels.model.levels import Level

_LARGEST_QUADRATIC_BLOCK = 3000


class Shape(Flag):
    UNKNOWN = 0
    CONVEX = auto()
    CONCAVE = auto()
    AFFINE = CONVEX | CONCAVE


def _flipped(shape: Shape) -> Shape:
    return {Shape.CONVEX: Shape.CONCAVE, Shape.CONCAVE: Shape.CONVEX}.get(shape, shape)


@contextmanager
def held(variables: Sequence[Any]) -> Iterator[None]:
    """Fix the variables for a while. Those without a value get a stand-in."""
    loose = [(variable, variable.value) for variable in variables if not variable.fixed]
    try:
        for variable, number in loose:
            variable.fixed = True
            if number is None:
                variable.set_value(1.0, skip_validation=True)
        yield
    finally:
        for variable, number in loose:
            variable.fixed = False
            if number is None:
                variable.set_value(None)


def nonconvex_part(level: Level) -> Any | None:
    """The first objective or constraint not proved convex in the follower's variables, or None.

    The proof covers every value within the bounds of the other variables that are not fixed.
    """
    shapes = _Shapes(level.variables)
    needs = [(level.objective, level.objective.expr, Shape.CONVEX if level.sign > 0 else Shape.CONCAVE)]
    for row in level.rows:
        above = Shape.CONVEX if math.isfinite(row.upper) else Shape.UNKNOWN
        needs.append(
            (row.owner, row.body, above | (Shape.CONCAVE if math.isfinite(row.lower) else Shape.UNKNOWN))
        )
    with LoggingIntercept(module="pyomo", level=logging.WARNING):
        for owner, expression, needed in needs:
            try:
                if needed not in shapes.of(expression):
                    return owner
            except (RecursionError, ArithmeticError, TypeError, ValueError):  # too deep, or undefined
                return owner
    return None


def are_linear(expressions: Sequence[Any], variables: Sequence[Any]) -> bool:
    shapes = _Shapes(variables)
    return all(shapes.degree(expression) <= 1 for expression in expressions)


class _Shapes:
    """The rules of disciplined convex programming, with eigenvalues for the quadratics that they miss."""

    def __init__(self, variables: Sequence[Any]) -> None:
        self._own = ComponentSet(variables)
        self._degrees: dict[int, tuple[Any, float]] = {}

    def of(self, expression: Any) -> Shape:
        if self.degree(expression) <= 1:
            return Shape.AFFINE
        parts = [term for term in terms(expression) if self.degree(term.node) > 1]
        shapes = [self._scaled(self._of_term(node), factor, factor) for factor, node in parts]
        total = _common(shapes)
        is_quadratic = [self.degree(node) == 2 for _, node in parts]
        if total is Shape.UNKNOWN and any(is_quadratic):
            quadratic = [term for term, flag in zip(parts, is_quadratic, strict=True) if flag]
            others = [shape for shape, flag in zip(shapes, is_quadratic, strict=True) if not flag]
            total = _common([self._of_quadratic(quadratic), *others])
        return total

    def degree(self, expression: Any) -> float:
        """As a polynomial in the follower's variables; infinite if it is none."""
        known = self._degrees
        for node in bottom_up(expression, lambda node: id(node) in known):
            if is_leaf(node):
                degree: float = is_variable(node) and node in self._own
            else:
                degree = _degree_of(node, [known[id(part)][1] for part in node.args])
            known[id(node)] = (node, degree)
        return known[id(expression)][1]

    @staticmethod
    def _scaled(shape: Shape, least: float, most: float) -> Shape:
        if shape is Shape.AFFINE or least == most == 0:
            return Shape.AFFINE
        return shape if least >= 0 else _flipped(shape) if most <= 0 else Shape.UNKNOWN

    def _of_term(self, node: Any) -> Shape:
        kind, parts = operation(node), node.args
        if kind in ("product", "division"):
            return self._of_product(kind, *parts)
        if kind == "power":
            return self._of_power(*parts)
        if kind in ("max", "min"):
            return _common([Shape.CONVEX if kind == "max" else Shape.CONCAVE, *map(self.of, parts)])
        if kind == "if" and self.degree(parts[0]) == 0:
            return _common([self.of(parts[1]), self.of(parts[2])])
        if kind == "exp":
            return self._composed(Shape.CONVEX, parts[0], rising=True)
        if kind in ("log", "log10", "sqrt"):
            return self._composed(Shape.CONCAVE, parts[0], rising=True)
        if kind in ("abs", "cosh"):
            return self._of_even(parts[0])
        return Shape.UNKNOWN

    def _of_product(self, kind: str, left: Any, right: Any) -> Shape:
        if self.degree(right) == 0:
            return self._scaled(self.of(left), *value_range(right))
        if self.degree(left) == 0:
            return self._scaled(
                self.of(right) if kind == "product" else self._of_power(right, -1), *value_range(left)
            )
        if kind == "product":
            return self._of_own_multiple(left, right) or self._of_own_multiple(right, left)
        return Shape.UNKNOWN

    def _of_own_multiple(self, factor: Any, other: Any) -> Shape:
        """c v g(v) for one variable v >= 0, such as flow times travel time, or v log v."""
        (multiple, variable), *more = terms(factor)
        if more or not is_variable(variable) or value_range(variable)[0] < 0:
            return Shape.UNKNOWN
        shapes = []
        for weight, node in terms(other):
            kind = "leaf" if is_leaf(node) else operation(node)
            if self.degree(node) == 0:
                continue
            inner = node.args[0] if kind in ("log", "power", "exp") else node
            rises = kind != "power" or (self.degree(node.args[1]) == 0 and value_range(node.args[1])[0] >= 0)
            is_convex = rises and self._is_positive_multiple(inner, variable)
            shapes.append(self._scaled(Shape.CONVEX, weight, weight) if is_convex else Shape.UNKNOWN)
        return self._scaled(_common(shapes), multiple, multiple)

    def _is_positive_multiple(self, node: Any, variable: Any) -> bool:
        (weight, inner), *more = terms(node)
        if more or weight <= 0:
            return False
        if not is_leaf(inner) and operation(inner) == "division" and self.degree(inner.args[1]) == 0:
            return value_range(inner.args[1])[0] >= 0 and self._is_positive_multiple(inner.args[0], variable)
        return inner is variable

    def _of_power(self, base: Any, exponent: Any) -> Shape:
        least, most = value_range(base)
        if self.degree(base) == 0:
            is_affine = self.of(exponent) is Shape.AFFINE
            if least > 0 and (is_affine or least >= 1):
                return self._composed(Shape.CONVEX, exponent, rising=True)
            return Shape.UNKNOWN
        if variables_in(exponent):
            return Shape.UNKNOWN
        power = value(exponent)
        if power > 0 and power % 2 == 0:
            return self._of_even(base)
        if 0 < power < 1:
            return self._composed(Shape.CONCAVE, base, rising=True)
        if least >= 0 or (power % 1 and self.of(base) is Shape.AFFINE):  # a fraction needs a base >= 0
            return self.of(base) if power == 1 else self._composed(Shape.CONVEX, base, rising=power > 0)
        if most <= 0 and power > 1 and power % 2 == 1:
            return self._composed(Shape.CONCAVE, base, rising=True)
        return Shape.UNKNOWN

    def _of_even(self, inner: Any) -> Shape:
        """A convex function that falls to 0 and then rises."""
        if self.of(inner) is Shape.AFFINE:
            return Shape.CONVEX
        least, most = value_range(inner)
        return (
            self._composed(Shape.CONVEX, inner, rising=least >= 0)
            if least >= 0 or most <= 0
            else Shape.UNKNOWN
        )

    def _composed(self, outer: Shape, inner: Any, rising: bool) -> Shape:
        return outer if (outer if rising else _flipped(outer)) in self.of(inner) else Shape.UNKNOWN

    def _of_quadratic(self, parts: list[Term]) -> Shape:
        expression = sum(factor * node for factor, node in parts)
        others = [variable for variable in variables_in(expression) if variable not in self._own]
        with held(others):
            form = generate_standard_repn(expression, compute_values=not others, quadratic=True)
        if form.nonlinear_expr is not None or variables_in(*form.quadratic_coefs):
            return Shape.UNKNOWN
        if not form.quadratic_vars:
            return Shape.AFFINE
        place: dict[int, int] = {}
        rows, columns = zip(
            *([place.setdefault(id(v), len(place)) for v in pair] for pair in form.quadratic_vars),
            strict=True,
        )
        half = sparse.csr_array(
            ([float(value(c)) for c in form.quadratic_coefs], (rows, columns)), (len(place),) * 2
        )
        return _of_matrix(half + half.T)


def _common(shapes: Sequence[Shape]) -> Shape:
    total = Shape.AFFINE
    for shape in shapes:
        total &= shape
    return total


def _degree_of(node: Any, parts: list[float]) -> float:
    kind, highest = operation(node), max(parts, default=0)
    if highest == 0 or kind in ("sum", "negation", "named"):
        return highest
    if kind == "product":
        return sum(parts)
    if (kind == "division" and parts[1] == 0) or (kind == "if" and parts[0] == 0 and highest == 1):
        return highest
    if kind == "power" and not variables_in(node.args[1]):
        power = value_range(node.args[1])[0]
        if power >= 0 and power % 1 == 0:
            return parts[0] * power if power else 0
    return math.inf


def value_range(expression: Any) -> tuple[float, float]:
    try:
        if not variables_in(expression):
            return (float(value(expression)),) * 2
        least, most = compute_bounds_on_expr(expression)
    except (PyomoException, ArithmeticError, KeyError, TypeError, ValueError):  # it lacks some functions
        least = most = None
    return -math.inf if least is None else least, math.inf if most is None else most


def _of_matrix(hessian: Any) -> Shape:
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

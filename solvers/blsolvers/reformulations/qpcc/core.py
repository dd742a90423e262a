"""A leader that is quadratic but for some terms, such as a toll revenue less a cubic cost.

The quadratic core gets all that quadratic models get. The terms in x alone are kept beside it, and the rest
are relaxed: one in the objective to its least value, and a row to nothing.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import casadi as ca
import numpy as np

from blsolvers.backends.polynomial import Polynomial, constant, total
from blsolvers.problem import Floats, Problem
from blsolvers.problem.compiled import replay
from blsolvers.problem.intervals import enclose
from blsolvers.problem.quadratic import ONE, Monomials, Quadratics

_MOST_PRODUCTS = 100_000  # from multiplying out two sums


class _Split(NamedTuple):
    """An expression, as a polynomial of degree 2 at most and a list of other terms."""

    whole: ca.SX
    core: Polynomial
    rest: tuple[ca.SX, ...] = ()

    @property
    def degree(self) -> float:
        return math.inf if self.rest else max(map(len, self.core.terms), default=0)

    def times(self, factor: float, whole: ca.SX) -> "_Split":
        return _Split(whole, self.core * factor, tuple(term * factor for term in self.rest))


@dataclass(frozen=True, eq=False)
class Core:
    problem: Problem  # quadratic, and a relaxation once `remainder` is added
    remainder: ca.Function  # x -> (what the objective has besides, the other rows in x alone)
    row_lower: Floats
    row_upper: Floats

    @cached_property
    def least(self) -> float:
        """Of the objective's remainder."""
        (least,), _ = enclose(self.remainder, (self.problem.lower, self.problem.upper))[0]
        return -math.inf if math.isnan(least) else float(least)

    def at(self, x: Floats) -> float:
        return float(self.remainder(x)[0])


def core_of(problem: Problem) -> Core | None:
    """None unless the core has a price: a follower's variable times a leader's, or a dual."""
    if Core not in problem.derived:
        problem.derived[Core] = _core(problem)
    return problem.derived[Core]


def _core(problem: Problem) -> Core | None:
    leader, count = problem.smooth_leader, problem.lower.size
    x, z, _, _ = leader.symbols
    inputs = [_Split(one, Polynomial({(j,): 1.0})) for j, one in enumerate(ca.vertsplit(ca.vertcat(x, z)))]
    (objective,), rows = replay(leader.function, [inputs[:count], inputs[count:]], _number, _operate)
    has_duals = any(follower.shown_duals for follower in problem.followers)
    if not any(
        len(term) == 2 and (term[0] < count or has_duals) and term[1] >= count
        for term in objective.core.terms
    ):
        return None
    is_own = [not ca.depends_on(term, z) for term in objective.rest]
    own, others = (
        sum((t for t, flag in zip(objective.rest, is_own, strict=True) if flag is side), ca.SX(0))
        for side in (True, False)
    )
    boxes = zip(np.split(leader.domain.lower, [count]), np.split(leader.domain.upper, [count]), strict=True)
    (least,), _ = enclose(ca.Function("others", [x, z], [ca.densify(others)]), *boxes)[0]
    if not math.isfinite(least):
        return None
    is_quadratic = np.array([not row.rest for row in rows], dtype=bool)
    kept = [i for i, row in enumerate(rows) if row.rest and not ca.depends_on(row.whole, z)]
    parts = [objective.core + float(least), *(constant(0) if row.rest else row.core for row in rows)]
    lower = np.where(is_quadratic, leader.row_lower, -np.inf)
    upper = np.where(is_quadratic, leader.row_upper, np.inf)
    assert problem.coefficients is not None
    coefficients = replace(problem.coefficients, leader=_as_quadratics(parts, len(inputs)))
    return Core(
        replace(problem, leader=replace(leader, row_lower=lower, row_upper=upper), coefficients=coefficients),
        ca.Function(
            "remainder", [x], [ca.densify(own), ca.vertcat(ca.SX(0, 1), *(rows[i].whole for i in kept))]
        ),
        leader.row_lower[kept],
        leader.row_upper[kept],
    )


def _number(number: float) -> _Split:
    return _Split(ca.SX(number), constant(number))


def _operate(operation: int, parts: list[_Split]) -> _Split:
    left, right = parts[0], parts[-1]
    whole = (
        ca.SX.binary(operation, left.whole, right.whole)
        if len(parts) == 2
        else ca.SX.unary(operation, left.whole)
    )
    if operation in (ca.OP_ADD, ca.OP_SUB):
        right = right.times(-1.0, whole) if operation == ca.OP_SUB else right
        return _Split(whole, left.core + right.core, left.rest + right.rest)
    if operation in (ca.OP_NEG, ca.OP_TWICE):
        return left.times(-1.0 if operation == ca.OP_NEG else 2.0, whole)
    if operation == ca.OP_DIV and right.degree == 0 and right.core.constant:
        return left.times(1 / right.core.constant, whole)
    if operation in (ca.OP_MUL, ca.OP_SQ):
        if not (left.degree and right.degree):
            return (
                right.times(left.core.constant, whole)
                if left.degree == 0
                else left.times(right.core.constant, whole)
            )
        if (
            left.degree == right.degree == 1
            and len(left.core.terms) * len(right.core.terms) <= _MOST_PRODUCTS
        ):
            pairs = ((one, other) for one in left.core.terms.items() for other in right.core.terms.items())
            return _Split(whole, total(Polynomial({tuple(sorted(a + b)): p * q}) for (a, p), (b, q) in pairs))
    return _Split(whole, constant(0), (whole,))


def _as_quadratics(functions: list[Polynomial], size: int) -> Quadratics:
    terms = [
        (i, *(*term, ONE, ONE)[:2], factor)
        for i, one in enumerate(functions)
        for term, factor in one.terms.items()
    ]
    return Quadratics.of([Monomials(*map(np.array, zip(*terms, strict=True)))], (len(functions), size))

"""Bounds on a follower's objective: HiGHS's for a linear one, and SCIP's for any other."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from blmodels.certify.evaluation import Evaluation
from blmodels.certify.operations import value_of
from blmodels.certify.problem import FollowerProblem
from blsolvers.backends.highs import Milp
from blsolvers.backends.milp import descent_ray, solve_milp
from blsolvers.backends.polynomial import Polynomial, constant, total
from blsolvers.backends.scip_algebra import Algebra
from blsolvers.lower_level.global_minimum import Minimisation
from blsolvers.problem import Bounds, Budget, Floats, Termination, finite
from blsolvers.problem.tolerances import FEASIBILITY


class LinearBound(NamedTuple):
    status: Termination
    best: Floats  # far along a ray, if it is unbounded
    gap: float = math.inf  # what an answer could gain on the point; negative if the point beats the bound
    allowed: float = 0.0


def linear_bound(problem: FollowerProblem, point: Floats, budget: Budget) -> LinearBound:
    """The coefficients are the derivatives of the user's expressions."""
    decided, added = problem.decided, len(problem.form.variables)
    origin = np.r_[problem.with_own(0 * point, point), np.zeros(added)]
    objective = problem.smooth_objective.at(origin)
    costs, errors = objective.gradient[decided], objective.gradient_rounding[decided]
    costs[np.abs(costs) <= errors] = 0.0  # a tie, but for rounding
    rows, free = problem.smooth_rows.misses(origin), np.full(added, np.inf)
    lower, upper = np.r_[problem.lower, -free], np.r_[problem.upper, free]
    matrix = problem.smooth_rows.jacobian(origin)[:, decided]
    is_decided = abs(matrix).sum(axis=1) == 0  # by the leader, and found to hold
    limits = np.where(is_decided, -np.inf, rows.least), np.where(is_decided, np.inf, rows.most)
    milp = Milp(
        costs,
        matrix,
        Bounds(lower, upper, *limits),
        np.r_[problem.integer, free < 0],
        rounding=finite(rows.rounding),
    )
    found = solve_milp(milp, budget, for_proof=True)
    y = np.r_[point[: problem.own], [one.max() for one in problem.by_kink(problem.pieces.at(point).values)]]
    if found.status is Termination.UNBOUNDED and (ray := descent_ray(milp, budget)) is not None:
        return LinearBound(found.status, y + ray * (1 + np.abs(costs) @ np.abs(y)))
    if not found.solved:
        return LinearBound(Termination.FAILED, y)
    terms = np.abs(costs) * np.maximum(np.abs(y), np.abs(found.point))
    allowed = FEASIBILITY * terms[(y != found.point) | ~milp.integer].sum() + 1e-3 * FEASIBILITY * terms.sum()
    gap = float(costs @ (y - found.point)) + found.objective - found.bound
    return LinearBound(found.status, found.point, gap, float(allowed))


def as_minimisation(problem: FollowerProblem, point: Floats) -> Minimisation:
    """The user's expressions for SCIP, at the leader's values in `point`."""
    objective, rows, tape = problem.objective, problem.rows, problem.objective.tape
    changing = np.unique(tape.output[tape.inputs[tape.columns < problem.own]])

    def for_scip(algebra: Algebra, y: Sequence[Polynomial]) -> tuple[Polynomial, list[Polynomial]]:
        inputs = [*y, *point[len(y) :].tolist()]
        terms, bodies = (written(one, inputs, algebra) for one in (objective, rows.bodies))
        return total(terms), bodies

    return Minimisation(
        Bounds(problem.lower, problem.upper, rows.lower, rows.upper),
        problem.integer,
        objective.tape.sources.size + rows.bodies.tape.sources.size,
        lambda y: objective.at(problem.with_own(y, point)).values,
        for_scip,
        float(finite(objective.at(point).rounding)[changing].sum()),
    )


def written(expressions: Evaluation, inputs: list[Polynomial | float], algebra: Algebra) -> list[Polynomial]:
    """What the follower cannot change stays a number, whatever function it comes from."""
    tape = expressions.tape
    work: list[Any] = tape.constants.copy()
    for place, column in zip(tape.inputs.tolist(), tape.columns.tolist(), strict=True):
        work[place] = inputs[column]
    for place, kind, node, arguments, weights, _ in tape.steps:
        parts = [work[i] for i in arguments]
        if kind == "sum":
            added = total(_polynomial(part) * weight for part, weight in zip(parts, weights, strict=True))
            work[place] = added.constant if added.is_constant else added
        elif not any(isinstance(part, Polynomial) for part in parts):
            work[place] = value_of(node, parts)
        elif kind == "if" and not isinstance(parts[0], Polynomial):
            work[place] = parts[1] if parts[0] else parts[2]
        else:
            work[place] = algebra.operate(kind, *map(_polynomial, parts))
    return [_polynomial(work[place]) for place in tape.roots.tolist()]


def _polynomial(part: Polynomial | float) -> Polynomial:
    return part if isinstance(part, Polynomial) else constant(part)

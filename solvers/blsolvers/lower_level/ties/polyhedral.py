"""The optimistic response where followers' equally good responses are given by linear constraints.

That holds for the variables of a mixed-integer linear follower and of a convex quadratic one, and for any
follower's duals at a given response.
"""

from collections.abc import Callable, Container
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from blsolvers.backends.highs import Milp
from blsolvers.backends.milp import far_along_ray, solve_milp
from blsolvers.lower_level.active_set import refine
from blsolvers.lower_level.engines.highs import as_milp
from blsolvers.lower_level.feasibility import row_violations
from blsolvers.lower_level.kkt_system import KKTSystem, all_duals
from blsolvers.lower_level.leader import evaluate_leader
from blsolvers.lower_level.sensitivity import binding, ties_with
from blsolvers.problem import Bounds, Budget, Floats, Problem, Program, Response, Termination
from blsolvers.problem.arrays import in_sequence
from blsolvers.problem.tasks import Outcome, rank
from blsolvers.problem.tolerances import ROUNDING
from blsolvers.reformulations.kkt import KKTConditions
from blsolvers.reformulations.kkt_highs import valid_duals

MOST_ROUNDS = 12


class _Choices(NamedTuple):
    """The leader sees the first variables of `region`, times `units`, at `shown` in z."""

    follower: int
    region: Milp
    shown: slice
    units: Floats
    response: Callable[[Floats], Response | None]  # for values of all its variables, if they really tie


def best_of_linear_ties(problem: Problem, outcome: Outcome, flat: Container[int], budget: Budget) -> Outcome:
    """By outer approximation: one round is exact for a linear leader, and more serve a convex one.

    `flat` has the quadratic followers that take part.
    """
    leader, x, choices = problem.smooth_leader, outcome.x, _choices(problem, outcome, flat)
    if not choices:
        return outcome
    regions = [choice.region for choice in choices]
    matrices = [sparse.block_diag([*(region.matrix for region in regions), np.zeros((0, 1))])]
    lower, upper, row_lower, row_upper = in_sequence(region.bounds for region in regions)
    integer = np.concatenate([*(region.integer for region in regions), [False]])
    ends = np.cumsum([region.integer.size for region in regions])
    columns = np.concatenate(
        [end - c.region.integer.size + np.arange(c.units.size) for c, end in zip(choices, ends, strict=True)]
    )
    shown = np.concatenate([np.r_[choice.shown] for choice in choices])
    units = np.concatenate([choice.units for choice in choices])
    rounding = np.concatenate([region.row_rounding for region in regions])
    best = latest = outcome
    is_linear = leader.is_linear_in(shown)
    for _ in range(int(min(1 if is_linear else MOST_ROUNDS, budget.runs_left))):
        z = problem.shown(latest.responses)
        jacobian = leader.jacobians(x, z)[1][:, shown]
        if not (np.isfinite(jacobian).all() and np.isfinite(latest.objective)):
            break
        offset = jacobian @ z[shown] - np.r_[latest.objective - outcome.objective, latest.rows]
        cuts = np.zeros((len(jacobian), integer.size))
        cuts[:, columns], cuts[0, -1] = jacobian * units, -1  # the last column: the objective less outcome's
        matrices.append(sparse.csr_array(cuts))
        row_lower = np.r_[row_lower, np.r_[-np.inf, leader.row_lower] + offset]
        row_upper = np.r_[row_upper, np.r_[0.0, leader.row_upper] + offset]
        rounding = np.r_[
            rounding, ROUNDING * (np.abs(jacobian) @ np.abs(z[shown]) + np.abs(np.r_[0.0, latest.rows]))
        ]
        bounds = Bounds(np.r_[lower, -np.inf], np.r_[upper, np.inf], row_lower, row_upper)
        budget.count_run()
        milp = Milp(
            np.r_[np.zeros(lower.size), 1], sparse.vstack(matrices), bounds, integer, rounding=rounding
        )
        found = solve_milp(milp, budget)
        if is_unbounded := found.status is Termination.UNBOUNDED and is_linear:
            found = far_along_ray(milp, found, budget)
        if not found.solved:
            break
        responses = list(outcome.responses)
        for choice, values in zip(choices, np.split(found.point, ends), strict=False):
            responses[choice.follower] = choice.response(values) or responses[choice.follower]
        latest = evaluate_leader(problem, x, tuple(responses))
        if is_unbounded and latest.feasible and latest.objective < outcome.cutoff:
            return replace(latest, is_unbounded=True)
        best = min(best, latest, key=rank)
        has_met_cuts = best.feasible and best.objective - outcome.objective <= found.objective + 1e-12 * abs(
            best.objective
        )
        if has_met_cuts or np.allclose(problem.shown(responses), z, rtol=1e-9, atol=0):
            break
    return best


def _choices(problem: Problem, outcome: Outcome, flat: Container[int]) -> list[_Choices]:
    choices = []
    for i, (follower, (y, duals)) in enumerate(zip(problem.followers, problem.places(), strict=True)):
        program = follower.program
        if program is not None and program.integer.any() and program.linear:
            choices.append(_best_responses(i, program, outcome.x, outcome.responses[i], y))
        elif program is not None and i in flat:
            choices.append(_optimal_face(i, program, outcome.x, outcome.responses[i], y))
        elif program is not None and follower.shown_duals:
            choices.append(_valid_duals(i, program, outcome.x, outcome.responses[i], duals))
    return choices


def _best_responses(follower: int, program: Program, x: Floats, best: Response, shown: slice) -> _Choices:
    milp = as_milp(program, x)
    costs = milp.costs / (np.abs(milp.costs).max(initial=0.0) or 1.0)

    def response(y: Floats) -> Response | None:
        is_tie = ties_with(program, x, other := program.response_at(x, y), best)
        return other if is_tie and not row_violations(program, x, y).any() else None

    region = milp.with_rows(costs[None, :], -np.inf, costs @ best.y)
    return _Choices(follower, region, shown, np.ones(costs.size), response)


def _optimal_face(follower: int, program: Program, x: Floats, best: Response, shown: slice) -> _Choices:
    """The rows that have a dual stay where they are, and so does the gradient."""
    now, count = KKTSystem(program, x, best.y, all_duals(program, best)), program.row_lower.size
    rows, is_held = now.at.jacobian @ best.y, binding(program, now)
    lower, upper = (
        rows + np.where(is_held, 0.0, side(limit - now.at.rows, 0.0))
        for side, limit in zip((np.minimum, np.maximum), program.limits, strict=True)
    )
    curved = sparse.csr_array(now.at.hessian)[now.curvature > 0]
    bounds = Bounds(
        lower[count:], upper[count:], *(np.r_[end[:count], curved @ best.y] for end in (lower, upper))
    )
    region = Milp.linear(0 * best.y, sparse.vstack([now.at.jacobian[:count], curved]), bounds)

    def response(y: Floats) -> Response | None:
        other = refine(program, x, replace(best, y=y))
        return other if other is not None and ties_with(program, x, other, best) else None

    return _Choices(follower, region, shown, np.ones(best.y.size), response)


def _valid_duals(follower: int, program: Program, x: Floats, best: Response, shown: slice) -> _Choices:
    (region, units), count = valid_duals(KKTConditions(program), x, best), program.row_lower.size

    def response(values: Floats) -> Response | None:
        duals = values * units
        priced = replace(best, duals=duals[:count], bound_duals=duals[count:])
        other = refine(program, x, priced, keep_duals=True)
        return other if other is not None and ties_with(program, x, other, best) else None

    return _Choices(follower, region, shown, units[:count], response)

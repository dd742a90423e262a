"""The optimistic response where followers' equally good responses are given by linear constraints.

That holds for the variables of a mixed-integer linear follower and of a convex quadratic one, and for any
follower's duals at a given response.
"""

from collections.abc import Callable, Container
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from blsolvers.backends.highs import Milp
from blsolvers.backends.milp import far_along_ray, solve_milp
from blsolvers.lower_level.active_set import confirm
from blsolvers.lower_level.engines.highs import as_milp
from blsolvers.lower_level.feasibility import evaluate_leader
from blsolvers.lower_level.optimal_sets.faces import optimal_duals, optimal_responses, solved_follower
from blsolvers.lower_level.sensitivity import ties_with, with_row_duals
from blsolvers.problem import Bounds, Budget, Floats, Outcome, Problem, Program, Response, Termination, rank
from blsolvers.problem.arrays import in_sequence
from blsolvers.problem.tolerances import EQUALITY, FEASIBILITY, GAP, ROUNDING, TIE

MOST_ROUNDS = 12


class _Choices(NamedTuple):
    """The leader sees the points of `region` at `shown` in z."""

    follower: int
    region: Milp
    shown: slice
    response: Callable[[Floats], Response | None]  # at such a point, if it really ties


def best_of_linear_ties(problem: Problem, outcome: Outcome, flat: Container[int], budget: Budget) -> Outcome:
    """By outer approximation: one round is exact for a linear leader, and more serve a convex one.

    `flat` has the quadratic followers that take part.
    """
    leader, x, choices = problem.smooth_leader, outcome.x, _choices(problem, outcome, flat)
    if not choices:
        return replace(outcome, is_settled=True)
    regions = [choice.region for choice in choices]
    matrices = [sparse.block_diag([*(region.matrix for region in regions), np.zeros((0, 1))])]
    lower, upper, row_lower, row_upper = in_sequence(region.bounds for region in regions)
    integer = np.concatenate([*(region.integer for region in regions), [False]])
    ends = np.cumsum([region.integer.size for region in regions])
    shown = np.concatenate([np.r_[choice.shown] for choice in choices])
    rounding = np.concatenate([region.row_rounding for region in regions])
    best = latest = outcome
    is_linear, is_settled = leader.is_linear_in(shown), False
    for _ in range(int(min(1 if is_linear else MOST_ROUNDS, budget.runs_left))):
        z = problem.shown(latest.responses)
        jacobian = leader.jacobians(x, z)[1][:, shown]
        if not (np.isfinite(jacobian).all() and np.isfinite(latest.objective)):
            break
        offset = jacobian @ z[shown] - np.r_[latest.objective - outcome.objective, latest.rows]
        # The last column is the objective, less the outcome's.
        matrices.append(sparse.csr_array(np.c_[jacobian, -np.eye(len(jacobian), 1)]))
        row_lower = np.r_[row_lower, np.r_[-np.inf, leader.row_lower] + offset]
        row_upper = np.r_[row_upper, np.r_[0.0, leader.row_upper] + offset]
        terms = np.abs(jacobian) @ np.abs(z[shown]) + np.abs(np.r_[0.0, latest.rows])
        rounding = np.r_[rounding, ROUNDING * terms]
        bounds = Bounds(np.r_[lower, -np.inf], np.r_[upper, np.inf], row_lower, row_upper)
        budget.count_run()
        costs = np.r_[np.zeros(lower.size), 1]
        milp = Milp(costs, sparse.vstack(matrices), bounds, integer, rounding=rounding)
        found = solve_milp(milp, budget)
        if is_unbounded := found.status is Termination.UNBOUNDED and is_linear:
            found = far_along_ray(milp, found, budget)
        if not found.solved:
            is_settled = is_linear and found.status is Termination.INFEASIBLE and not best.feasible
            break
        responses = list(outcome.responses)
        for choice, values in zip(choices, np.split(found.point, ends), strict=False):
            responses[choice.follower] = choice.response(values) or responses[choice.follower]
        latest = evaluate_leader(problem, x, tuple(responses))
        if is_unbounded and latest.feasible and latest.objective < outcome.cutoff:
            return replace(latest, is_unbounded=True)
        best = min(best, latest, key=rank)
        promised = outcome.objective + found.objective + EQUALITY * abs(best.objective)
        has_met_cuts = best.feasible and best.objective <= promised
        least = (
            outcome.objective + found.bound + GAP * 1e-2 * max(abs(best.objective), abs(outcome.objective))
        )
        is_settled = is_linear and best.feasible and best.objective <= least
        if has_met_cuts or np.allclose(problem.shown(responses), z, rtol=FEASIBILITY, atol=0):
            break
    return replace(best, is_settled=is_settled)


def _choices(problem: Problem, outcome: Outcome, flat: Container[int]) -> list[_Choices]:
    choices, x = [], outcome.x
    for i, (follower, (y, duals)) in enumerate(zip(problem.followers, problem.places(), strict=True)):
        if (program := follower.program) is None:
            continue
        best = outcome.responses[i]
        if program.integer.any() and program.linear:
            milp = as_milp(program, x)
            costs = milp.costs / (np.abs(milp.costs).max(initial=0.0) or 1.0)
            region = milp.with_rows(costs[None, :], -np.inf, costs @ best.y)
            choices.append(_Choices(i, region, y, partial(_moved, program, x, best)))
        elif i in flat:
            region = optimal_responses(solved_follower(program, x, best), TIE).region
            choices.append(_Choices(i, region, y, partial(_moved, program, x, best)))
        elif follower.shown_duals:
            region = optimal_duals(solved_follower(program, x, best), TIE).region
            choices.append(_Choices(i, region, duals, partial(_repriced, program, x, best)))
    return choices


def _moved(program: Program, x: Floats, best: Response, y: Floats) -> Response | None:
    other = confirm(program, x, replace(best, y=y))
    return other if other is not None and ties_with(program, x, other, best) else None


def _repriced(program: Program, x: Floats, best: Response, duals: Floats) -> Response | None:
    other = confirm(program, x, with_row_duals(program, x, best, duals), keep_duals=True)
    return other if other is not None and ties_with(program, x, other, best) else None

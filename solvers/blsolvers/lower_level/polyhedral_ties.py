"""The optimistic response where followers' equally good responses are given by linear constraints.

That holds for the variables of a mixed-integer linear follower and of a convex quadratic one, and for any
follower's duals at a given response.
"""

from collections.abc import Callable, Container, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from blsolvers.backends.highs import Milp
from blsolvers.backends.milp import far_along_ray, solve_milp
from blsolvers.lower_level.completion import completed, seen_by_leader
from blsolvers.lower_level.engines.highs import as_milp
from blsolvers.lower_level.on_kinks import confirm
from blsolvers.lower_level.optimal_sets.faces import optimal_duals, optimal_responses, solved_follower
from blsolvers.lower_level.sensitivity import ties_with, with_row_duals
from blsolvers.problem import (
    Bounds,
    Budget,
    Floats,
    Ints,
    Outcome,
    Problem,
    Program,
    Response,
    Responses,
    Termination,
    rank,
)
from blsolvers.problem.arrays import in_sequence
from blsolvers.problem.compiled import entry_rows
from blsolvers.problem.tolerances import EQUALITY, FEASIBILITY, GAP, ROUNDING, TIE

MOST_ROUNDS = 12


class Choices(NamedTuple):
    """The leader sees the entries `seen` of a point of `region`, at the places `shown` in z."""

    region: Milp
    seen: Ints
    shown: Ints
    taken: Callable[[Responses, Floats], Responses]  # the responses with such a point, if it really ties


def best_of_linear_ties(problem: Problem, outcome: Outcome, flat: Container[int], budget: Budget) -> Outcome:
    """`flat` has the quadratic followers that take part."""
    return best_of_choices(problem, outcome, list(_choices(problem, outcome, flat)), budget)


def best_of_choices(problem: Problem, outcome: Outcome, choices: list[Choices], budget: Budget) -> Outcome:
    """By outer approximation: one round is exact for a linear leader, and more serve a convex one."""
    if not choices:
        return replace(outcome, is_settled=True)
    leader, size = problem.tied_leader, outcome.x.size
    shown = np.concatenate([choice.shown for choice in choices])
    regions = [choice.region for choice in choices]
    # The variables that are solved for move with the ties, if the leader is linear in both together.
    completion = problem.presolve.completion if problem.presolve else None
    count = completion.alone.size if completion else 0
    released = seen_by_leader(problem, outcome, budget).size - count + np.arange(count)
    if is_released := leader.is_linear_in(np.r_[shown, released]):
        is_linear = True
        if completion is not None:
            own = completion.batch.program
            bounds = Bounds(own.lower, own.upper, np.empty(0), np.empty(0))
            regions.append(Milp(np.zeros(count), sparse.csr_array((0, count)), bounds, own.integer))
    else:
        is_linear, released = leader.is_linear_in(shown), released[:0]
    matrices = [sparse.block_diag([*(region.matrix for region in regions), np.zeros((0, 1))])]
    lower, upper, row_lower, row_upper = in_sequence(region.bounds for region in regions)
    integer = np.concatenate([*(region.integer for region in regions), [False]])
    starts = np.cumsum([0, *(region.integer.size for region in regions)])
    each = zip(starts, [*(choice.seen for choice in choices), np.arange(released.size)], strict=False)
    columns, places = np.concatenate([start + seen for start, seen in each]), size + np.r_[shown, released]
    rounding = np.concatenate([region.row_rounding for region in regions])
    best, latest, is_settled = outcome, outcome, False
    for _ in range(int(min(1 if is_linear else MOST_ROUNDS, budget.runs_left))):
        z = seen_by_leader(problem, latest, budget)
        (objective, rows), values = leader.evaluate(latest.x, z), z[places - size]
        jacobian = leader.jacobian(latest.x, z)[:, places]
        if not (np.isfinite(jacobian.data).all() and np.isfinite(objective)):
            break
        offset = jacobian @ values - np.r_[objective - outcome.objective, rows]
        # The last column is the objective, less the outcome's.
        entries = (
            np.r_[jacobian.data, -1.0],
            (np.r_[entry_rows(jacobian), 0], np.r_[columns[jacobian.indices], lower.size]),
        )
        matrices.append(sparse.csr_array(entries, (offset.size, integer.size)))
        row_lower = np.r_[row_lower, np.r_[-np.inf, leader.row_lower] + offset]
        row_upper = np.r_[row_upper, np.r_[0.0, leader.row_upper] + offset]
        terms = abs(jacobian) @ np.abs(values) + np.abs(np.r_[0.0, rows])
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
        responses = outcome.responses
        for choice, point in zip(choices, np.split(found.point, starts[1:]), strict=False):
            responses = choice.taken(responses, point)
        latest = completed(problem, outcome.x, responses, budget)
        if is_unbounded and latest.feasible and latest.objective < outcome.cutoff:
            return replace(latest, is_unbounded=True)
        best = min(best, latest, key=rank)
        promised = outcome.objective + found.objective + EQUALITY * abs(best.objective)
        has_met_cuts = best.feasible and best.objective <= promised
        least = (
            outcome.objective + found.bound + GAP * 1e-2 * max(abs(best.objective), abs(outcome.objective))
        )
        is_settled = is_linear and best.feasible and best.objective <= least
        if has_met_cuts or np.allclose(problem.shown(responses)[shown], z[shown], rtol=FEASIBILITY, atol=0):
            break
    return replace(best, is_settled=is_settled and is_released)


def _choices(problem: Problem, outcome: Outcome, flat: Container[int]) -> Iterator[Choices]:
    x = outcome.x
    for i, (follower, (y, duals)) in enumerate(zip(problem.followers, problem.places(), strict=True)):
        if (program := follower.program) is None:
            continue
        best, shown, tied = outcome.responses[i], np.r_[y], _moved
        if program.integer.any() and program.linear:
            milp = as_milp(program, x)
            costs = milp.costs / (np.abs(milp.costs).max(initial=0.0) or 1.0)
            region = milp.with_rows(costs[None, :], -np.inf, costs @ best.y)
        elif i in flat:
            region = optimal_responses(solved_follower(program, x, best), TIE).region
        elif follower.shown_duals:
            region = optimal_duals(solved_follower(program, x, best), TIE).region
            shown, tied = np.r_[duals], _repriced
        else:
            continue
        yield Choices(
            region, np.arange(shown.size), shown, partial(_taken, i, partial(tied, program, x, best))
        )


def _taken(
    i: int, tied: Callable[[Floats], Response | None], responses: Responses, point: Floats
) -> Responses:
    return (*responses[:i], tied(point) or responses[i], *responses[i + 1 :])


def _moved(program: Program, x: Floats, best: Response, point: Floats) -> Response | None:
    other = confirm(program, x, replace(best, y=point))
    return other if other is not None and ties_with(program, x, other, best) else None


def _repriced(program: Program, x: Floats, best: Response, point: Floats) -> Response | None:
    other = confirm(program, x, with_row_duals(program, x, best, point), keep_duals=True)
    return other if other is not None and ties_with(program, x, other, best) else None

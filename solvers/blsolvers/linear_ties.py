"""The leader's favourite where followers' equally good answers are given by linear constraints.

That holds for a mixed-integer linear follower's variables, and for any follower's duals at a given answer.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from blsolvers.arrays import Floats
from blsolvers.backends.highs import Milp
from blsolvers.backends.milp import solve_milp
from blsolvers.engines.highs import as_milp
from blsolvers.engines.protocol import Answer, Reply
from blsolvers.judge import judge
from blsolvers.meter import Meter
from blsolvers.nlp import Bounds
from blsolvers.optimality import Conditions, all_duals
from blsolvers.problem import Problem, SmoothLeader
from blsolvers.program import Program
from blsolvers.response import ties_with
from blsolvers.settling import settle
from blsolvers.tasks import Outcome, rank

MOST_ROUNDS = 12


class _Choices(NamedTuple):
    """The leader sees the first variables of `region`, times `units`, at `shown` in z."""

    follower: int
    region: Milp
    shown: slice
    units: Floats
    answer: Callable[[Floats], Answer | None]  # for values of all its variables, if they really tie


def choose(problem: Problem, leader: SmoothLeader, outcome: Outcome, meter: Meter) -> Outcome:
    """By outer approximation: one round is exact for a linear leader, and more serve a convex one."""
    x, choices = outcome.x, _choices(problem, outcome)
    if not choices:
        return outcome
    regions = [choice.region for choice in choices]
    matrices = [sparse.block_diag([*(region.matrix for region in regions), np.zeros((0, 1))])]
    lower, upper, row_lower, row_upper = map(
        np.concatenate, zip(*(one.bounds for one in regions), strict=True)
    )
    integer = np.concatenate([*(region.integer for region in regions), [False]])
    ends = np.cumsum([region.integer.size for region in regions])
    columns = np.concatenate(
        [end - c.region.integer.size + np.arange(c.units.size) for c, end in zip(choices, ends, strict=True)]
    )
    shown, units = (
        np.concatenate([np.r_[c.shown] for c in choices]),
        np.concatenate([c.units for c in choices]),
    )
    best = latest = outcome
    is_linear = leader.is_linear_in(shown)
    for _ in range(int(min(1 if is_linear else MOST_ROUNDS, meter.runs_left))):
        z = problem.shown(latest.answers)
        slopes = leader.jacobians(x, z)[1][:, shown]
        if not (np.isfinite(slopes).all() and np.isfinite(latest.objective)):
            break
        offset = slopes @ z[shown] - np.r_[latest.objective - outcome.objective, latest.rows]
        cuts = np.zeros((len(slopes), integer.size))
        cuts[:, columns], cuts[0, -1] = slopes * units, -1  # the last column: the objective less outcome's
        matrices.append(sparse.csr_array(cuts))
        row_lower = np.r_[row_lower, np.r_[-np.inf, leader.row_lower] + offset]
        row_upper = np.r_[row_upper, np.r_[0.0, leader.row_upper] + offset]
        bounds = Bounds(np.r_[lower, -np.inf], np.r_[upper, np.inf], row_lower, row_upper)
        meter.count_run()
        found = solve_milp(
            Milp(np.r_[np.zeros(lower.size), 1], sparse.vstack(matrices), bounds, integer), meter
        )
        if found.reply is Reply.UNBOUNDED and is_linear and outcome.feasible:
            return replace(outcome, is_limitless=True)
        if found.reply is not Reply.SOLVED:
            break
        answers = list(outcome.answers)
        for choice, values in zip(choices, np.split(found.point, ends), strict=False):
            answers[choice.follower] = choice.answer(values) or answers[choice.follower]
        latest = judge(problem, x, tuple(answers))
        best = min(best, latest, key=rank)
        if np.allclose(problem.shown(answers), z, rtol=1e-9, atol=0):
            break
    return best


def _choices(problem: Problem, outcome: Outcome) -> list[_Choices]:
    choices = []
    for i, (follower, (y, duals)) in enumerate(zip(problem.followers, problem.places(), strict=True)):
        program = follower.program
        if program is not None and program.integer.any() and program.linear:
            choices.append(_best_answers(i, program, outcome.x, outcome.answers[i], y))
        elif program is not None and follower.shown_duals:
            choices.append(_valid_duals(i, program, outcome.x, outcome.answers[i], duals))
    return choices


def _best_answers(follower: int, program: Program, x: Floats, best: Answer, shown: slice) -> _Choices:
    milp = as_milp(program, x)
    costs = milp.costs / (np.abs(milp.costs).max(initial=0.0) or 1.0)
    bounds = milp.bounds._replace(
        row_lower=np.r_[milp.bounds.row_lower, -np.inf],
        row_upper=np.r_[milp.bounds.row_upper, costs @ best.y],
    )

    def answer(y: Floats) -> Answer | None:
        other = Answer(Reply.SOLVED, y, float(program.derivatives(x, y).objective[0]))
        return other if ties_with(program, x, other, best) and not program.violations(x, y).any() else None

    region = milp._replace(matrix=sparse.vstack([milp.matrix, costs[None, :]]), bounds=bounds)
    return _Choices(follower, region, shown, np.ones(costs.size), answer)


def _valid_duals(follower: int, program: Program, x: Floats, best: Answer, shown: slice) -> _Choices:
    now, count = Conditions(program, x, best.y, all_duals(program, best)), program.row_lower.size
    lower, upper = program.limits
    # The dual of a row that the follower cannot influence could be anything, and stays 0.
    touches = np.where(now.row_size > 0, 1e-9 * now.reach, -np.inf)
    units = now.scale / np.where(now.row_size > 0, now.row_size, 1.0)
    matrix = (sparse.csr_array(now.at.jacobian) * units[:, None] * (now.size / now.scale)).T
    gradient = now.at.gradient * now.size / now.scale
    least, most = (
        np.where(upper - now.at.rows <= touches, -np.inf, 0),
        np.where(now.at.rows - lower <= touches, np.inf, 0),
    )

    def answer(values: Floats) -> Answer | None:
        duals = values * units
        other = settle(
            program, x, replace(best, duals=duals[:count], bound_duals=duals[count:]), keep_duals=True
        )
        return other if other is not None and ties_with(program, x, other, best) else None

    region = Milp(
        np.zeros(units.size),
        matrix,
        Bounds(least, most, gradient, gradient),
        np.zeros(units.size, dtype=bool),
    )
    return _Choices(follower, region, shown, units[:count], answer)

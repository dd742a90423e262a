"""The optimistic reading: among the followers' best answers, the one that the leader prefers."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from blsolvers.arrays import Floats
from blsolvers.engines.protocol import Answer
from blsolvers.judge import judge
from blsolvers.meter import Meter
from blsolvers.optimality import may_tie
from blsolvers.problem import Problem, SmoothLeader
from blsolvers.rays import falls_without_limit, runaway
from blsolvers.response import ties_with
from blsolvers.settling import settle
from blsolvers.single_level import Point, SingleLevel
from blsolvers.tasks import Outcome, rank

_MOST_COMBINATIONS = 256
_FOLLOWER_WEIGHT = 1e5
_FAR = 1e6  # Ipopt diverges on an unbounded tie


def favourite(problem: Problem, x: Floats, tied: Sequence[Sequence[Answer]]) -> Outcome:
    """The best for the leader among each follower's separate, equally good answers."""
    combinations = itertools.islice(itertools.product(*tied), _MOST_COMBINATIONS)
    return min((judge(problem, x, answers) for answers in combinations), key=rank)


def is_indifferent(problem: Problem, leader: SmoothLeader, outcome: Outcome) -> bool:
    """Whether the leader cares only for linear followers' own objectives, as in interdiction."""
    z = problem.shown(outcome.answers)
    if not leader.is_linear_in(np.arange(z.size)):
        return False
    slopes = leader.jacobians(outcome.x, z)[1]
    for follower, answer, (y, duals) in zip(
        problem.followers, outcome.answers, problem.places(), strict=True
    ):
        if (program := follower.program) is None:
            continue
        if slopes[:, duals].any() or (slopes[:, y].any() and not program.linear):
            return False
        costs = program.derivatives(outcome.x, answer.y).gradient
        along = np.outer(slopes[:, y] @ costs / (costs @ costs or 1.0), costs)
        if not np.allclose(slopes[:, y], along, rtol=1e-12, atol=0):
            return False
    return True


def slide(problem: Problem, single_level: SingleLevel, outcome: Outcome, meter: Meter) -> Outcome:
    """Move along a flat stretch of continuous followers' objectives.

    No tolerance is offered to the leader: a proposal is first settled back onto the follower's
    optimality conditions, and counts only if it then ties to rounding error.
    """
    x, start = outcome.x, Point(outcome.x, outcome.answers)
    uses_duals = any(follower.shown_duals for follower in problem.followers)
    meter.seconds_left()
    is_flat = any(
        (program := follower.program) is not None
        and not program.integer.any()
        and may_tie(program, x, answer)
        for follower, answer in zip(problem.followers, outcome.answers, strict=True)
    )
    if not is_flat or meter.runs_left <= 0:
        return outcome
    setting = single_level.setting(start, x, x)
    if not uses_duals:
        weighted = replace(setting, follower_weight=_FOLLOWER_WEIGHT)
        converged, proposal = single_level.solve(start, weighted, meter)
        slid = _if_tied(problem, outcome, proposal)
        if _slides_without_limit(problem, outcome, slid):
            return replace(outcome, is_limitless=True)
        # Settling undoes the pull of the leader's objective, and with it may break a leader's row.
        if slid.feasible or not converged or not _is_near(slid, proposal) or meter.runs_left <= 0:
            return min(outcome, slid, key=rank)
    _, proposal = single_level.solve(start, replace(setting, penalty=_FOLLOWER_WEIGHT), meter)
    return min(outcome, _if_tied(problem, outcome, proposal), key=rank)


def _slides_without_limit(problem: Problem, outcome: Outcome, slid: Outcome) -> bool:
    if not (outcome.feasible and slid.feasible and slid.objective < outcome.objective):
        return False
    steps = [
        0 * far.y
        if (program := one.program) is None
        else runaway(near.y, far.y, program.lower, program.upper)
        for one, near, far in zip(problem.followers, outcome.answers, slid.answers, strict=True)
    ]

    def objective(times: float) -> float:
        beyond = (replace(far, y=far.y + times * step) for far, step in zip(slid.answers, steps, strict=True))
        further = _if_tied(problem, outcome, Point(outcome.x, tuple(beyond)))
        return further.objective if further.feasible else math.inf

    step = np.concatenate(steps)
    return np.abs(step).max() > _FAR and falls_without_limit(objective, slid.objective, step)


def _if_tied(problem: Problem, outcome: Outcome, proposal: Point) -> Outcome:
    answers = list(outcome.answers)
    for i, follower in enumerate(problem.followers):
        if (program := follower.program) is not None and not program.integer.any():
            proposed = proposal.answers[i]
            if not (proposed.duals.any() or proposed.bound_duals.any()):
                proposed = replace(answers[i], y=proposed.y)
            settled = settle(program, outcome.x, proposed, keep_duals=bool(follower.shown_duals))
            if settled is not None and ties_with(program, outcome.x, settled, answers[i]):
                answers[i] = settled
    return judge(problem, outcome.x, tuple(answers))


def _is_near(outcome: Outcome, proposal: Point) -> bool:
    pairs = zip(outcome.answers, proposal.answers, strict=True)
    return all(np.allclose(first.y, second.y, rtol=1e-3, atol=1e-3) for first, second in pairs)

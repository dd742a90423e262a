"""Following the leader's best points outwards, where nothing bounds its variables."""

import math
from dataclasses import replace

import numpy as np

from blsolvers.followers.rays import falls_without_limit, runaway
from blsolvers.problem import Answer, Budget, Problem, Reply
from blsolvers.problem.tasks import Escape, Outcome, Respond, Try, rank

_CHECKABLE = 1e10  # up to here, the check's rounding error hides no ordinary margin


def escape(problem: Problem, task: Escape, respond: Respond, budget: Budget) -> Outcome:
    """A far point for the check, marked if the objective falls without limit. Otherwise the best one met."""
    step = runaway(task.origin, task.x, problem.lower, problem.upper)
    outcomes = [first := respond(Try(task.x, task.starts[:1], task.effort, task.seed, defend=True), budget)]

    def objective(times: float) -> float:
        if budget.runs_left < len(problem.followers):
            return math.inf
        answers = tuple(
            _beyond(near, far, times) for near, far in zip(task.starts[-1], first.answers, strict=True)
        )
        outcome = respond(Try(task.x + times * step, (answers,), task.effort, task.seed, defend=True), budget)
        outcomes.append(outcome)
        unknown = math.nan if outcome.reply is Reply.FAILED else math.inf
        return outcome.objective if outcome.feasible else unknown

    if first.feasible and task.starts and falls_without_limit(objective, first.objective, step):
        checkable = [one for one in outcomes[2:] if one.feasible and np.abs(one.x).max() < _CHECKABLE]
        return replace([outcomes[1], *checkable][-1], is_limitless=True)
    return min(outcomes, key=rank)


def _beyond(near: Answer, far: Answer, times: float) -> Answer:
    free = np.full(far.y.size, np.inf)
    return replace(far, y=far.y + times * runaway(near.y, far.y, -free, free))

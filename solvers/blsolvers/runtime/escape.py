"""Following the leader's best points outwards, where nothing bounds its variables."""

import math
from dataclasses import replace

import numpy as np

from blsolvers.followers.rays import falls_without_limit, runaway
from blsolvers.problem import Answer, Budget, Floats, Problem, Reply
from blsolvers.problem.tasks import Answers, Escape, Outcome, Respond, Try, rank

_CHECKABLE = 1e9  # up to here, the check's rounding error hides no ordinary margin


def escape(problem: Problem, task: Escape, respond: Respond, budget: Budget) -> Outcome:
    """If the objective falls without limit, a far point for the check, marked so. Otherwise the best met."""
    step, outcomes = runaway(task.origin, task.x, problem.lower, problem.upper), list[Outcome]()

    def tried(x: Floats, *starts: Answers) -> Outcome:
        outcomes.append(respond(Try(x, starts, task.effort, task.seed, defend=True), budget))
        return outcomes[-1]

    def objective(times: float) -> float:
        if budget.runs_left < len(problem.followers):
            return math.inf
        pairs = zip(task.starts[-1], first.answers, strict=True)
        outcome = tried(task.x + times * step, tuple(_beyond(near, far, times) for near, far in pairs))
        unknown = math.nan if outcome.reply is Reply.FAILED else math.inf
        return outcome.objective if outcome.feasible else unknown

    first = tried(task.x, *task.starts[:1])
    if not (first.feasible and task.starts and falls_without_limit(objective, first.objective, step)):
        return min(outcomes, key=rank)
    if (size := np.abs(task.x[step != 0]).max()) > _CHECKABLE and budget.runs_left >= len(problem.followers):
        nearer = np.where(step != 0, task.x * _CHECKABLE / size / 2, task.x).clip(
            problem.lower, problem.upper
        )
        tried(np.where(problem.integer, nearer.round(), nearer))
    checkable = [one for one in outcomes if one.feasible and np.abs(one.x[step != 0]).max() <= _CHECKABLE]
    return replace([first, *checkable][-1], is_limitless=True)


def _beyond(near: Answer, far: Answer, times: float) -> Answer:
    free = np.full(far.y.size, np.inf)
    return replace(far, y=far.y + times * runaway(near.y, far.y, -free, free))

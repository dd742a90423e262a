"""Following the leader's best points outwards, where nothing bounds its variables."""

import math
from dataclasses import replace

import numpy as np

from blsolvers.lower_level.rays import falls_without_limit, runaway
from blsolvers.problem import Budget, Floats, Problem, Response, Termination
from blsolvers.problem.tasks import Escape, Evaluate, Outcome, Respond, Responses, rank

_CHECKABLE = 1e9  # up to here, the check's rounding error hides no ordinary margin


def escape(problem: Problem, task: Escape, respond: Respond, budget: Budget) -> Outcome:
    """If the objective falls without limit, a far point for the check, marked so. Otherwise the best met."""
    step, outcomes = runaway(task.origin, task.x, problem.lower, problem.upper), list[Outcome]()

    def tried(x: Floats, *starts: Responses) -> Outcome:
        outcomes.append(respond(Evaluate(x, starts, task.effort, task.seed, defend=True), budget))
        return outcomes[-1]

    def objective(times: float) -> float:
        if budget.runs_left < len(problem.followers):
            return math.inf
        pairs = zip(task.starts[-1], first.responses, strict=True)
        outcome = tried(task.x + times * step, tuple(_beyond(near, far, times) for near, far in pairs))
        unknown = math.nan if outcome.status is Termination.FAILED else math.inf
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
    return replace([first, *checkable][-1], is_unbounded=True)


def _beyond(near: Response, far: Response, times: float) -> Response:
    free = np.full(far.y.size, np.inf)
    return replace(far, y=far.y + times * runaway(near.y, far.y, -free, free))

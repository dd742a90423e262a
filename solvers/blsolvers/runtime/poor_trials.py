"""Stops a follower's solve once the leader can tell that it will not want the response."""

import math

from blsolvers.problem import Budget, Floats, Problem, Response
from blsolvers.problem.tasks import Evaluate

_MARGIN = 1.0  # times the objective's latest change; each step of a solve gains about a digit


def unless_poor(problem: Problem, task: Evaluate, budget: Budget) -> Response:
    """Of the only follower. A rough response is clearly worse than the task's cutoff."""
    last = math.nan

    def is_poor(y: Floats) -> bool:
        nonlocal last
        before, last = last, problem.leader.evaluate(task.x, y)[0]
        return last - task.cutoff > _MARGIN * abs(last - before)

    start = task.starts[0][0] if task.starts else None
    return problem.followers[0].engine.solve_unless_poor(task.x, start, budget, is_poor)

"""The leader's view of a set of answers."""

import math

import numpy as np

from blsolvers.arrays import Floats, finite
from blsolvers.engines.protocol import Reply
from blsolvers.problem import Problem
from blsolvers.tasks import Answers, Outcome

_FEASIBILITY = 1e-8  # relative to the variables' sizes; a hundredth of what the certificate allows


def judge(problem: Problem, x: Floats, answers: Answers) -> Outcome:
    replies = {answer.reply for answer in answers}
    for reply in (Reply.FAILED, Reply.UNBOUNDED, Reply.INFEASIBLE):
        if reply in replies:
            infeasibility = sum(answer.infeasibility for answer in answers)
            return Outcome(x, reply, violation=_or_infinity(infeasibility), answers=answers)
    leader = problem.leader
    objective, rows, reach = leader.evaluate(x, problem.shown(answers))
    violation = 0.0
    if rows.size:
        excess = np.maximum(leader.row_lower - rows, rows - leader.row_upper)
        allowed = _FEASIBILITY * finite(reach)
        violation = _or_infinity(np.where(excess <= allowed, 0.0, excess).sum())
    return Outcome(x, Reply.SOLVED, _or_infinity(objective), violation, rows, answers=answers)


def _or_infinity(value: float) -> float:
    return float(value) if math.isfinite(value) else math.inf

"""The leader's view of a set of answers."""

import math

import numpy as np

from blsolvers.followers.feasibility import violations
from blsolvers.problem import Floats, Problem, Reply
from blsolvers.problem.tasks import Answers, Outcome


def evaluate_leader(problem: Problem, x: Floats, answers: Answers) -> Outcome:
    replies = {answer.reply for answer in answers}
    for reply in (Reply.FAILED, Reply.UNBOUNDED, Reply.INFEASIBLE):
        if reply in replies:
            infeasibility = sum(answer.infeasibility for answer in answers)
            return Outcome(x, reply, violation=_or_infinity(infeasibility), answers=answers)
    z = problem.shown(answers)
    objective, rows = problem.leader.evaluate(x, z)
    violation = _or_infinity(violations(problem.leader.rows, np.r_[x, z]).sum()) if rows.size else 0.0
    return Outcome(x, Reply.SOLVED, _or_infinity(objective), violation, rows, answers=answers)


def _or_infinity(value: float) -> float:
    return float(value) if math.isfinite(value) else math.inf

"""The leader's view of a set of responses."""

import math

import numpy as np

from blsolvers.lower_level.feasibility import violations
from blsolvers.problem import Floats, Outcome, Problem, Responses, Termination
from blsolvers.problem.bilevel import SmoothLeader


def evaluate_leader(problem: Problem, x: Floats, responses: Responses) -> Outcome:
    statuses = {response.status for response in responses}
    for status in (Termination.FAILED, Termination.UNBOUNDED, Termination.INFEASIBLE):
        if status in statuses:
            infeasibility = sum(response.infeasibility for response in responses)
            return Outcome(x, status, violation=_or_infinity(infeasibility), responses=responses)
    z = problem.shown(responses)
    objective, rows = problem.leader.evaluate(x, z)
    # Linear rows have no poles, so those that hold as they stand need no closer look.
    leader = problem.leader
    is_plain = not rows.size or (isinstance(leader, SmoothLeader) and leader.has_linear_rows)
    holds = is_plain and ((leader.row_lower <= rows) & (rows <= leader.row_upper) & np.isfinite(rows)).all()
    violation = 0.0 if holds else _or_infinity(violations(leader.rows, np.r_[x, z]).sum())
    return Outcome(x, Termination.SOLVED, _or_infinity(objective), violation, rows, responses=responses)


def _or_infinity(value: float) -> float:
    return float(value) if math.isfinite(value) else math.inf

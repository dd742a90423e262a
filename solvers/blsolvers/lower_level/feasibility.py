"""By how much either level's rows are broken, under the rule in `problem/domain.py`."""

import math

import numpy as np

from blsolvers.lower_level.restoration import nearby_point
from blsolvers.problem import Floats, Outcome, Problem, Program, Responses, Termination
from blsolvers.problem.batch import in_bulk
from blsolvers.problem.domain import RowsInDomain
from blsolvers.problem.leader import SmoothLeader
from blsolvers.problem.rows import Misses, box_around
from blsolvers.problem.tolerances import FEASIBILITY, NOISE, SOLVER_TOLERANCE


def violations(rows: RowsInDomain, point: Floats) -> Floats:
    """Per row; all 0 if they hold together at a point near this one."""
    misses = rows.misses(point)
    excess = np.where(misses.broken, misses.excess, 0.0)
    is_slight = excess.any() and (excess <= 2 * FEASIBILITY / NOISE * misses.rounding).all()
    if not is_slight or _swallows_a_margin(rows, point, misses, excess):
        return excess
    return np.zeros(excess.size) if nearby_point(rows, point, rows.domain.box_near(point))[1] else excess


def _swallows_a_margin(rows: RowsInDomain, point: Floats, misses: Misses, excess: Floats) -> bool:
    """Far out, the tolerance outweighs a row's own constant. A search would go there for that alone."""
    jacobian = rows.jacobian(point)
    constants = np.abs(np.where(misses.least > 0, misses.least, misses.most) + jacobian @ point)
    allowed = SOLVER_TOLERANCE * np.maximum(constants, abs(jacobian) @ (rows.domain.sizes(point) > 0))
    return bool(((constants > misses.rounding) & (excess > allowed)).any())


def row_violations(program: Program, x: Floats, y: Floats) -> Floats:
    return violations(program.rows, np.concatenate((x, y))) if program.row_lower.size else np.empty(0)


def given_violations(program: Program, x: Floats) -> Floats:
    has_any = program.constant_rows.any()
    return violations(program.given_rows, np.r_[x, program.initial]) if has_any else np.empty(0)


def made_feasible(program: Program, x: Floats, y: Floats) -> Floats | None:
    """A solver's response, moved onto the rows that it breaks by no more than solvers do."""
    point, domain = np.concatenate((x, y)), program.rows.domain
    radius = np.r_[0 * x, np.where(program.integer, 0.0, SOLVER_TOLERANCE * program.sizes(y))]
    point, holds = nearby_point(program.rows, point, box_around(point, radius, domain.lower, domain.upper))
    return point[x.size :] if holds else None


def evaluate_leader(problem: Problem, x: Floats, responses: Responses) -> Outcome:
    statuses = {response.status for response in in_bulk(responses)}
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

"""A local solver's "infeasible" or "unbounded" is a hint. Without evidence, it counts as a failure."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from blsolvers.backends.highs import Milp
from blsolvers.backends.milp import solve_milp
from blsolvers.lower_level.engines.highs import linear_response
from blsolvers.lower_level.feasibility import given_violations, row_violations
from blsolvers.lower_level.rays import has_no_limit
from blsolvers.problem import Bounds, Budget, Floats, Program, Response, Termination

_MOST_TANGENTS = 6


def diagnosed(program: Program | None, x: Floats, response: Response, budget: Budget) -> Response:
    """For a response that could not be refined. The linear programmes here count as part of its run."""
    if program is not None and program.linear:
        second = linear_response(program, x, budget)
        if second.status is Termination.INFEASIBLE and response.infeasibility:
            return replace(response, status=Termination.INFEASIBLE)
        if second.status is not Termination.FAILED:
            return second
    if program is not None and response.status is Termination.INFEASIBLE:
        if _is_empty(program, x, response.y, budget):
            return response
    elif program is not None and has_no_limit(program, x, response.y):
        return replace(response, status=Termination.UNBOUNDED)
    return response if response.solved else replace(response, status=Termination.FAILED)


def _is_empty(program: Program, x: Floats, y: Floats, budget: Budget) -> bool:
    """The tangents of the convex rows admit more than the rows do, and yet nothing (Kelley's method)."""
    if given_violations(program, x).any():
        return True
    rows = np.flatnonzero(program.convex_rows & ~program.constant_rows)
    tangents, least, most = [], [], []
    for _ in range(_MOST_TANGENTS if rows.size else 0):
        at = program.derivatives(x, y)
        tangents.append(sparse.csr_array(at.jacobian[rows]))
        constants, rounding = at.rows[rows] - tangents[-1] @ y, 1e-14 * (abs(tangents[-1]) @ np.abs(y))
        least.append(program.row_lower[rows] - constants - rounding)
        most.append(program.row_upper[rows] - constants + rounding)
        bounds = Bounds(program.lower, program.upper, np.concatenate(least), np.concatenate(most))
        found = solve_milp(Milp(np.zeros(y.size), sparse.vstack(tangents), bounds, program.integer), budget)
        if not found.solved or not row_violations(program, x, y := found.point)[rows].any():
            return found.status is Termination.INFEASIBLE
    return False

"""Variables that the rows pin to a bound at which the objective has no slope, as y log(y) has none at 0.

No multipliers exist then, and an interior-point method has no interior, so they are held.
"""

import numpy as np
from scipy import sparse

from blsolvers.backends.highs import Milp
from blsolvers.backends.tightening import implied_bounds
from blsolvers.problem import Bounds, Floats, Program
from blsolvers.problem.tolerances import FEASIBILITY

_INSIDE = 1e-30  # of a unit: there the functions have values, and no row can tell it from the bound


def pinned_bounds(program: Program, x: Floats) -> tuple[Floats, Floats] | None:
    """The bounds, with each such variable held just inside its own. None if there is no such variable."""
    lower, upper = implied_bounds(_linear_rows(program, x))
    inside = np.full(lower.size, np.nan)
    for end, other, sign in ((program.lower, upper, 1.0), (program.upper, lower, -1.0)):
        is_pinned = (sign * (other - end) <= 1e-2 * FEASIBILITY * program.units) & np.isnan(inside)
        derivatives = program.derivatives(x, np.where(is_pinned, end, program.initial))
        is_singular = is_pinned & ~np.isfinite(derivatives.gradient + derivatives.hessian.diagonal())
        margin = np.maximum(_INSIDE * program.units, np.spacing(abs(end)))
        inside[is_singular] = (end + sign * margin)[is_singular]
    if (is_free := np.isnan(inside)).all():
        return None
    return np.where(is_free, program.lower, inside), np.where(is_free, program.upper, inside)


def _linear_rows(program: Program, x: Floats) -> Milp:
    rows, y = np.flatnonzero(program.linear_rows), program.initial
    at = program.derivatives(x, y)
    matrix = sparse.csr_array(at.jacobian[rows])
    matrix.eliminate_zeros()
    constants = at.rows[rows] - matrix @ y
    limits = (program.row_lower[rows] - constants, program.row_upper[rows] - constants)
    return Milp.linear(0 * y, matrix, Bounds(program.lower, program.upper, *limits))

"""The KKT conditions written for HiGHS. At a given response, they are linear in the duals."""

import numpy as np
from scipy import sparse

from blsolvers.backends.highs import Milp
from blsolvers.lower_level.kkt_system import KKTSystem, all_duals
from blsolvers.problem import Bounds, Floats, Response
from blsolvers.reformulations.kkt import KKTConditions


def valid_duals(kkt: KKTConditions, x: Floats, response: Response) -> tuple[Milp, Floats]:
    """A programme without costs, and the units that turn its points into the duals of all rows."""
    now = KKTSystem(kkt.program, x, response.y, all_duals(kkt.program, response))
    is_tight = kkt.slacks(now.at.rows) <= 1e-9 * now.reach[kkt.paired]
    least, most = np.zeros((2, now.row_size.size))
    least[np.r_[kkt.equations, kkt.paired[is_tight & (kkt.sign < 0)]]] = -np.inf
    most[np.r_[kkt.equations, kkt.paired[is_tight & (kkt.sign > 0)]]] = np.inf
    has_slope = now.row_size > 0  # or its dual could be anything, and stays 0
    units = now.scale / np.where(has_slope, now.row_size, 1.0)
    matrix = (sparse.csr_array(now.at.jacobian) * units[:, None] * (now.size / now.scale)).T
    gradient = now.at.gradient * now.size / now.scale
    bounds = Bounds(np.where(has_slope, least, 0.0), np.where(has_slope, most, 0.0), gradient, gradient)
    return Milp.linear(np.zeros(units.size), matrix, bounds), units

"""The best value of a mixed-integer linear follower, as HiGHS bounds it."""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from blmodels.certify.point import LevelAtPoint
from blsolvers.arrays import Floats


class IntegerBound(NamedTuple):
    gap: float  # the most that any answer could gain on the point; infinite if unbounded or unknown
    best: Floats | None
    unbounded: bool


def integer_bound(at: LevelAtPoint, seconds: float) -> IntegerBound:
    """The coefficients are the derivatives of the user's expressions, which must be linear."""
    own, count = at.own, len(at.level.rows)
    y, costs, matrix = at.point[:own], at.gradient(at.point)[:own], at.jacobian[:count, :own]
    constants = at.body_values[:count] - matrix @ y
    # HiGHS stops at an absolute gap of 1e-6, which this scale makes a relative one of 1e-12 or so.
    scale = 2.0 ** math.floor(math.log2(1e6 / np.abs(costs).max())) if costs.any() else 1.0
    found = milp(
        scale * costs,
        integrality=[variable.is_integer() for variable in at.level.variables],
        bounds=Bounds(at.lower[count:], at.upper[count:]),
        constraints=LinearConstraint(matrix, at.lower[:count] - constants, at.upper[:count] - constants),
        options={"mip_rel_gap": 0.0, "time_limit": seconds},
    )
    if found.x is None:
        return IntegerBound(math.inf, None, "unbounded" in found.message.lower())
    whole = np.array([variable.is_integer() for variable in at.level.variables])
    best = np.where(whole, np.round(found.x), found.x) + 0.0
    return IntegerBound(float(costs @ (y - best) + (found.fun - found.mip_dual_bound) / scale), best, False)

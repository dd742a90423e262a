"""Slater's condition, under which every best response of a follower with convex rows has duals."""

import casadi as ca
import numpy as np

from blsolvers.backends.ipopt import Ipopt
from blsolvers.backends.ipopt_options import FOLLOWER
from blsolvers.problem import Bounds, Budget, Floats, Program, Termination, finite
from blsolvers.problem.intervals import enclose

_LEAST_SLACK = 1e-4  # of a row's unit; with less, the duals are too large for SCIP


def has_slater_point(program: Program, lower: Floats, upper: Floats, budget: Budget) -> bool:
    """Whether one point is strictly inside all rows but the fixed linear ones, for every x in this box."""
    x, y, _, g = program.symbols
    is_felt = ~program.constant_rows
    if program.integer.any() or program.linear_rows.all() or not program.convex_rows[is_felt].all():
        return False
    moves = np.array(ca.which_depends(g, x, 1, True), dtype=bool) if x.numel() else False
    is_strict = is_felt & (~program.linear_rows | moves)
    if (is_strict & (program.row_lower == program.row_upper)).any():
        return False
    centre = np.clip(finite((lower + upper) / 2), lower, upper)
    slopes = abs(program.derivatives(centre, program.initial).jacobian[: g.numel()]) @ program.sizes(
        program.initial
    )
    units = np.where(finite(slopes) > 0, slopes, 1.0)
    depth, free = ca.SX.sym("depth"), np.full(g.numel(), np.inf)
    inset = depth * (units * is_strict)
    nlp = {"x": ca.vertcat(y, depth), "p": x, "f": -depth, "g": ca.vertcat(g - inset, g + inset)}
    least, most = np.where(is_felt, program.row_lower, -free), np.where(is_felt, program.row_upper, free)
    bounds = Bounds(
        np.r_[program.lower, -np.inf], np.r_[program.upper, 1.0], np.r_[least, -free], np.r_[free, most]
    )
    ipopt = Ipopt(nlp, np.r_[program.units, 1.0], FOLLOWER["cold"])
    found = ipopt.solve(np.r_[program.initial, 0.0], centre, bounds, Budget(deadline=budget.deadline))
    point = np.clip(found.point[:-1], program.lower, program.upper)
    low, high = enclose(program.function, (lower, upper), (point, point))[1]
    slack = np.minimum(low - program.row_lower, program.row_upper - high) / units
    return found.status is Termination.SOLVED and bool((slack[is_strict] > _LEAST_SLACK).all())

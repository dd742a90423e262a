"""Slater's condition, under which every best response of a follower with convex rows has duals."""

import casadi as ca
import numpy as np

from blsolvers.backends.ipopt import Ipopt
from blsolvers.backends.ipopt_options import FOLLOWER
from blsolvers.problem import Bounds, Budget, Flags, Floats, Program, Termination, finite
from blsolvers.problem.intervals import enclose

_LEAST_SLACK = 1e-4  # of a row's unit; with less, the duals are too large for SCIP


def most_duals(program: Program, box: tuple[Floats, Floats], budget: Budget) -> Floats | None:
    """Limits on the sizes of the rows' duals, which may be infinite; or None if duals may not exist.

    They do if one point is strictly inside all rows but the fixed linear ones, for every x in the box.
    """
    is_felt = ~program.constant_rows
    if program.integer.any() or program.linear_rows.all() or not program.convex_rows[is_felt].all():
        return None
    x, _, _, g = program.symbols
    moves = np.array(ca.which_depends(g, x, 1, True), dtype=bool) if x.numel() else False
    is_strict = is_felt & (~program.linear_rows | moves)
    if (is_strict & (program.row_lower == program.row_upper)).any():
        return None
    centre, start = np.clip(finite((box[0] + box[1]) / 2), *box), program.initial
    slopes = finite(abs(program.derivatives(centre, start).jacobian[: g.numel()]) @ program.sizes(start))
    units = np.where(slopes > 0, slopes, 1.0)
    if (point := _deepest(program, centre, units * is_strict, is_felt, budget)) is None:
        return None
    (_, there), (low, high) = enclose(program.function, box, (point, point))
    slack = np.minimum(low - program.row_lower, program.row_upper - high)
    if not (slack > _LEAST_SLACK * units)[is_strict].all():
        return None
    # The slacks at their duals are worth no more than the follower can gain on that point.
    gain = float((there - enclose(program.function, box, (program.lower, program.upper))[0][0])[0])
    is_limited = is_strict & (program.convex and gain >= 0)
    return np.where(is_limited, 2 * gain / np.where(is_limited, slack, 1.0), np.inf)


def _deepest(program: Program, x: Floats, units: Floats, is_felt: Flags, budget: Budget) -> Floats | None:
    """The point with the most slack in the rows that have a unit."""
    (x_symbol, y, _, g), depth, free = program.symbols, ca.SX.sym("depth"), np.full(units.size, np.inf)
    rows = ca.vertcat(g - depth * units, g + depth * units)
    least, most = np.where(is_felt, program.row_lower, -free), np.where(is_felt, program.row_upper, free)
    box = np.r_[program.lower, -np.inf], np.r_[program.upper, 1.0]
    nlp = {"x": ca.vertcat(y, depth), "p": x_symbol, "f": -depth, "g": rows}
    bounds, within_run = (
        Bounds(*box, np.r_[least, -free], np.r_[free, most]),
        Budget(deadline=budget.deadline),
    )
    found = Ipopt(nlp, np.r_[program.units, 1.0], FOLLOWER["cold"]).solve(
        np.r_[program.initial, 0.0], x, bounds, within_run
    )
    return (
        np.clip(found.point[:-1], program.lower, program.upper)
        if found.status is Termination.SOLVED
        else None
    )

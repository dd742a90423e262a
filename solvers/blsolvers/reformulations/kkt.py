"""A follower's KKT conditions, in the one form that each solver's writer starts from."""

import casadi as ca
import numpy as np

from blsolvers.problem import Floats, Ints, Program


class KKTConditions:
    """The rows are the program's, then one for each variable's bounds. The Lagrangian is f - duals @ rows.

    An equation has a free dual. Each finite side of an inequality has a complementary pair: a dual and a
    slack, which are not negative and not both positive. Integer variables are taken as given.
    """

    def __init__(self, program: Program) -> None:
        self.program, (lower, upper) = program, program.limits
        movable = np.r_[~program.constant_rows, ~program.integer]
        if program.integer.any() and program.row_lower.size:
            _, y, _, g = program.symbols
            moved = y[np.flatnonzero(~program.integer).tolist(), 0]
            movable[: g.numel()] = ca.which_depends(g, moved, 1, True) if moved.numel() else False
        self.equations: Ints = np.flatnonzero((lower == upper) & movable)
        self.unpaired: Ints = np.flatnonzero((lower == upper) | ~movable)  # rows that must simply hold
        is_paired = (lower < upper) & movable
        below, above = (np.flatnonzero(np.isfinite(end) & is_paired) for end in (lower, upper))
        # Per pair: its row, the sign of its dual in the row's, and the limit that its slack is measured from.
        self.paired: Ints = np.r_[below, above]
        self.sign: Floats = np.r_[np.ones(below.size), -np.ones(above.size)]
        self.limit: Floats = np.r_[lower[below], upper[above]]

    def slacks(self, rows: Floats) -> Floats:
        return (rows[self.paired] - self.limit) * self.sign

    def expressions(
        self, x: ca.SX, y: ca.SX, duals: ca.SX, scale: ca.SX = 1, row_scales: ca.SX = 1
    ) -> tuple[ca.SX, ca.SX, ca.SX]:
        """The objective; the rows over their scales; and the gradient that must be 0, for scaled `duals`."""
        f, g = self.program.function(x, y)
        rows = ca.vertcat(g, y) / row_scales
        return f, rows, ca.gradient(f / scale - ca.dot(duals, rows), y)

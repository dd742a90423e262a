"""Feasibility restoration: finding a point in a small box at which all rows hold together.

Derivatives only suggest where to look. A row holds if it does so when evaluated, to its own rounding error.
"""

import numpy as np
from scipy import sparse

from blsolvers.backends.highs import Milp
from blsolvers.backends.milp import solve_milp
from blsolvers.problem import Bounds, Budget, Floats, finite
from blsolvers.problem.arrays import selected
from blsolvers.problem.compiled import with_entries
from blsolvers.problem.rows import Box, Misses, Rows

_MOST_STEPS = 24
_STEPS_WITHOUT_PROGRESS = 4
_CANCELLED = 1e-7  # what is left of a step that was meant to end at 0 or on a bound


def nearby_point(rows: Rows, start: Floats, box: Box, budget: Budget | None = None) -> tuple[Floats, bool]:
    """By Newton steps, and whether all rows hold there. Rows that are out of reach are left broken."""
    point, previous, least, idle = box.clip(start), np.zeros(start.size), np.inf, 0
    unit = box.free_unit
    for _ in range(_MOST_STEPS):
        misses = rows.misses(point)
        if not (broken := misses.broken).any():
            return point, True
        jacobian = rows.jacobian(point)
        jacobian = with_entries(jacobian, finite(jacobian.data))
        width = np.minimum(box.upper - box.lower, 1e30 * unit)
        sizes = abs(jacobian)
        in_reach = ~broken | (misses.excess <= 2 * (sizes @ width))
        if not (broken := broken & in_reach).any():
            break
        worst = float((misses.excess[broken] / (sizes @ unit)[broken]).max())
        least, idle = min(least, worst), 0 if worst < 0.5 * least else idle + 1
        if not in_reach.all():
            jacobian, misses = jacobian[np.flatnonzero(in_reach)], selected(misses, in_reach)
        step = _cheapest_step(jacobian, misses, point, box._replace(unit=worst * unit), budget or Budget())
        if step is None or idle > _STEPS_WITHOUT_PROGRESS:
            break
        # Towards a multiple root the steps shrink by a steady ratio, so their sum is known (Aitken).
        ratio = np.divide(step, previous, out=np.zeros(step.size), where=previous != 0)
        is_steady = (ratio > 0.45) & (ratio < 0.97)
        step, previous = step / (1 - ratio * is_steady), np.where(is_steady, 0.0, step)
        point = point + step
        for target in (0.0, box.lower, box.upper):
            point = np.where(np.abs(point - target) <= _CANCELLED * np.abs(step), target, point)
        point = box.clip(point)
    return point, False


def _cheapest_step(
    jacobian: sparse.csr_array, misses: Misses, point: Floats, box: Box, budget: Budget
) -> Floats | None:
    slack, rounding = misses.excess == 0, finite(misses.rounding)
    # Rows that say the same may differ by rounding, so none is asked for more than half of that.
    give = np.where(misses.broken | slack, 0.5 * rounding, np.maximum(misses.excess, 0.5 * rounding))
    unit = np.where(box.unit > 0, box.unit, 1.0)
    room = np.r_[box.upper - point, point - box.lower]
    bounds = Bounds(np.zeros(room.size), room, misses.least - give, misses.most + give)
    if (step := _single_move(jacobian, misses, bounds, box.unit / box.price)) is not None:
        return step
    ups_and_downs, costs = sparse.hstack([jacobian, -jacobian], format="csr"), np.tile(box.price / unit, 2)
    found = solve_milp(Milp.linear(costs, ups_and_downs, bounds, np.tile(unit, 2)), budget)
    return np.subtract(*np.split(found.point, 2)) if found.solved else None


def _single_move(
    jacobian: sparse.csr_array, misses: Misses, bounds: Bounds, cheapness: Floats
) -> Floats | None:
    """Often one row is broken, and the variable that mends it most cheaply breaks no other."""
    i, step = int(misses.broken.argmax()), np.zeros(cheapness.size)
    entries = slice(jacobian.indptr[i], jacobian.indptr[i + 1])
    k = jacobian.indptr[i] + (np.abs(jacobian.data[entries]) * cheapness[jacobian.indices[entries]]).argmax()
    j = jacobian.indices[k]
    step[j] = np.clip(0.0, misses.least[i], misses.most[i]) / jacobian.data[k]
    change = jacobian @ step
    fits = -bounds.upper[step.size + j] <= step[j] <= bounds.upper[j]
    return step if fits and ((bounds.row_lower <= change) & (change <= bounds.row_upper)).all() else None

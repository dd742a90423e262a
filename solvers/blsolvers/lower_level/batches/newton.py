"""Newton's method with a primal-dual active set, on all of a batch's members at once."""

import numpy as np

from blsolvers.lower_level.batches.conditions import Conditions
from blsolvers.lower_level.batches.saddle import Saddle
from blsolvers.problem import Budget, Flags, Floats
from blsolvers.problem.arrays import maxima, totals
from blsolvers.problem.tolerances import EPSILON, NOISE, PRECISION

_MOST_HALVINGS = 12
_FAR = 1e5  # sizes
_NEAR = 1e-6  # an error at which the last factors still serve


def newton(now: Conditions, steps: int, budget: Budget) -> Conditions:
    """Where it ends. Each step may change any number of active constraints, which is quick but can cycle."""
    batch, program, count = now.batch, now.program, now.batch.members.size
    column_block, row_block = batch.column_block, batch.row_block
    is_equation = program.row_lower == program.row_upper
    was_precise, is_done = np.zeros(count, dtype=bool), np.zeros(count, dtype=bool)
    overshot, before = np.zeros(now.y.size, dtype=bool), np.zeros(0, dtype=bool)
    for _ in range(steps):
        # One step beyond PRECISION reaches rounding, which the check asks for.
        is_done |= (now.errors <= EPSILON) | (was_precise & (now.errors <= PRECISION)) | np.isinf(now.errors)
        if is_done.all():
            break
        budget.seconds_left()
        was_precise, slight = now.errors <= PRECISION, PRECISION * now.terms
        held = overshot | ((now.y <= program.lower) & (now.reduced >= -slight))
        held |= (now.y >= program.upper) & (now.reduced <= slight)
        above, below = now.rows - program.row_lower, program.row_upper - now.rows
        is_broken = np.minimum(above, below) < -0.1 * PRECISION * now.reach
        active = (is_equation | (now.duals != 0) | is_broken) & (now.row_size > 0)
        at_lower = np.where(now.duals != 0, now.duals > 0, above < below)
        working = np.r_[~held & ~is_done[column_block], active & ~is_done[row_block]]
        is_open = ~is_done[np.r_[column_block, row_block]]
        is_same = before.size and not (is_open & (working != before)).any()
        if not (is_same and (program.quadratic or now.errors[~is_done].max() <= _NEAR)):
            saddle, before = Saddle(now, *np.split(working, [held.size])), working
        top = np.where(working[: held.size], -now.reduced, 0.0)
        step, dual_step = saddle.solve(
            top, np.where(working[held.size :], np.where(at_lower, -above, below), 0.0)
        )
        step, dual_step = (
            np.where(is_open[: held.size], step, 0.0),
            np.where(is_open[held.size :], dual_step, 0.0),
        )
        if program.quadratic:  # a member that runs off along a flat direction has lost its active set
            is_done |= (is_lost := maxima(column_block, np.abs(step) / now.size, count) > _FAR)
            step, dual_step = step * ~is_lost[column_block], dual_step * ~is_lost[row_block]
        duals = now.duals + dual_step
        duals[~is_equation & ((duals > 0) != at_lower)] = 0.0
        now, overshot = _stepped(now, step, duals, active)
    return now


def _stepped(now: Conditions, step: Floats, duals: Floats, active: Flags) -> tuple[Conditions, Flags]:
    """With the variables that a bound stopped. Unless it is quadratic, a member backs off from a rise."""
    batch, program, share = now.batch, now.program, np.ones(now.batch.members.size)

    def merits(at: Conditions) -> Floats:
        excess = np.maximum(np.maximum(program.row_lower - at.rows, at.rows - program.row_upper), 0.0)
        return at.objectives + totals(batch.row_block, 2 * np.abs(duals) * excess * active, share.size)

    for _ in range(_MOST_HALVINGS):
        y = now.y + share[batch.column_block] * step
        reached = Conditions(batch, now.x, np.clip(y, program.lower, program.upper), duals)
        if program.quadratic:
            break
        allowed = merits(now) + 1e2 * NOISE * (np.abs(now.objectives) + now.scale)
        if not (has_risen := ~(merits(reached) <= allowed) & np.isfinite(now.errors)).any():
            break
        share[has_risen] /= 2
    return reached, reached.y != y

"""A primal-dual interior-point method, in which each member of a batch takes steps of its own length."""

import numpy as np

from blsolvers.lower_level.batches.conditions import Conditions
from blsolvers.lower_level.batches.saddle import Saddle
from blsolvers.problem import Budget, Floats
from blsolvers.problem.arrays import maxima, totals
from blsolvers.problem.batch import Batch

_MOST_STEPS = 60
_CLOSE = 1e-11  # the share of the first complementarity, and of the first errors, at which a member stops
_TO_BOUNDARY, _SHORTEST_STEP, _LEAST_CENTRING = 0.995, 1e-5, 0.03


def near_optimum(batch: Batch, x: Floats, budget: Budget) -> Conditions:
    """A start for Newton's method, with its active constraints marked by their bounds and duals."""
    program, members, count = batch.program, batch.members.size, batch.row_block.size
    (lower, upper), block = program.limits, np.r_[batch.row_block, batch.column_block]
    movable = np.r_[~program.constant_rows, np.ones(program.lower.size, dtype=bool)]
    is_equation = movable & (lower == upper)
    below, above = (np.flatnonzero(movable & np.isfinite(end) & (lower < upper)) for end in (lower, upper))
    row, limit, sign = (
        np.r_[below, above],
        np.r_[lower[below], upper[above]],
        np.repeat([1.0, -1.0], [below.size, above.size]),
    )
    owner, pairs = block[row], np.maximum(np.bincount(block[row], minlength=members), 1)

    margin = np.minimum(np.maximum(np.abs(program.initial), batch.units), (program.upper - program.lower) / 2)
    y, duals = np.clip(program.initial, program.lower + margin, program.upper - margin), np.zeros(count)
    now = Conditions(batch, x, y, duals)
    room = sign * (np.r_[now.rows, y][row] - limit)
    slack = np.where(row < count, np.maximum(np.abs(room), np.r_[now.row_size, now.size][row]), room)
    slack = np.where(slack > 0, slack, 1.0)
    first, price = now.scale, now.scale[owner] / slack
    first_ratio, errors_left, share = price / slack, np.ones(members), np.full(members, 0.5)
    for _ in range(_MOST_STEPS):
        budget.seconds_left()
        of_sides = totals(row, sign * price, block.size)
        now = Conditions(batch, x, y, duals := np.where(is_equation[:count], duals, of_sides[:count]))
        mean = totals(owner, price * slack, members) / pairs
        is_open = (np.maximum(mean / first, errors_left) > _CLOSE) & (share >= _SHORTEST_STEP)
        if not (is_open := is_open & np.isfinite(now.errors)).any():
            break
        miss = sign * (np.r_[now.rows, y][row] - limit) - slack
        target = np.maximum((1 - share) ** 2, _LEAST_CENTRING) * mean
        pull = (target[owner] - price * (slack + miss)) / slack
        pulls, stiffness = totals(row, sign * pull, block.size), totals(row, price / slack, block.size)
        free = (~is_equation & is_open[block])[count:]
        active = ((is_equation | (stiffness > 0)) & is_open[block])[:count] & (now.row_size > 0)
        give = np.where(is_equation[:count] | ~active, 0.0, 1 / stiffness[:count])
        top = np.where(free, (of_sides + pulls)[count:] - now.reduced, 0.0)
        bottom = np.where(is_equation[:count], program.row_lower - now.rows, pulls[:count] * give)
        step, dual_step = Saddle(now, free, active, stiffness[count:], give).solve(top, bottom)
        moved = sign * np.r_[now.jacobian @ step, step][row]
        slack_step, price_step = moved + miss, pull - price / slack * moved
        shrinking = maxima(owner, np.maximum(-slack_step / slack, -price_step / price), members)
        share = np.where(is_open, _TO_BOUNDARY / np.maximum(shrinking, _TO_BOUNDARY), 0.0)
        y, duals = (
            _moved(*one)
            for one in ((y, share[block[count:]], step), (duals, share[block[:count]], dual_step))
        )
        slack, price = _moved(slack, share[owner], slack_step), _moved(price, share[owner], price_step)
        errors_left *= 1 - share
    is_tight = price / slack > first_ratio
    on_bound = is_tight & (row >= count)
    y[row[on_bound] - count] = limit[on_bound]
    of_sides = totals(row, sign * price * is_tight, block.size)
    return Conditions(batch, x, y, np.where(is_equation[:count], duals, of_sides[:count]))


def _moved(values: Floats, share: Floats, step: Floats) -> Floats:
    return np.where(share > 0, values + share * step, values)

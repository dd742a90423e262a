"""A primal-dual interior-point method on optimality conditions that need not be any one function's.

Ipopt cannot take a game's, except as a nonconvex programme of three times the size.
"""

import numpy as np

from blsolvers.lower_level.kkt_system import KKTSystem
from blsolvers.problem import Budget, Floats, Response, Termination
from blsolvers.problem.arrays import totals
from blsolvers.problem.joint_program import JointProgram

_MOST_STEPS = 80
_CLOSE = 1e-10  # the share of the first complementarity, and of the first errors, at which it stops
_TO_BOUNDARY, _SHORTEST_STEP = 0.995, 1e-6
_GIVE = 1e-12


def along_central_path(program: JointProgram, x: Floats, y: Floats, budget: Budget) -> Response:
    """Where it ends, which is only a start for `refine`. It converges if the conditions are monotone.

    Players who write a shared row alike end with the same price for it: the variational equilibrium.
    """
    (lower, upper), count = program.limits, program.row_lower.size
    movable = np.r_[~program.constant_rows, np.ones(y.size, dtype=bool)]
    is_equation = movable & (lower == upper)
    below, above = (np.flatnonzero(movable & np.isfinite(end) & (lower < upper)) for end in (lower, upper))
    row, limit = np.r_[below, above], np.r_[lower[below], upper[above]]
    sign = np.r_[np.ones(below.size), -np.ones(above.size)]
    weight = np.r_[program.row_weights, np.ones(y.size)][row]

    width = program.upper - program.lower
    margin = np.minimum(np.maximum(program.sizes(y), program.units), width / 2)
    y, duals = np.clip(y, program.lower + margin, program.upper - margin), np.zeros(lower.size)
    now = KKTSystem(program, x, y, duals)
    room = sign * (now.at.rows[row] - limit)
    slack = np.where(row < count, np.maximum(np.abs(room), now.row_size[row]), room)
    slack = np.where(slack > 0, slack, 1.0)
    price, first, errors_left, share = weight * now.scale / slack, now.scale, 1.0, 0.0
    first_ratio = price / slack
    for _ in range(_MOST_STEPS):
        budget.seconds_left()
        duals = np.where(is_equation, duals, totals(row, sign * price, duals.size))
        mean = float(price / weight @ slack) / max(row.size, 1)
        if max(mean / first, errors_left) <= _CLOSE:
            break
        now = KKTSystem(program, x, y, duals)
        miss = sign * (now.at.rows[row] - limit) - slack
        pull = ((0.1 if share > 0.5 else 0.5) * mean * weight - price * (slack + miss)) / slack
        stiffness = totals(row, price / slack, duals.size)
        active = (is_equation | (stiffness > 0)) & (now.row_size > 0)
        wanted = np.where(is_equation, lower - now.at.rows, totals(row, sign * pull, duals.size) / stiffness)
        give = _GIVE + np.where(is_equation, 0.0, now.scale / (now.row_size**2 * stiffness))
        step, dual_step = now.solve(active, -now.residual, wanted[active], give=give[active])
        moved = sign * (now.at.jacobian @ step)[row]
        slack_step, price_step = moved + miss, pull - price / slack * moved
        shrinking = np.r_[-slack_step / slack, -price_step / price].max(initial=0.0)
        share = _TO_BOUNDARY / np.maximum(shrinking, _TO_BOUNDARY)
        if not (share >= _SHORTEST_STEP and np.isfinite(step).all()):
            break
        y, slack, price = y + share * step, slack + share * slack_step, price + share * price_step
        duals[active] += share * dual_step
        errors_left *= 1 - share
    on_bound = (row >= count) & (price / slack > first_ratio)  # or `refine` would find them one by one
    y[row[on_bound] - count] = limit[on_bound]
    return Response(Termination.FAILED, y, duals=duals[:count], bound_duals=duals[count:])

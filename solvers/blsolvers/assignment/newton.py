"""A Newton step for all swaps at once, by conjugate gradients kept within the swaps' limits.

Balancing one swap at a time crawls when swaps share steep links, as they do under heavy congestion.
"""

import numpy as np

from blsolvers.assignment.balancing import LinkState, Shifts, Sides
from blsolvers.assignment.compiling import kernel, subroutine
from blsolvers.assignment.path_flows import Indices
from blsolvers.problem import Floats

_CLIPPED_TRIALS = 3
_ROUNDING = 2e-16


@subroutine
def _spread(bounds: Indices, links: Indices, step: Floats, flow_change: Floats) -> None:
    for link in range(len(flow_change)):
        flow_change[link] = 0.0
    for swap in range(len(step)):
        amount = step[swap]
        if amount != 0:
            for slot in range(bounds[2 * swap], bounds[2 * swap + 1]):
                flow_change[links[slot]] -= amount
            for slot in range(bounds[2 * swap + 1], bounds[2 * swap + 2]):
                flow_change[links[slot]] += amount


@subroutine
def _times_hessian(
    bounds: Indices, links: Indices, slope: Floats, weight: Floats, step: Floats, scratch: Floats, out: Floats
) -> float:
    """Fill `out` for the swaps that have weight. Returns the curvature along `step`."""
    _spread(bounds, links, step, scratch)
    curvature = 0.0
    for link in range(len(scratch)):
        scratch[link] *= slope[link]
    for swap in range(len(step)):
        rise = 0.0
        if weight[swap] > 0:
            for slot in range(bounds[2 * swap], bounds[2 * swap + 1]):
                rise -= scratch[links[slot]]
            for slot in range(bounds[2 * swap + 1], bounds[2 * swap + 2]):
                rise += scratch[links[slot]]
        out[swap] = rise
        curvature += rise * step[swap]
    return curvature


@kernel
def newton_step(
    sides: Sides, shifts: Shifts, state: LinkState, tolerance: float, reduction: float, most_iterations: int
) -> tuple[Floats, Floats, float]:
    """Returns the step, the change in link flows it makes, and what that change saves at today's costs.

    Iteration ends when the model's excess cost is below `tolerance`, or is `reduction` times what it was.
    """
    (bounds, links, constant), (least, greatest, shift), (cost, slope) = sides, shifts, state[2:]
    swaps = len(shift)
    work = np.zeros((10, swaps))
    saving, residual, step, direction, product = work[0], work[1], work[2], work[3], work[4]
    low, high, clipped, clipped_product = work[5], work[6], work[7], work[8]
    weight = work[9]  # the preconditioner; 0 holds a swap where it is
    flow_change = np.empty(len(cost))
    noise = 0.0
    for swap in range(swaps):
        low[swap], high[swap] = least[swap] - shift[swap], greatest[swap] - shift[swap]
        if low[swap] < 0 < high[swap]:
            saving[swap], curvature, both_sides = constant[swap], 0.0, abs(constant[swap])
            for slot in range(bounds[2 * swap], bounds[2 * swap + 2]):
                saving[swap] += cost[links[slot]] if slot < bounds[2 * swap + 1] else -cost[links[slot]]
                curvature += slope[links[slot]]
                both_sides += abs(cost[links[slot]])
            noise += _ROUNDING * both_sides * (high[swap] - low[swap])
            residual[swap] = saving[swap]
            weight[swap] = 1 / curvature if curvature > 1e-100 else 0.0

    last_norm = np.inf
    for iteration in range(most_iterations):
        norm = excess = 0.0
        for swap in range(swaps):
            if weight[swap] > 0:
                norm += residual[swap] * residual[swap] * weight[swap]
                excess += residual[swap] * ((high[swap] if residual[swap] > 0 else low[swap]) - step[swap])
        if iteration == 0:
            # Iterating on rounding error would run off along the swaps that depend on others.
            tolerance = max(0.5 * tolerance, reduction * excess, noise)
        if not excess > tolerance:
            break

        momentum, last_norm = norm / last_norm, norm
        descent, room, blocker = 0.0, np.inf, 0
        for swap in range(swaps):
            along = residual[swap] * weight[swap] + momentum * direction[swap] if weight[swap] > 0 else 0.0
            direction[swap] = along
            if along != 0:
                descent += along * residual[swap]
                reach = ((high[swap] if along > 0 else low[swap]) - step[swap]) / along
                if reach < room:
                    room, blocker = reach, swap
        if not descent > 0:
            last_norm = np.inf
            continue
        curvature = _times_hessian(bounds, links, slope, weight, direction, flow_change, product)
        length = descent / curvature if curvature > 0 else np.inf

        # Stopping at the first limit would hold only one swap per iteration, so try to pass many.
        clipping_pays = False
        for _ in range(_CLIPPED_TRIALS):
            if not room < length < np.inf:
                break
            gain = 0.0
            for swap in range(swaps):
                backwards, forwards = low[swap] - step[swap], high[swap] - step[swap]
                clipped[swap] = min(max(length * direction[swap], backwards), forwards)
                gain += clipped[swap] * residual[swap]
            gain -= 0.5 * _times_hessian(bounds, links, slope, weight, clipped, flow_change, clipped_product)
            clipping_pays = gain > room * (descent - 0.5 * room * curvature)
            if clipping_pays:
                break
            length = max(0.25 * length, room)

        if clipping_pays:
            for swap in range(swaps):
                step[swap] += clipped[swap]
                residual[swap] -= clipped_product[swap]
                if clipped[swap] != length * direction[swap]:
                    weight[swap] = 0.0
        else:
            if length >= room:
                length, weight[blocker] = room, 0.0
            for swap in range(swaps):
                step[swap] += length * direction[swap]
                residual[swap] -= length * product[swap]

    _spread(bounds, links, step, flow_change)
    total_saving = 0.0
    for swap in range(swaps):
        total_saving += saving[swap] * step[swap]
    return step, flow_change, total_saving

"""Kernels that minimise the Beckmann function over the swaps' shifts, each between its own limits.

`curves` has a row per link: cost at zero flow, delay, 1 / capacity, power.
`state` has a row per link: flow, cost, slope of the cost.
"""

import numpy as np

from blsolvers.arrays import Floats
from blsolvers.assignment.compiling import Indices, kernel, subroutine

FLOW, COST, SLOPE = range(3)


@subroutine
def _cost_and_slope(
    flow: float, base: float, delay: float, per_capacity: float, power: float
) -> tuple[float, float]:
    if delay == 0:
        return base, 0.0
    if power == 1:
        return base + delay * per_capacity * max(flow, 0.0), delay * per_capacity
    if flow <= 0:
        # Below power 1 the true slope is infinite, which would hold the link at zero for ever.
        return base, 0.0
    load = flow * per_capacity
    if power == 4:
        rate = delay * per_capacity * load * load * load
        return base + rate * flow, 4 * rate
    wait = delay * load**power
    return base + wait, power * wait / flow


@kernel
def set_costs(curves: Floats, flow: Floats, state: Floats, cost: Floats) -> tuple[float, float]:
    """Fill `state` and `cost` for these flows. Returns the cost paid in all, and the Beckmann value."""
    paid = beckmann = 0.0
    for link in range(len(flow)):
        base, power = curves[link, 0], curves[link, 3]
        cost[link], slope = _cost_and_slope(flow[link], base, curves[link, 1], curves[link, 2], power)
        state[link, FLOW], state[link, COST], state[link, SLOPE] = flow[link], cost[link], slope
        if flow[link] > 0:
            paid += flow[link] * cost[link]
            beckmann += flow[link] * (base + (cost[link] - base) / (power + 1))
    return paid, beckmann


@subroutine
def _sweep(
    bounds: Indices,
    links: Indices,
    least: Floats,
    greatest: Floats,
    curves: Floats,
    state: Floats,
    shift: Floats,
) -> float:
    """Balance each swap in turn, by Newton steps kept inside a bracket. Returns the excess cost it met."""
    excess = 0.0
    for swap in range(len(shift)):
        first, middle, end = bounds[2 * swap], bounds[2 * swap + 1], bounds[2 * swap + 2]
        saving = curvature = 0.0
        for slot in range(first, end):
            link = links[slot]
            saving += state[link, COST] if slot < middle else -state[link, COST]
            curvature += state[link, SLOPE]
        here = shift[swap]
        low, high = (here, greatest[swap]) if saving > 0 else (least[swap], here)
        if low == high or saving == 0:
            continue
        excess += abs(saving) * (high - low)
        first_saving = saving
        target = min(max(here + saving / curvature, low), high)
        for _ in range(200):
            step = target - here
            here = target
            saving = curvature = scale = 0.0
            for slot in range(first, end):
                link = links[slot]
                sign = 1.0 if slot < middle else -1.0
                flow = state[link, FLOW] - sign * step
                cost, slope = _cost_and_slope(
                    flow, curves[link, 0], curves[link, 1], curves[link, 2], curves[link, 3]
                )
                state[link, FLOW], state[link, COST], state[link, SLOPE] = flow, cost, slope
                saving += sign * cost
                curvature += slope
                scale += cost
            if abs(saving) < 0.5 * abs(first_saving) + 1e-15 * scale:
                break
            if saving > 0:
                low = here
            else:
                high = here
            target = here + saving / curvature
            if not low < target < high:
                target = 0.5 * (low + high)
            if target == here:
                break
        shift[swap] = here
    return excess


@kernel
def balance(
    bounds: Indices,
    links: Indices,
    least: Floats,
    greatest: Floats,
    curves: Floats,
    state: Floats,
    tolerance: float,
) -> tuple[Floats, float]:
    shift = np.zeros(len(least))
    first = excess = _sweep(bounds, links, least, greatest, curves, state, shift)
    for _ in range(50):
        if excess <= tolerance:
            break
        excess = _sweep(bounds, links, least, greatest, curves, state, shift)
    return shift, first

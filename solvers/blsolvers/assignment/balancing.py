"""Kernels that lower the Beckmann function by changing the swaps' shifts, each within its own limits.

`curves` has a row per link: cost at zero flow, delay, 1 / capacity, power.
"""

from blsolvers.assignment.compiling import Indices, kernel, subroutine
from blsolvers.problem import Floats

_MOST_TRIALS = 1100  # enough halvings to reach the tiny flows that a power near 0 can call for
_ROUNDING = 1e-15


@subroutine
def _cost_and_slope(curves: Floats, link: int, flow: float) -> tuple[float, float]:
    base, delay, per_capacity, power = curves[link, 0], curves[link, 1], curves[link, 2], curves[link, 3]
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
def set_costs(curves: Floats, flow: Floats, cost: Floats, slope: Floats) -> tuple[float, float]:
    """Fill `cost` and `slope` for these flows. Returns the cost paid in all, and the Beckmann value."""
    paid = beckmann = 0.0
    for link in range(len(flow)):
        cost[link], slope[link] = _cost_and_slope(curves, link, flow[link])
        if flow[link] > 0:
            base, power = curves[link, 0], curves[link, 3]
            paid += flow[link] * cost[link]
            beckmann += flow[link] * (base + (cost[link] - base) / (power + 1))
    return paid, beckmann


@kernel
def sweep(
    bounds: Indices,
    links: Indices,
    least: Floats,
    greatest: Floats,
    shift: Floats,
    curves: Floats,
    flow: Floats,
    cost: Floats,
    slope: Floats,
) -> float:
    """Roughly balance each swap in turn. Returns what was being paid for using the swaps' dearer sides."""
    excess = 0.0
    for swap in range(len(shift)):
        first, middle, end = bounds[2 * swap], bounds[2 * swap + 1], bounds[2 * swap + 2]
        saving = curvature = 0.0
        for slot in range(first, end):
            link = links[slot]
            saving += cost[link] if slot < middle else -cost[link]
            curvature += slope[link]
        here = shift[swap]
        low, high = (here, greatest[swap]) if saving > 0 else (least[swap], here)
        if low == high or saving == 0:
            continue
        excess += abs(saving) * (high - low)
        first_saving = saving
        # Newton's first step nearly always serves. A bracket catches those misled by a zero or vast slope.
        target = min(max(here + saving / curvature, low), high)
        for _ in range(_MOST_TRIALS):
            step, here = target - here, target
            saving = curvature = both_sides = 0.0
            for slot in range(first, end):
                link = links[slot]
                sign = 1.0 if slot < middle else -1.0
                flow[link] -= sign * step
                cost[link], slope[link] = _cost_and_slope(curves, link, flow[link])
                saving += sign * cost[link]
                curvature += slope[link]
                both_sides += cost[link]
            if -0.1 < saving / first_saving < 0.5 or abs(saving) < _ROUNDING * both_sides:
                break
            low, high = (here, high) if saving > 0 else (low, here)
            target = here + saving / curvature
            if not (low < target < high and abs(target - here) < 0.5 * abs(step)):
                target = 0.5 * (low + high)
            if target == here:
                break
        shift[swap] = here
    return excess


@kernel
def take_step(
    step: Floats,
    flow_change: Floats,
    saving: float,
    least: Floats,
    greatest: Floats,
    shift: Floats,
    curves: Floats,
    flow: Floats,
    cost: Floats,
    slope: Floats,
) -> None:
    """Move the shifts along `step`, but not far past where its `saving` at today's costs is used up."""
    length = 1.0
    for _ in range(20):
        used_up = 0.0
        for link in range(len(flow)):
            if flow_change[link] != 0:
                new_cost, _slope = _cost_and_slope(curves, link, flow[link] + length * flow_change[link])
                used_up += flow_change[link] * (new_cost - cost[link])
        if used_up < 1.5 * saving:
            break
        length *= max(0.2, saving / used_up)
    else:
        return
    for link in range(len(flow)):
        if flow_change[link] != 0:
            flow[link] += length * flow_change[link]
            cost[link], slope[link] = _cost_and_slope(curves, link, flow[link])
    for swap in range(len(shift)):
        shift[swap] = min(max(shift[swap] + length * step[swap], least[swap]), greatest[swap])

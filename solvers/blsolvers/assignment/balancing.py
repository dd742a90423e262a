"""Kernels that lower the Beckmann function by changing the swaps' shifts, each within its own limits.

`curves` has a row of `curves.Curves` for each link. A cost here is a wait alone.
"""

import math

from blsolvers.assignment.compiling import inlined, kernel
from blsolvers.assignment.curves import LEAST_FLOW, Shape
from blsolvers.assignment.path_flows import Indices
from blsolvers.problem import Floats

Sides = tuple[Indices, Indices, Floats]  # the swaps' bounds, links and constant savings
Shifts = tuple[Floats, Floats, Floats]  # their least, greatest and present shifts
LinkState = tuple[Floats, Floats, Floats, Floats]  # curves, flows, costs and slopes

_MOST_TRIALS = 1100  # enough halvings to reach the tiny flows that a power near 0 can call for
_ROUNDING = 1e-15
_POWER, _HYPERBOLA, _MARGINAL_HYPERBOLA, _LINE, _LOGARITHM = map(float, Shape)


@inlined
def _cost_and_slope(curves: Floats, link: int, flow: float) -> tuple[float, float]:
    shape, delay, rate, power = curves[link, 0], curves[link, 1], curves[link, 2], curves[link, 3]
    if delay == 0:
        return 0.0, 0.0
    load = max(flow, 0.0) * rate
    if shape == _POWER:
        if power == 4:
            steepness = delay * rate * load * load * load
            return steepness * flow, 4 * steepness
        if power == 1:
            return delay * load, delay * rate
        if flow <= 0:
            # Below power 1 the true slope is infinite, which would hold the link at zero for ever.
            return 0.0, 0.0
        wait = delay * load**power
        return wait, power * wait / flow
    if shape == _LINE:
        return delay * (load - 1), delay * rate
    if shape == _LOGARITHM:
        load = max(load, LEAST_FLOW)
        return delay * math.log(load), delay * rate / load
    u, width = load + curves[link, 4], curves[link, 5]
    root = math.sqrt(u * u + width)
    # Rounding must not make a loop of free links cost less than nothing.
    wait, slope = delay * max(u + root - curves[link, 6], 0.0), delay * rate * (1 + u / root)
    if shape == _HYPERBOLA:
        return wait, slope
    return wait + load / rate * slope, 2 * slope + delay * rate * load * width / root**3


@inlined
def _newton_shift(curves: Floats, last: int, slope: Floats, saving: float, curvature: float) -> float:
    """Newton's step; in the logarithm, if the swap's last link is one, as its flow may lose many digits."""
    if curves[last, 0] != _LOGARITHM:
        return saving / curvature
    flow = curves[last, 1] / slope[last]
    return flow * math.expm1(saving / (flow * curvature))


@kernel
def set_costs(curves: Floats, flow: Floats, cost: Floats, slope: Floats) -> float:
    """Fill `cost` and `slope` for these flows. Returns what they pay."""
    paid = 0.0
    for link in range(len(flow)):
        cost[link], slope[link] = _cost_and_slope(curves, link, flow[link])
        paid += flow[link] * cost[link]
    return paid


@kernel
def sweep(swaps: Sides, shifts: Shifts, link_state: LinkState, tolerance: float) -> float:
    """Roughly balance each swap in turn. Returns what was being paid for using the swaps' dearer sides.

    Swaps that are within their share of the `tolerance` for that are left as they are.
    """
    (bounds, links, constant), (least, greatest, shift) = swaps, shifts
    curves, flow, cost, slope = link_state
    excess, negligible = 0.0, tolerance / len(shift)
    for swap in range(len(shift)):
        first, middle, end = bounds[2 * swap], bounds[2 * swap + 1], bounds[2 * swap + 2]
        saving, curvature = constant[swap], 0.0
        for slot in range(first, end):
            link = links[slot]
            saving += cost[link] if slot < middle else -cost[link]
            curvature += slope[link]
        here = shift[swap]
        low, high = (here, greatest[swap]) if saving > 0 else (least[swap], here)
        if low == high or saving == 0:
            continue
        excess += abs(saving) * (high - low)
        if abs(saving) * (high - low) < negligible:
            continue
        first_saving, last = saving, links[end - 1]
        # Newton's first step nearly always serves. A bracket catches those misled by a zero or vast slope.
        target = min(max(here + _newton_shift(curves, last, slope, saving, curvature), low), high)
        for _ in range(_MOST_TRIALS):
            step, here = target - here, target
            saving, curvature, both_sides = constant[swap], 0.0, abs(constant[swap])
            for slot in range(first, end):
                link = links[slot]
                sign = 1.0 if slot < middle else -1.0
                flow[link] -= sign * step
                cost[link], slope[link] = _cost_and_slope(curves, link, flow[link])
                saving += sign * cost[link]
                curvature += slope[link]
                both_sides += abs(cost[link])
            # Near no trips, a logarithm makes the first saving too large to measure against.
            measure = min(abs(first_saving), curves[last, 1] if curves[last, 0] == _LOGARITHM else math.inf)
            is_near = -0.1 < saving / math.copysign(measure, first_saving) < 0.5
            if is_near or abs(saving) < _ROUNDING * both_sides:
                break
            low, high = (here, high) if saving > 0 else (low, here)
            target = here + _newton_shift(curves, last, slope, saving, curvature)
            if not (low < target < high and abs(target - here) < 0.5 * abs(step)):
                target = 0.5 * (low + high)
            if target == here:
                break
        shift[swap] = here
    return excess


@kernel
def take_step(step: Floats, flow_change: Floats, saving: float, shifts: Shifts, links: LinkState) -> None:
    """Move the shifts along `step`, but not far past where its `saving` at today's costs is used up."""
    (least, greatest, shift), (curves, flow, cost, slope), length = shifts, links, 1.0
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

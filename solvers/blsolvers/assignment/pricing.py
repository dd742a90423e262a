"""Kernels that find the cheapest routes and add them to the paths in use.

Shortest paths are found for a batch of origins at once, one origin to a lane. Label correcting scans a
node several times where Dijkstra's method would scan it once, but each scan serves every lane with a few
vector instructions, and there is no heap.
"""

import numpy as np
from numpy.typing import NDArray

from blsolvers.arrays import Flags, Floats
from blsolvers.assignment.compiling import Indices, kernel

# A route must be cheaper by more than rounding error to count as new.
_CHEAPER = 1 - 2e-15


@kernel
def grow_trees(
    origins: Indices,
    order: Indices,
    out_start: Indices,
    out_link: Indices,
    head: Indices,
    through: Flags,
    cost: Floats,
    distance: Floats,
    last_link: Indices,
    changed: Flags,
) -> None:
    """Fill `distance[node, lane]` and `last_link[node, lane]`, scanning nodes to and fro along `order`."""
    lanes = distance.shape[1]
    for node in range(distance.shape[0]):
        changed[node] = False
        for lane in range(lanes):
            distance[node, lane] = np.inf
    for lane in range(len(origins)):
        origin = origins[lane]
        distance[origin, lane] = 0.0
        for slot in range(out_start[origin], out_start[origin + 1]):
            link = out_link[slot]
            if cost[link] < distance[head[link], lane]:
                distance[head[link], lane] = cost[link]
                last_link[head[link], lane] = link
                changed[head[link]] = True

    forwards = True
    settled = False
    while not settled:
        settled = True
        for position in range(len(order)):
            tail = order[position if forwards else len(order) - 1 - position]
            if not (changed[tail] and through[tail]):
                continue
            changed[tail] = False
            settled = False
            for slot in range(out_start[tail], out_start[tail + 1]):
                link = out_link[slot]
                end, step = head[link], cost[link]
                improved = 0
                # Free of branches, so that it is vectorised.
                for lane in range(lanes):
                    known, offered = distance[end, lane], distance[tail, lane] + step
                    previous = last_link[end, lane]
                    better = offered < known
                    distance[end, lane] = offered if better else known
                    last_link[end, lane] = link if better else previous
                    improved |= better
                changed[end] |= improved != 0
        forwards = not forwards


@kernel
def add_cheapest_routes(
    first_pair: int,
    end_pair: int,
    origin: Indices,
    destination: Indices,
    lane_of: Indices,
    demand: Floats,
    tail: Indices,
    cost: Floats,
    distance: Floats,
    last_link: Indices,
    old_pair_start: Indices,
    old_link_start: Indices,
    old_links: Indices,
    old_flow: Floats,
    pair_start: Indices,
    link_start: Indices,
    links: Indices,
    flow: Floats,
    pair_cost: NDArray[np.float64],
) -> tuple[int, float]:
    """Copy each pair's old paths, followed by its cheapest route if that is new.

    Returns the pair it stopped before, which is short of `end_pair` if `links` is full, and what the
    copied paths' drivers pay above the cheapest cost. That is infinite if a pair had no path.
    """
    one = np.uint64(1)
    longest_route = distance.shape[0]
    path = np.uint64(pair_start[first_pair])
    filled = np.uint64(link_start[path])
    excess = 0.0
    for pair in range(np.uint32(first_pair), np.uint32(end_pair)):
        first, end = old_pair_start[pair], old_pair_start[pair + one]
        if filled + (old_link_start[end] - old_link_start[first]) + longest_route > len(links):
            return np.int64(pair), excess  # type: ignore[return-value]
        lane = lane_of[pair]
        cheapest = distance[destination[pair], lane]
        pair_cost[pair] = cheapest
        cheapest_old = np.inf
        for old in range(first, end):
            path_cost = 0.0
            for slot in range(old_link_start[old], old_link_start[old + one]):
                link = old_links[slot]
                path_cost += cost[link]
                links[filled] = link
                filled += one
            cheapest_old = min(cheapest_old, path_cost)
            excess += old_flow[old] * (path_cost - cheapest)
            flow[path] = old_flow[old]
            path += one
            link_start[path] = filled
        if first == end:
            excess = np.inf
        if cheapest < cheapest_old * _CHEAPER:
            front = filled
            node = destination[pair]
            while node != origin[pair]:
                link = last_link[node, lane]
                links[filled] = link
                filled += one
                node = tail[link]
            back = filled - one
            while front < back:
                links[front], links[back] = links[back], links[front]
                front += one
                back -= one
            flow[path] = demand[pair] if first == end else 0.0
            path += one
            link_start[path] = filled
        pair_start[pair + one] = path
    return end_pair, excess


@kernel
def load_used_paths(
    demand: Floats, pair_start: Indices, link_start: Indices, links: Indices, flow: Floats, link_flow: Floats
) -> None:
    """Drop the paths without flow, scale the rest to their pair's demand, and sum the link flows afresh."""
    one = np.uint64(1)
    for link in range(len(link_flow)):
        link_flow[link] = 0.0
    kept = filled = np.uint64(0)
    end = end_slot = np.uint32(0)
    for pair in range(len(demand)):
        first, end = end, pair_start[pair + 1]
        carried = 0.0
        for path in range(first, end):
            if flow[path] > 0:
                carried += flow[path]
        scale = demand[pair] / carried
        for path in range(first, end):
            first_slot, end_slot = end_slot, link_start[path + one]
            trips = flow[path] * scale
            if flow[path] > 0 and 0 < trips < np.inf:
                for slot in range(first_slot, end_slot):
                    used = links[slot]
                    link_flow[used] += trips
                    links[filled] = used
                    filled += one
                flow[kept] = trips
                kept += one
                link_start[kept] = filled
        pair_start[pair + 1] = kept

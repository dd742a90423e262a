"""Kernels that add the cheapest routes to the paths in use, and drop the paths no longer used."""

import numpy as np

from blsolvers.assignment.compiling import Indices, Keys, kernel
from blsolvers.problem import Floats

# A route must be cheaper by more than rounding error to count as new.
_CHEAPER = 1 - 2e-15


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
    link_key: Keys,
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
    path_key: Keys,
    pair_cost: Floats,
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
            path_cost, key = 0.0, np.uint64(0)
            for slot in range(old_link_start[old], old_link_start[old + one]):
                link = old_links[slot]
                path_cost += cost[link]
                key += link_key[link]
                links[filled] = link
                filled += one
            cheapest_old = min(cheapest_old, path_cost)
            excess += old_flow[old] * (path_cost - cheapest)
            flow[path], path_key[path] = old_flow[old], key
            path += one
            link_start[path] = filled
        if first == end:
            excess = np.inf
        if cheapest < cheapest_old * _CHEAPER:
            front, key = filled, np.uint64(0)
            node = destination[pair]
            while node != origin[pair]:
                link = last_link[node, lane]
                links[filled] = link
                filled += one
                key += link_key[link]
                node = tail[link]
            back = filled - one
            while front < back:
                links[front], links[back] = links[back], links[front]
                front += one
                back -= one
            flow[path], path_key[path] = demand[pair] if first == end else 0.0, key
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

"""Kernels that keep the paths of a sector: they add the cheapest routes, drop unused ones and sum the flows.

The arrays are those of `PathFlows`. Tree `t` holds the paths of one class and origin: it has the pairs
`tree_pairs[t]:tree_pairs[t + 1]` and the steps `tree_start[t]:tree_start[t + 1]`.
"""

import numpy as np

from blsolvers.assignment.compiling import kernel, subroutine
from blsolvers.assignment.costs import Keys
from blsolvers.assignment.path_flows import Indices
from blsolvers.problem import Floats

# A route must be cheaper by more than rounding error to count as new.
_CHEAPER = 1 - 2e-15
_NONE, _ONE = np.uint32(2**32 - 1), np.uint32(1)

Arrays = tuple[Indices, Indices, Indices, Floats, Indices, Indices]  # `tree_start`, then those of `PathFlows`


@subroutine
def _largest_tree(tree_start: Indices) -> int:
    largest = 0
    for tree in range(len(tree_start) - 1):
        largest = max(largest, int(np.int64(tree_start[tree + 1] - tree_start[tree])))
    return largest


@kernel
def find_trees(tree_pairs: Indices, forest: Arrays, links: int) -> bool:
    """Fill `tree_start`. False if some index would lead the other kernels astray."""
    tree_start, pair_start, last_step, flow, link, back = forest
    faults = pair_start[0] != 0 or pair_start[-1] > min(len(last_step), len(flow))
    for pair in range(len(pair_start) - 1):
        faults |= pair_start[pair] > pair_start[pair + 1]
    for tree in range(0 if faults else len(tree_pairs) - 1):
        start = end = tree_start[tree]
        for path in range(pair_start[tree_pairs[tree]], pair_start[tree_pairs[tree + 1]]):
            faults |= (last_step[path] < start) | (last_step[path] >= min(len(link), len(back)))
            end = max(end, np.uint32(last_step[path] + _ONE))
        if faults:
            break
        for step in range(start, end):
            faults |= (back[step] > step - start) | (link[step] >= links)
        tree_start[tree + 1] = end
    return not faults


@kernel
def drop_unused_steps(tree_pairs: Indices, forest: Arrays) -> None:
    """In place."""
    tree_start, pair_start, last_step, _, link, back = forest
    place, kept = np.empty(_largest_tree(tree_start), np.uint32), np.uint32(0)
    for tree in range(len(tree_pairs) - 1):
        start, tree_start[tree] = tree_start[tree], kept
        steps = np.uint32(tree_start[tree + 1] - start)
        first, end = pair_start[tree_pairs[tree]], pair_start[tree_pairs[tree + 1]]
        for step in range(steps):
            place[step] = 0
        for path in range(first, end):
            place[last_step[path] - start] = 1
        for behind in range(steps):
            later = np.uint32(steps - _ONE - behind)
            if place[later]:
                place[later - back[start + later]] = 1
        for step in range(steps):
            is_used, place[step] = place[step], kept
            link[kept], back[kept] = link[start + step], kept - place[step - back[start + step]]
            kept = np.uint32(kept + is_used)
        for path in range(first, end):
            last_step[path] = place[last_step[path] - start]
    tree_start[-1] = kept


@subroutine
def _find_arrivals(
    link: Indices, reach: Floats, head: Indices, distance: Floats, lane: int, arrival: Indices
) -> None:
    """For each node, a step that reaches it as cheaply as can be. Other steps go to a spare last place."""
    for node in range(len(arrival)):
        arrival[node] = _NONE
    for step in range(np.uint32(len(link))):
        node = head[link[step]]
        arrival[np.uint32(max(node, len(distance) * (reach[step] > distance[node, lane])))] = step


@kernel
def add_cheapest_routes(
    first_tree: int,
    origins: Indices,
    tree_pairs: Indices,
    destination: Indices,
    tail: Indices,
    head: Indices,
    cost: Floats,
    link_key: Keys,
    distance: Floats,
    last_link: Indices,
    old: Arrays,
    new: Arrays,
    path_key: Keys,
    pair_cost: Floats,
) -> tuple[float, float]:
    """For a batch of trees, copy all steps, each pair's paths in use, and its cheapest route.

    Returns what their drivers pay, and how much of that is above the cheapest cost. The second is infinite
    if some pair has a route but had none, or had trips on a link that is closed.
    """
    old_tree_start, old_pair_start, old_last_step, old_flow, old_link, old_back = old
    tree_start, pair_start, last_step, flow, link, back = new
    nodes = np.uint32(len(distance))
    most = _largest_tree(old_tree_start) + nodes
    reach, key, route = np.empty(most), np.empty(most, np.uint64), np.empty(nodes, np.uint32)
    arrival = np.empty(nodes + 1, np.uint32)
    paid = excess = 0.0
    for lane in range(np.uint32(len(origins))):
        tree, origin = first_tree + lane, origins[lane]
        old_start, start = old_tree_start[tree], tree_start[tree]
        steps = np.uint32(old_tree_start[tree + 1] - old_start)
        for copied in range(steps):
            link[start + copied] = crossed = old_link[old_start + copied]
            back[start + copied] = behind = old_back[old_start + copied]
            reach[copied], key[copied] = 0.0, 0  # which a first step then reads
            reach[copied] = reach[copied - behind] + cost[crossed]
            key[copied] = key[copied - behind] + link_key[crossed]
        path, has_arrivals = pair_start[tree_pairs[tree]], False
        for pair in range(tree_pairs[tree], tree_pairs[tree + 1]):
            node, known, end = destination[pair], old_pair_start[pair], old_pair_start[pair + _ONE]
            pair_cost[pair] = cheapest = distance[node, lane]
            cheapest_kept, had_route = np.inf, False
            while known < end:  # the compiler would unroll a `for`, and most pairs have one path
                step, trips = np.uint32(old_last_step[known] - old_start), old_flow[known]
                path_cost, known = reach[step], np.uint32(known + _ONE)
                had_route |= path_cost < np.inf
                if trips > 0:
                    paid += trips * path_cost
                    excess += trips * (path_cost - cheapest)
                    if path_cost < np.inf:
                        cheapest_kept = path_cost if path_cost < cheapest_kept else cheapest_kept
                        last_step[path], flow[path], path_key[path] = start + step, trips, key[step]
                        path = np.uint32(path + _ONE)
            if cheapest < cheapest_kept * _CHEAPER:
                if not had_route:
                    excess = np.inf
                if not has_arrivals:
                    _find_arrivals(link[start : start + steps], reach, head, distance, lane, arrival)
                    has_arrivals = True
                length = np.uint32(0)
                while node != origin and arrival[node] == _NONE:
                    route[length] = crossed = last_link[node, lane]
                    node, length = tail[crossed], np.uint32(length + _ONE)
                step = steps if node == origin else arrival[node]
                while length:
                    length = np.uint32(length - _ONE)
                    link[start + steps] = crossed = route[length]
                    back[start + steps], key[steps] = steps - step, 0
                    key[steps] = key[step] + link_key[crossed]
                    arrival[head[crossed]] = step = steps
                    steps = np.uint32(steps + _ONE)
                last_step[path], flow[path], path_key[path] = start + step, 0.0, key[step]
                path = np.uint32(path + _ONE)
            pair_start[pair + _ONE] = path
        tree_start[tree + 1] = start + steps
    return paid, excess


@kernel
def load_paths(
    tree_pairs: Indices, kinds: Indices, wanted: Floats, forest: Arrays, trips: Floats, class_flow: Floats
) -> None:
    """Scale each pair's paths to the trips `wanted`, unless that is NaN, and add them to `class_flow`."""
    tree_start, pair_start, last_step, flow, link, back = forest
    carried = np.zeros(_largest_tree(tree_start))
    for tree in range(len(kinds)):
        start, kind = tree_start[tree], kinds[tree]
        for pair in range(tree_pairs[tree], tree_pairs[tree + 1]):
            first, end, total = pair_start[pair], pair_start[pair + _ONE], wanted[pair]
            if first + _ONE == end and total >= 0:
                trips[pair] = flow[first] = total
                carried[last_step[first] - start] += total
                continue
            present = 0.0
            for path in range(first, end):
                present += flow[path]
            trips[pair] = total = total if total >= 0 and first < end else present
            for path in range(first, end):
                flow[path] = flow[path] * (total / present) if present > 0 else total * (path == first)
                carried[last_step[path] - start] += flow[path]
        steps = np.uint32(tree_start[tree + 1] - start)
        for behind in range(steps):
            step = np.uint32(steps - _ONE - behind)
            here = carried[step]
            class_flow[kind, link[start + step]] += here
            carried[step - back[start + step]] += here
            carried[step] = 0.0

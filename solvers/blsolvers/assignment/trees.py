"""Shortest paths from a batch of origins at once, one origin to a lane.

This is Bellman-Ford with Yen's ordering: sweep the links that lead away from the batch, then those that lead
back, until nothing changes. It relaxes each link about ten times where Dijkstra's method would do so once,
but a relaxation serves every lane with a few vector instructions, and there is no heap and no branch.
"""

import heapq
from typing import Any

import numpy as np
from llvmlite import ir  # type: ignore[import-untyped]
from numba import types
from numba.extending import intrinsic

from blsolvers.assignment.compiling import kernel
from blsolvers.assignment.path_flows import Indices
from blsolvers.problem import Flags, Floats

LANES = 16


@intrinsic
def _relax(_: Any, distance: Any, last_link: Any, tail: Any, head: Any, cost: Any, link: Any) -> Any:
    """In every lane where `link` reaches `head` more cheaply, record that. True if there was such a lane.

    Written as LLVM vector operations, which suit any processor. A plain loop takes up to twice as long.
    """
    numbers, indices = ir.VectorType(ir.DoubleType(), LANES), ir.VectorType(ir.IntType(32), LANES)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        distances, last_links, tail, head, cost, link = arguments

        def row(array_type: Any, array: Any, node: Any, vector: Any) -> Any:
            data = context.make_array(array_type)(context, builder, array).data
            rows = builder.bitcast(data, vector.as_pointer())
            return builder.gep(rows, [builder.zext(node, ir.IntType(64))])

        def in_every_lane(value: Any, vector: Any) -> Any:
            first = builder.insert_element(vector(ir.Undefined), value, ir.IntType(32)(0))
            return builder.shuffle_vector(first, first, indices(None))

        at_tail, at_head = (row(distance, distances, node, numbers) for node in (tail, head))
        into_head = row(last_link, last_links, head, indices)
        known = builder.load(at_head, align=8)
        offered = builder.fadd(builder.load(at_tail, align=8), in_every_lane(cost, numbers))
        better = builder.fcmp_ordered("<", offered, known)
        chosen = builder.select(better, in_every_lane(link, indices), builder.load(into_head, align=4))
        builder.store(builder.select(better, offered, known), at_head, align=8)
        builder.store(chosen, into_head, align=4)
        return builder.icmp_unsigned("!=", builder.bitcast(better, ir.IntType(LANES)), ir.IntType(LANES)(0))

    index = types.uint32
    return types.boolean(distance, last_link, index, index, types.float64, index), generate


@kernel
def plan_sweeps(
    origins: Indices, out_start: Indices, out_link: Indices, head: Indices, through: Flags, cost: Floats
) -> tuple[Indices, int, int]:
    """Order the links that the origins can reach, by `cost` from the nearest. Any order gives the same costs.

    Returns the links, and where their second and third parts begin. The parts lead outwards, lead inwards,
    and end at nodes that paths may not pass through.
    """
    nodes = len(through)
    rank = np.zeros(nodes, np.uint32)  # from 1, in the order that Dijkstra's method settles the nodes
    order = np.empty(nodes, np.uint32)
    nearest = np.full(nodes, np.nan)  # not infinite, as a closed link has that cost
    heap = [(0.0, np.int64(origin)) for origin in origins]  # sorted, so already a heap
    settled = 0
    while heap:
        distance, node = heapq.heappop(heap)
        if rank[node]:
            continue
        order[settled] = node
        settled += 1
        rank[node] = settled
        for slot in range(out_start[node], out_start[node + 1]):
            link = out_link[slot]
            end, offered = head[link], distance + cost[link]
            if through[end] and not offered >= nearest[end]:
                nearest[end] = offered
                heapq.heappush(heap, (offered, np.int64(end)))

    plan = np.empty(len(head), np.uint32)
    filled = inward = last = 0
    for part in range(3):
        inward, last = last, filled
        for position in range(settled):
            tail = order[settled - 1 - position if part == 1 else position]
            if through[tail]:
                for slot in range(out_start[tail], out_start[tail + 1]):
                    end = head[out_link[slot]]
                    if part == (2 if not through[end] else 1 if rank[end] < rank[tail] else 0):
                        plan[filled] = out_link[slot]
                        filled += 1
    return plan[:filled], inward, last


@kernel
def grow_trees(
    origins: Indices,
    plan: Indices,
    inward: int,
    last: int,
    out_start: Indices,
    out_link: Indices,
    tail: Indices,
    head: Indices,
    cost: Floats,
    distance: Floats,
    last_link: Indices,
) -> None:
    """Fill `distance[node, lane]` and `last_link[node, lane]`, following what `plan_sweeps` returned."""
    for node in range(len(distance)):
        for lane in range(LANES):
            distance[node, lane] = np.inf
    # The plan has no links out of nodes closed to through traffic, so each lane takes its first step alone.
    for lane in range(len(origins)):
        origin = origins[lane]
        distance[origin, lane] = 0.0
        for slot in range(out_start[origin], out_start[origin + 1]):
            link = out_link[slot]
            if cost[link] < distance[head[link], lane]:
                distance[head[link], lane] = cost[link]
                last_link[head[link], lane] = link

    # The sweeps read these many times, which is quickest in their own order.
    tails, heads, costs = np.empty(last, np.uint32), np.empty(last, np.uint32), np.empty(last)
    for slot in range(np.uint32(last)):
        tails[slot], heads[slot], costs[slot] = tail[plan[slot]], head[plan[slot]], cost[plan[slot]]
    sweeps = 0
    changed = True
    while changed or sweeps < 2:
        changed = False
        first, end = (inward, last) if sweeps % 2 else (0, inward)
        for slot in range(np.uint32(first), np.uint32(end)):
            changed |= _relax(distance, last_link, tails[slot], heads[slot], costs[slot], plan[slot])
        sweeps += 1
    for slot in range(last, len(plan)):
        link = plan[slot]
        _relax(distance, last_link, tail[link], head[link], cost[link], link)

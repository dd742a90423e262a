"""Shortest paths from a batch of origins at once, one origin to a lane.

Label correcting scans a node several times where Dijkstra's method would scan it once, but each scan serves
every lane with a few vector instructions, and there is no heap.
"""

from typing import Any

import numpy as np
from llvmlite import ir  # type: ignore[import-untyped]
from numba import types
from numba.extending import intrinsic

from blsolvers.arrays import Flags, Floats
from blsolvers.assignment.compiling import Indices, kernel

LANES = 16


@intrinsic
def _relax(_: Any, distance: Any, last_link: Any, tail: Any, head: Any, cost: Any, link: Any) -> Any:
    """In every lane where `link` reaches `head` more cheaply, record that. True if there was such a lane.

    Written as LLVM vector operations, which suit any processor. The same loop in Python takes up to twice as
    long, as the compiler must test each time whether the rows overlap.
    """
    numbers, indices = ir.VectorType(ir.DoubleType(), LANES), ir.VectorType(ir.IntType(32), LANES)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        distances, last_links, tail, head, cost, link = arguments

        def row(array_type: Any, array: Any, node: Any, vector: Any) -> Any:
            data = context.make_array(array_type)(context, builder, array).data
            return builder.gep(
                builder.bitcast(data, vector.as_pointer()), [builder.zext(node, ir.IntType(64))]
            )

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

    return types.boolean(
        distance, last_link, types.uint32, types.uint32, types.float64, types.uint32
    ), generate


@kernel
def grow_trees(
    origins: Indices,
    order: Indices,
    out_start: Indices,
    out_link: Indices,
    head: Indices,
    cost: Floats,
    distance: Floats,
    last_link: Indices,
    changed: Flags,
) -> None:
    """Fill `distance[node, lane]` and `last_link[node, lane]`.

    `order` lists the nodes that paths may pass through, and is scanned to and fro.
    """
    for node in range(len(changed)):
        changed[node] = False
        for lane in range(LANES):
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
            tail = order[np.uint32(position if forwards else len(order) - 1 - position)]
            if changed[tail]:
                changed[tail] = settled = False
                for slot in range(out_start[tail], out_start[tail + 1]):
                    link = out_link[slot]
                    changed[head[link]] |= _relax(distance, last_link, tail, head[link], cost[link], link)
        forwards = not forwards

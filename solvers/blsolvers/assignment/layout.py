"""A graph's connections, laid out as the kernels need them."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from blsolvers.assignment.compiling import Indices, check_indices
from blsolvers.assignment.graph import RoadGraph, link_keys
from blsolvers.assignment.trees import LANES, grow_trees, plan_sweeps
from blsolvers.problem import Floats


class Trees(NamedTuple):
    distance: Floats
    last_link: Indices

    @classmethod
    def empty(cls, nodes: int) -> "Trees":
        # Rows that start on a 64-byte cache line are read in fewer steps.
        block = np.empty(nodes * LANES * 12 + 64, np.uint8)
        block = block[-block.ctypes.data % 64 :]
        distance = np.ndarray((nodes, LANES), np.float64, block)
        last_link = np.ndarray((nodes, LANES), np.uint32, block, distance.nbytes)
        return cls(distance, last_link)


class Batch(NamedTuple):
    """Origins whose shortest paths are found together."""

    origins: Indices
    plan: tuple[Indices, int, int]
    first_pair: int
    end_pair: int


class Layout:
    """What stays the same between solves on one graph."""

    def __init__(self, graph: RoadGraph) -> None:
        self.nodes = nodes = len(graph.through)
        ends = graph.tail, graph.head, graph.origin, graph.destination
        check_indices(np.concatenate(ends), nodes, "nodes")
        self.tail, self.head, self.origin, self.destination = (each.astype(np.uint32) for each in ends)
        self.out_link = np.argsort(self.tail, kind="stable").astype(np.uint32)
        self.out_start = np.searchsorted(self.tail[self.out_link], np.arange(nodes + 1)).astype(np.uint32)
        self.link_key = link_keys(len(self.tail))

        starts_origin = np.diff(self.origin.astype(np.int64), prepend=-1) != 0
        origins = self.origin[starts_origin]
        first_pairs = [*np.flatnonzero(starts_origin).tolist(), len(self.origin)]
        self.lane_of = ((np.cumsum(starts_origin) - 1) % LANES).astype(np.uint32)

        through = np.array(graph.through, bool)
        free_cost = np.fmax(graph.free_time + graph.fixed_cost, 0, dtype=np.float64)
        self.batches = []
        for first in range(0, len(origins), LANES):
            end = min(first + LANES, len(origins))
            plan = plan_sweeps(
                origins[first:end], self.out_start, self.out_link, self.head, through, free_cost
            )
            self.batches.append(Batch(origins[first:end], plan, first_pairs[first], first_pairs[end]))

    def grow_trees(self, batch: Batch, cost: Floats, trees: Trees) -> None:
        grow_trees(
            batch.origins, *batch.plan, self.out_start, self.out_link, self.tail, self.head, cost, *trees
        )


_layouts: WeakKeyDictionary[RoadGraph, Layout] = WeakKeyDictionary()


def layout_of(graph: RoadGraph) -> Layout:
    if graph not in _layouts:
        _layouts[graph] = Layout(graph)
    return _layouts[graph]

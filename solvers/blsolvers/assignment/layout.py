"""A graph's connections, laid out as the kernels need them."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from blsolvers.arrays import Flags, Floats
from blsolvers.assignment.compiling import Indices, checked_indices
from blsolvers.assignment.graph import RoadGraph
from blsolvers.assignment.link_keys import link_keys
from blsolvers.assignment.trees import LANES, grow_trees


class Trees(NamedTuple):
    distance: Floats
    last_link: Indices
    changed: Flags

    @classmethod
    def empty(cls, nodes: int) -> "Trees":
        # Rows that start on a 64-byte cache line are read in fewer steps.
        block = np.empty(nodes * LANES * 12 + 64, np.uint8)
        block = block[-block.ctypes.data % 64 :]
        distance = np.ndarray((nodes, LANES), np.float64, block)
        last_link = np.ndarray((nodes, LANES), np.uint32, block, distance.nbytes)
        return cls(distance, last_link, np.empty(nodes, bool))


class Batch(NamedTuple):
    """Origins whose shortest paths are found together."""

    origins: Indices
    order: Indices
    first_pair: int
    end_pair: int


class Layout:
    """What stays the same between solves on one graph."""

    def __init__(self, graph: RoadGraph) -> None:
        self.nodes = nodes = len(graph.through)
        self.tail, self.head, self.origin, self.destination = (
            checked_indices(ends, nodes, "a node")
            for ends in (graph.tail, graph.head, graph.origin, graph.destination)
        )
        self.out_link = np.argsort(self.tail, kind="stable").astype(np.uint32)
        self.out_start = np.searchsorted(self.tail[self.out_link], np.arange(nodes + 1)).astype(np.uint32)
        self.link_key = link_keys(len(self.tail))

        starts_origin = np.diff(self.origin.astype(np.int64), prepend=-1) != 0
        origins = self.origin[starts_origin]
        first_pairs = [*np.flatnonzero(starts_origin).tolist(), len(self.origin)]
        self.lane_of = ((np.cumsum(starts_origin) - 1) % LANES).astype(np.uint32)

        # Scanning outwards from one origin of a batch is close to the best order for its neighbours too.
        free_cost = np.fmax(graph.free_time + graph.fixed_cost, 0, dtype=np.float64)
        trees = Trees.empty(nodes)
        order = np.flatnonzero(graph.through).astype(np.uint32)
        self.batches = []
        for first in range(0, len(origins), LANES):
            end = min(first + LANES, len(origins))
            middle = (first + end) // 2
            self.grow_trees(origins[middle : middle + 1], order, free_cost, trees)
            order = order[np.argsort(trees.distance[order, 0], kind="stable")]
            self.batches.append(Batch(origins[first:end], order, first_pairs[first], first_pairs[end]))

    def grow_trees(self, origins: Indices, order: Indices, cost: Floats, trees: Trees) -> None:
        grow_trees(origins, order, self.out_start, self.out_link, self.head, cost, *trees)


_layouts: WeakKeyDictionary[RoadGraph, Layout] = WeakKeyDictionary()


def layout_of(graph: RoadGraph) -> Layout:
    if graph not in _layouts:
        _layouts[graph] = Layout(graph)
    return _layouts[graph]

"""A graph's connections and origins, laid out as the kernels need them."""

from itertools import pairwise
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from blsolvers.assignment.compiling import check_indices
from blsolvers.assignment.graph import RoadGraph
from blsolvers.assignment.path_flows import Indices
from blsolvers.assignment.trees import LANES, grow_trees, plan_sweeps
from blsolvers.problem import Floats

_LEAST_SECTOR = 2**19  # origins times nodes; a smaller one is not worth its own calls
_MOST_SECTORS = 32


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
    """Origins of one class whose shortest paths are found together."""

    first_tree: int  # within its sector
    kind: int  # the class
    origins: Indices
    plan: tuple[Indices, int, int]


class Sector(NamedTuple):
    """Batches whose paths are kept together, and which one thread works on. Numbers count from its own."""

    pairs: slice
    tree_pairs: Indices
    tree_class: Indices
    destination: Indices
    batches: list[Batch]


class Layout:
    """What stays the same between solves on one graph. It does not depend on the number of threads."""

    def __init__(self, graph: RoadGraph) -> None:
        self.nodes = nodes = len(graph.through)
        for ends in (graph.tail, graph.head, graph.origin, graph.destination):
            check_indices(ends, nodes, "nodes")
        self.tail, self.head = graph.tail.astype(np.uint32), graph.head.astype(np.uint32)
        self.out_link = self.tail.argsort(kind="stable").astype(np.uint32)
        self.out_start = self.tail[self.out_link].searchsorted(np.arange(nodes + 1)).astype(np.uint32)
        self._through = np.array(graph.through, bool)
        self._free_cost = np.fmax(graph.free_time + graph.fixed_cost, 0, dtype=np.float64)

        tree_class = graph.pair_class[graph.tree_pairs[:-1]]
        class_trees = tree_class.searchsorted(range(graph.class_count + 1)).tolist()
        cuts = [tree for first, end in pairwise(class_trees) for tree in range(first, end, LANES)]
        size = max(_LEAST_SECTOR // (LANES * nodes), -(-len(cuts) // _MOST_SECTORS), 1)
        cuts.append(len(tree_class))
        self.sectors = [self._sector(graph, cuts[i : i + size + 1]) for i in range(0, len(cuts) - 1, size)]

    def _sector(self, graph: RoadGraph, cuts: list[int]) -> Sector:
        """`cuts` are the trees that its batches begin with, and the end of the last."""
        tree_pairs, batches = graph.tree_pairs[cuts[0] : cuts[-1] + 1], []
        pairs, tree_class = slice(int(tree_pairs[0]), int(tree_pairs[-1])), graph.pair_class[tree_pairs[:-1]]
        origins = graph.origin[tree_pairs[:-1]].astype(np.uint32)
        for first, end in pairwise(cut - cuts[0] for cut in cuts):
            own = origins[first:end]
            plan = plan_sweeps(own, self.out_start, self.out_link, self.head, self._through, self._free_cost)
            batches.append(Batch(first, int(tree_class[first]), own, plan))
        parts = (tree_pairs - pairs.start, tree_class, graph.destination[pairs])
        starts, kinds, destination = (part.astype(np.uint32) for part in parts)
        return Sector(pairs, starts, kinds, destination, batches)

    def grow_trees(self, batch: Batch, cost: Floats, trees: Trees) -> None:
        links = (self.out_start, self.out_link, self.tail, self.head)
        grow_trees(batch.origins, *batch.plan, *links, cost, *trees)


_layouts: WeakKeyDictionary[RoadGraph, Layout] = WeakKeyDictionary()


def layout_of(graph: RoadGraph) -> Layout:
    if graph not in _layouts:
        _layouts[graph] = Layout(graph)
    return _layouts[graph]

"""A graph's connections and a set of paths, laid out as the kernels need them."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from blsolvers.arrays import Floats
from blsolvers.assignment.compiling import Indices
from blsolvers.assignment.graph import PathFlows, RoadGraph
from blsolvers.assignment.link_keys import link_keys
from blsolvers.assignment.pricing import grow_trees

MOST_LANES = 32


class Batch(NamedTuple):
    """Origins whose shortest paths are found together."""

    origins: Indices
    order: Indices
    first_pair: int
    end_pair: int


class Layout:
    """What stays the same between solves on one graph."""

    def __init__(self, graph: RoadGraph) -> None:
        nodes = len(graph.through)
        self.tail, self.head, self.origin, self.destination = (
            _checked_indices(ends, nodes, "a node")
            for ends in (graph.tail, graph.head, graph.origin, graph.destination)
        )
        self.through = np.array(graph.through, bool)
        self.out_link = np.argsort(self.tail, kind="stable").astype(np.uint32)
        self.out_start = np.searchsorted(self.tail[self.out_link], np.arange(nodes + 1)).astype(np.uint32)
        self.link_key = link_keys(len(self.tail))

        starts_origin = np.diff(self.origin.astype(np.int64), prepend=-1) != 0
        origins = self.origin[starts_origin]
        first_pairs = [*np.flatnonzero(starts_origin).tolist(), len(self.origin)]
        self.lanes = MOST_LANES
        self.lane_of = ((np.cumsum(starts_origin) - 1) % self.lanes).astype(np.uint32)
        free_cost = np.fmax(graph.free_time + graph.fixed_cost, 0, dtype=np.float64)
        trees = self.empty_trees()
        self.batches = []
        for first in range(0, len(origins), self.lanes):
            end = min(first + self.lanes, len(origins))
            batch = Batch(
                origins[first:end], np.arange(nodes, dtype=np.uint32), first_pairs[first], first_pairs[end]
            )
            self.grow_trees(batch, free_cost, trees)
            order = np.argsort(trees[0][:, : end - first].min(axis=1), kind="stable").astype(np.uint32)
            self.batches.append(batch._replace(order=order))

    def empty_trees(self) -> tuple[Floats, Indices, np.ndarray]:
        shape = len(self.through), self.lanes
        return np.empty(shape), np.empty(shape, np.uint32), np.empty(len(self.through), bool)

    def grow_trees(self, batch: Batch, cost: Floats, trees: tuple[Floats, Indices, np.ndarray]) -> None:
        grow_trees(
            batch.origins, batch.order, self.out_start, self.out_link, self.head, self.through, cost, *trees
        )


_layouts: WeakKeyDictionary[RoadGraph, Layout] = WeakKeyDictionary()


def layout_of(graph: RoadGraph) -> Layout:
    if graph not in _layouts:
        _layouts[graph] = Layout(graph)
    return _layouts[graph]


class PathStore(NamedTuple):
    """`PathFlows` with spare room at the end of all but `pair_start`."""

    pair_start: Indices
    link_start: Indices
    links: Indices
    flow: Floats

    @classmethod
    def empty(cls, pairs: int) -> "PathStore":
        return cls(
            np.zeros(pairs + 1, np.uint32), np.zeros(1, np.uint32), np.empty(0, np.uint32), np.empty(0)
        )

    @classmethod
    def copy_of(cls, paths: PathFlows, pairs: int, links: int) -> "PathStore":
        if len(paths.pair_start) != pairs + 1:
            raise ValueError("The starting paths belong to another graph.")
        return cls(
            paths.pair_start.astype(np.uint32),
            paths.link_start.astype(np.uint32),
            _checked_indices(paths.links, links, "a link"),
            paths.flow.astype(np.float64),
        )

    def size(self) -> tuple[int, int]:
        """The number of paths, and of links along them."""
        paths = self.pair_start.item(-1)
        return paths, self.link_start.item(paths)

    def blank_with_room(self, paths: int, links: int) -> "PathStore":
        """A store to write into, made of this one's arrays where they are long enough."""
        pair_start, link_start, path_links, flow = self
        if len(flow) < paths:
            flow, link_start = np.empty(2 * paths), np.empty(2 * paths + 1, np.uint32)
            link_start[0] = 0
        if len(path_links) < links:
            path_links = np.empty(2 * links, np.uint32)
        return PathStore(pair_start, link_start, path_links, flow)

    def with_more_links(self) -> "PathStore":
        links = np.empty(2 * len(self.links), np.uint32)
        links[: len(self.links)] = self.links
        return self._replace(links=links)

    def trimmed(self) -> PathFlows:
        paths, links = self.size()
        return PathFlows(
            self.pair_start.astype(np.int32),
            self.link_start[: paths + 1].astype(np.int64),
            self.links[:links].astype(np.int32),
            self.flow[:paths].copy(),
        )


def _checked_indices(values: np.ndarray, count: int, what: str) -> Indices:
    """The kernels do not check their indices, so a wrong one must be stopped here."""
    indices = values.astype(np.uint32)
    if len(indices) and indices.max() >= count:
        raise ValueError(f"{indices.max()} is not {what} of this graph, which has {count}.")
    return indices

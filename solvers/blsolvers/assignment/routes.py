"""Cheapest routes by SciPy, and the bookkeeping of a set of paths."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra, johnson

from blsolvers.assignment.graph import PathFlows, RoadGraph
from blsolvers.problem import Floats, Ints


def starts_of(counts: Ints) -> Ints:
    """Where each of some consecutive runs of these lengths starts, and where the last one ends."""
    starts = np.zeros(len(counts) + 1, dtype=np.int64)
    np.cumsum(counts, out=starts[1:])
    return starts


def spans(first: Ints, counts: Ints) -> Ints:
    """The ranges `first[i]:first[i] + counts[i]`, joined."""
    starts = starts_of(counts)
    return np.repeat(first - starts[:-1], counts) + np.arange(starts[-1])


@dataclass(frozen=True, eq=False)
class Routes:
    """Paths sorted by pair. Path `p` serves `pair[p]` and owns the next `length[p]` of `links`."""

    pair: Ints
    length: Ints
    links: Ints
    flow: Floats

    @classmethod
    def unpack(cls, paths: PathFlows) -> "Routes":
        pair = np.repeat(np.arange(len(paths.pair_start) - 1), np.diff(paths.pair_start))
        return cls(pair, np.diff(paths.link_start), paths.links, paths.flow)

    def pack(self) -> PathFlows:
        return PathFlows(
            starts_of(np.bincount(self.pair)), starts_of(self.length), self.links.astype(np.int32), self.flow
        )

    def link_flow(self, links: int) -> Floats:
        return np.bincount(self.links, np.repeat(self.flow, self.length), links).astype(float, copy=False)

    def totals(self, per_link: np.ndarray) -> np.ndarray:
        """The sum of a link quantity along each path."""
        return np.add.reduceat(per_link[self.links], starts_of(self.length)[:-1])

    def least_per_pair(self, per_path: Floats) -> Floats:
        return np.minimum.reduceat(per_path, starts_of(np.bincount(self.pair))[:-1])

    def take(self, chosen: Ints) -> "Routes":
        length = self.length[chosen]
        links = self.links[spans(starts_of(self.length)[chosen], length)]
        return Routes(self.pair[chosen], length, links, self.flow[chosen])

    def used(self) -> "Routes":
        return self.take(np.flatnonzero(self.flow > 0))

    def joined(self, other: "Routes") -> "Routes":
        both = Routes(
            np.concatenate([self.pair, other.pair]),
            np.concatenate([self.length, other.length]),
            np.concatenate([self.links, other.links]),
            np.concatenate([self.flow, other.flow]),
        )
        return both.take(np.argsort(both.pair, kind="stable"))


@dataclass(frozen=True, eq=False)
class Trees:
    """The cheapest routes from every origin, at one set of link costs."""

    pair_cost: Floats
    previous: Ints  # per origin and node
    arc_link: Ints  # the cheapest of each arc's parallel links


class Router:
    """The network as SciPy needs it: parallel links merged into arcs, and no way through a zone."""

    def __init__(self, graph: RoadGraph) -> None:
        # Links leave a zone from a copy of it that nothing enters.
        zones = ~graph.through
        exit_of = np.where(zones, len(zones) + np.cumsum(zones) - 1, np.arange(len(zones)))
        self._nodes = len(zones) + int(zones.sum())
        self._open = np.flatnonzero(np.isfinite(graph.free_time))
        ends = exit_of[graph.tail[self._open]] * self._nodes + graph.head[self._open]
        self._arcs, self._arc_of, parallel = np.unique(ends, return_inverse=True, return_counts=True)
        self._first_of_arc = starts_of(parallel)[:-1]
        self._heads = (self._arcs % self._nodes).astype(np.int32)
        self._rows = starts_of(np.bincount(self._arcs // self._nodes, minlength=self._nodes)).astype(np.int32)
        self._sources, self._tree_of = np.unique(exit_of[graph.origin], return_inverse=True)
        self._destination = graph.destination

    def grow(self, cost: Floats) -> Trees:
        """Raises NegativeCycleError if some loop has a negative cost."""
        arc_link = self._open[np.lexsort((cost[self._open], self._arc_of))[self._first_of_arc]]
        arcs = csr_array((cost[arc_link], self._heads, self._rows), shape=(self._nodes, self._nodes))
        search = dijkstra if (arcs.data >= 0).all() else johnson
        distance, previous = search(arcs, indices=self._sources, return_predecessors=True)
        return Trees(distance[self._tree_of, self._destination], previous, arc_link)

    def trace(self, trees: Trees, pairs: Ints, flow: Floats) -> Routes:
        """The cheapest route of each of `pairs`, all walked back from their destinations together."""
        walker, tree, node = np.arange(len(pairs)), self._tree_of[pairs], self._destination[pairs]
        walkers, arcs = [walker[:0]], [walker[:0]]
        while len(walker):
            before = trees.previous[tree, node].astype(np.int64)
            walkers.append(walker)
            arcs.append(before * self._nodes + node)
            going = before != self._sources[tree]
            walker, tree, node = walker[going], tree[going], before[going]
        owner, arc = np.concatenate(walkers)[::-1], np.concatenate(arcs)[::-1]
        links = trees.arc_link[np.searchsorted(self._arcs, arc[np.argsort(owner, kind="stable")])]
        return Routes(pairs, np.bincount(owner, minlength=len(pairs)), links, flow)


@lru_cache(maxsize=4)
def router_for(graph: RoadGraph) -> Router:
    return Router(graph)

"""Cheapest routes by SciPy, and the bookkeeping of a set of paths."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra, johnson

from blsolvers.assignment.graph import RoadGraph
from blsolvers.assignment.path_flows import PathFlows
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
    def none(cls) -> "Routes":
        nothing = np.empty(0, int)
        return cls(nothing, nothing, nothing, np.empty(0))

    @classmethod
    def unpack(cls, paths: PathFlows) -> "Routes":
        start, links = paths.links_of(np.arange(len(paths.flow)))
        return cls(paths.pair, np.diff(start), links, paths.flow)

    def pack(self, pairs: int) -> PathFlows:
        pair_start = starts_of(np.bincount(self.pair, minlength=pairs))
        return PathFlows.written_out(pair_start, starts_of(self.length), self.links, self.flow)

    def by_class(self, graph: RoadGraph) -> "Routes":
        """The routes with each link numbered by its place in a table of classes and links."""
        if graph.class_count == 1:
            return self
        first = len(graph.tail) * graph.pair_class[self.pair].astype(int)
        return replace(self, links=self.links + np.repeat(first, self.length))

    def link_flow(self, links: int) -> Floats:
        return np.bincount(self.links, np.repeat(self.flow, self.length), links).astype(float, copy=False)

    def totals(self, per_link: np.ndarray) -> np.ndarray:
        """The sum of a link quantity along each path."""
        return np.add.reduceat(per_link[self.links], starts_of(self.length)[:-1])

    def least_per_pair(self, per_path: Floats, pairs: int) -> Floats:
        least = np.full(pairs, np.inf)
        np.minimum.at(least, self.pair, per_path)
        return least

    def take(self, chosen: Ints) -> "Routes":
        length = self.length[chosen]
        links = self.links[spans(starts_of(self.length)[chosen], length)]
        return Routes(self.pair[chosen], length, links, self.flow[chosen])

    def used(self) -> "Routes":
        return self.take(np.flatnonzero(self.flow > 0))

    def joined(self, other: "Routes") -> "Routes":
        both = Routes(*map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True)))
        return both.take(np.argsort(both.pair, kind="stable"))


@dataclass(frozen=True, eq=False)
class Trees:
    """The cheapest routes from every origin for every class, at one set of link costs."""

    pair_cost: Floats
    previous: Ints  # per tree and node
    arc_link: Ints  # per class, the cheapest of each arc's parallel links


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
        first_pair = graph.tree_pairs[:-1]
        self._sources, self._tree_class = exit_of[graph.origin[first_pair]], graph.pair_class[first_pair]
        self._tree_of = np.repeat(np.arange(len(first_pair)), np.diff(graph.tree_pairs))
        self._destination = graph.destination

    def grow(self, cost: Floats) -> Trees:
        """`cost` is per class and link. Raises NegativeCycleError if some loop has a negative cost."""
        arc_links, distances, previous = [], [], []
        for kind, own in enumerate(cost):
            arc_links.append(self._open[np.lexsort((own[self._open], self._arc_of))[self._first_of_arc]])
            arcs = csr_array((own[arc_links[-1]], self._heads, self._rows), shape=(self._nodes, self._nodes))
            search = dijkstra if (arcs.data >= 0).all() else johnson
            found = search(arcs, indices=self._sources[self._tree_class == kind], return_predecessors=True)
            distances.append(found[0])
            previous.append(found[1])
        pair_cost = np.concatenate(distances)[self._tree_of, self._destination]
        return Trees(pair_cost, np.concatenate(previous), np.array(arc_links))

    def trace(self, trees: Trees, pairs: Ints, flow: Floats) -> Routes:
        """The cheapest route of each of `pairs`, all walked back from their destinations together."""
        walker, tree, node = np.arange(len(pairs)), self._tree_of[pairs], self._destination[pairs]
        kind, walkers, arcs = self._tree_class[tree], [walker[:0]], [walker[:0]]
        while len(walker):
            before = trees.previous[tree, node].astype(np.int64)
            walkers.append(walker)
            arcs.append(before * self._nodes + node)
            going = before != self._sources[tree]
            walker, tree, node = walker[going], tree[going], before[going]
        owner, arc = np.concatenate(walkers)[::-1], np.concatenate(arcs)[::-1]
        order = np.argsort(owner, kind="stable")
        links = trees.arc_link[kind[owner[order]], np.searchsorted(self._arcs, arc[order])]
        return Routes(pairs, np.bincount(owner, minlength=len(pairs)), links, flow)


@lru_cache(maxsize=4)
def router_for(graph: RoadGraph) -> Router:
    return Router(graph)

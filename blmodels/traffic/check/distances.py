"""The Wardrop check's own cheapest routes, and its multipliers for limits on the flows."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import shortest_path

from blsolvers.assignment.graph import RoadGraph
from blsolvers.backends.highs import Milp
from blsolvers.backends.milp import solve_milp
from blsolvers.problem import Bounds, Budget, Flags, Floats, Ints


@dataclass(frozen=True, eq=False)
class Distances:
    """The least cost from each origin to each node, when the links cost `cost`."""

    graph: RoadGraph
    cost: Floats
    origins: Ints
    table: Floats

    @cached_property
    def pair_cost(self) -> Floats:
        return self.table[np.searchsorted(self.origins, self.graph.origin), self.graph.destination]

    def detours(self, row: int) -> Floats:
        """What taking each link adds to the cheapest way from one origin; infinite if it may not."""
        graph, distance = self.graph, self.table[row]
        usable = open_from(graph, self.origins[row]) & np.isfinite(distance[graph.tail])
        extra = np.full(len(self.cost), np.inf)
        extra[usable] = distance[graph.tail[usable]] + self.cost[usable] - distance[graph.head[usable]]
        return np.maximum(extra, 0)


def open_from(graph: RoadGraph, origin: int) -> Flags:
    """The links that trips from `origin` may use: no zone but their own is left, and that one only once."""
    leaves = graph.through[graph.tail] | (graph.tail == origin)
    return leaves & (graph.through[origin] | (graph.head != origin)) & np.isfinite(graph.free_time)


def find_distances(graph: RoadGraph, cost: Floats) -> Distances:
    """Raises NegativeCycleError if some loop has a negative cost."""
    nodes, origins = len(graph.through), np.unique(graph.origin)
    if not len(origins):
        return Distances(graph, cost, origins, np.empty((0, nodes)))
    # Each origin gets a gate, with copies of its outgoing links. Zones then need no way out.
    is_open = np.isfinite(graph.free_time)
    onward = np.flatnonzero(is_open & graph.through[graph.tail])
    first = np.flatnonzero(is_open & np.isin(graph.tail, origins))
    tails = np.concatenate([graph.tail[onward], nodes + np.searchsorted(origins, graph.tail[first])])
    links, size = np.concatenate([onward, first]), nodes + len(origins)
    # A sparse matrix would add parallel links together, so only the cheapest is kept.
    by_cost = np.argsort(cost[links])
    _, cheapest = np.unique((tails.astype(np.int64) * size + graph.head[links])[by_cost], return_index=True)
    tails, links = tails[by_cost[cheapest]], links[by_cost[cheapest]]
    ends = (tails.astype(np.int32), graph.head[links].astype(np.int32))
    roads = sparse.csr_array((cost[links], ends), shape=(size, size))
    method = "D" if (cost[links] >= 0).all() else "J"
    table = shortest_path(roads, method=method, indices=np.arange(nodes, size))[:, :nodes]
    table[np.arange(len(origins)), origins] = 0.0
    return Distances(graph, cost, origins, table)


def places(graph: RoadGraph, row: Ints, link: Ints, origins: Ints) -> tuple[int, list[Ints]]:
    """Number the (origin, node) places that the flows on `link` from `origins[row]`, and the trips, touch.

    Returns their count, and the place of each flow's tail and head, and of each pair's start and end.
    """
    nodes = len(graph.through)
    flows, pairs = row * nodes, np.searchsorted(origins, graph.origin) * nodes
    keys = [
        flows + graph.tail[link],
        flows + graph.head[link],
        pairs + graph.origin,
        pairs + graph.destination,
    ]
    kept = np.unique(np.concatenate(keys))
    return len(kept), [np.searchsorted(kept, key) for key in keys]


def node_balance(graph: RoadGraph, row: Ints, link: Ints, origins: Ints) -> tuple[sparse.csr_array, Floats]:
    """The matrix that gives the flow in less the flow out at each place, and what that should be."""
    size, (tail, head, start, end) = places(graph, row, link, origins)
    count = len(link)
    entries = (np.repeat([1.0, -1.0], count), (np.concatenate([head, tail]), np.tile(np.arange(count), 2)))
    due = np.bincount(end, graph.demand, size) - np.bincount(start, graph.demand, size)
    return sparse.csr_array(entries, shape=(size, count)), due.astype(float)


def find_multipliers(
    graph: RoadGraph, gradient: Floats, jacobian: Floats, room: Floats, senses: list[str]
) -> Floats | None:
    """The limits' multipliers that leave the least gap: the duals of the problem linearised at the flows.

    Limit `i` holds `derivatives[i] @ flow` within `room[i]`, a range. None if no routing of the trips can.
    """
    origins = np.unique(graph.origin)
    row, link = np.nonzero([open_from(graph, origin) for origin in origins])
    balance, due = node_balance(graph, row, link, origins)
    least = np.where([sense == "<=" for sense in senses], -np.inf, room[:, 0])
    most = np.where([sense == ">=" for sense in senses], np.inf, room[:, 1])
    rows = sparse.vstack([sparse.csc_array(jacobian)[:, link], balance])
    bounds = Bounds(np.zeros(link.size), np.full(link.size, np.inf), np.r_[least, due], np.r_[most, due])
    found = solve_milp(Milp.linear(gradient[link], rows, bounds), Budget())
    if not found.solved:
        return None
    signs = (np.where(np.isinf(least), 0.0, -np.inf), np.where(np.isinf(most), 0.0, np.inf))
    return np.clip(-found.duals[: len(senses)], *signs)

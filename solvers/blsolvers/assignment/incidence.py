"""Which links some paths cross, as matrices with a column for each class and link."""

from functools import cached_property

import numpy as np
from scipy import sparse

from blsolvers.assignment.costs import Costs, Keys
from blsolvers.assignment.curves import Shape
from blsolvers.assignment.path_flows import PathFlows
from blsolvers.problem import Flags, Floats, Ints
from blsolvers.problem.arrays import totals

# An interior-point solver leaves a trace of flow on paths that nobody uses.
_USED_SHARE = 1e-8


def keys_as_floats(keys: Keys) -> Floats:
    """Keys of 42 bits add up exactly, so equal sets of links get equal sums."""
    return (keys >> np.uint64(22)).astype(float)


class Incidence:
    def __init__(self, costs: Costs, paths: PathFlows) -> None:
        self._costs, self._paths, self.pair = costs, paths, paths.pair
        self.trips = totals(self.pair, paths.flow, len(costs.scheme.demand))

    @cached_property
    def is_used(self) -> Flags:
        """Per path. On a straight demand curve, all of a pair's trips can be a trace."""
        costs, size = self._costs, self.trips
        if costs.graph.slope is not None:
            is_line = costs.curves.shape[len(costs.graph.tail) :] == Shape.LINE
            size = np.where(is_line, costs.scheme.demand, size)
        return self._paths.flow > _USED_SHARE * size[self.pair]

    def busiest(self, pairs: Ints) -> Ints:
        """The path of each, which must have one."""
        start, flow = self._paths.pair_start, self._paths.flow
        busiest = start[pairs].astype(int)
        place, other, end = np.arange(len(pairs)), busiest + 1, start[pairs + 1]
        while (is_left := other < end).any():
            place, other, end = place[is_left], other[is_left], end[is_left]
            busiest[place] = np.where(flow[other] > flow[busiest[place]], other, busiest[place])
            other += 1
        return busiest

    def of_paths(self, chosen: Ints) -> sparse.csr_array:
        graph, (start, links) = self._costs.graph, self._paths.links_of(chosen)
        first = len(graph.tail) * graph.pair_class[self.pair[chosen]].astype(np.int32)
        entries = (np.ones(len(links)), links + np.repeat(first, np.diff(start)), start)
        return sparse.csr_array(entries, shape=(len(chosen), self._costs.constant.size))

    def of_busiest(self, pairs: Ints) -> sparse.csr_array:
        """A pair without a route gets an empty row."""
        has_route = np.diff(self._paths.pair_start)[pairs] > 0
        rows = self.of_paths(self.busiest(pairs[has_route]))
        start = rows.indptr[np.r_[0, np.cumsum(has_route)]]
        return sparse.csr_array((rows.data, rows.indices, start), shape=(len(pairs), rows.shape[1]))

    def swapped(self) -> Ints:
        """Two rows of used paths, with a column for each different way of moving a trip between two."""
        paths, pair, used = self._paths, self.pair, np.flatnonzero(self.is_used)
        is_same = pair[used[1:]] == pair[used[:-1]]
        ends = np.array([used[:-1][is_same], used[1:][is_same]])
        kinds, keys = self._costs.graph.pair_class[pair[ends[0]]], keys_as_floats(self._costs.keys)
        one, other = paths.totals(ends.ravel(), keys, np.tile(kinds, 2)).reshape(2, -1)
        return ends[:, np.unique(abs(one - other), return_index=True)[1]]

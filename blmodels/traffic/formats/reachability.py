"""Finds the pairs that no route joins, and the nodes that none can pass."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, connected_components

from blsolvers.assignment.graph import RoadGraph
from blsolvers.problem import Flags, Ints


def unroutable(graph: RoadGraph) -> Flags:
    """Per pair: is there no route over open links that passes only through `through` nodes?"""
    count = len(graph.through)
    # Links leave a zone from a copy of it that nothing enters, so no route passes through one.
    departure = np.arange(count) + np.where(graph.through, 0, count)
    is_open = graph.free_time != np.inf  # a wrong time is another fault
    tail, head = departure[graph.tail[is_open]], graph.head[is_open]
    # A city is mostly one strong component, so searches among the components are short.
    parts, part = connected_components(_adjacency(tail, head, 2 * count), connection="strong")
    among_parts = _adjacency(part[tail], part[head], parts)
    start, end = part[departure[graph.origin]], part[graph.destination]
    lost = start != end
    doubtful = np.flatnonzero(lost)
    doubtful = doubtful[np.argsort(start[doubtful], kind="stable")]
    for pairs in np.split(doubtful, np.flatnonzero(np.diff(start[doubtful])) + 1):
        if len(pairs):
            reached = np.zeros(parts, dtype=bool)
            reached[breadth_first_order(among_parts, start[pairs[0]], return_predecessors=False)] = True
            lost[pairs] = ~reached[end[pairs]]
    return lost


def can_be_passed(tail: Ints, head: Ints) -> Flags:
    """Per node: can a route enter it from one node, and leave it for another?"""
    count, is_loop = max(tail.max(), head.max()) + 1, tail == head
    ahead = _adjacency(tail[~is_loop], head[~is_loop], count)
    ways_out, ways_in, neighbours = (np.diff(one.tocsr().indptr) for one in (ahead, ahead.T, ahead + ahead.T))
    return (ways_in > 0) & (ways_out > 0) & (neighbours > 1)


def _adjacency(tail: Ints, head: Ints, count: int) -> csr_array:
    return csr_array(
        (np.ones(len(tail)), (tail.astype(np.int32), head.astype(np.int32))), shape=(count, count)
    )

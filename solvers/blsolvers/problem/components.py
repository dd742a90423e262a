"""What is connected to what."""

from collections.abc import Iterable

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from blsolvers.problem.arrays import Ints


def linked(size: int, memberships: Iterable[tuple[Ints, Ints]]) -> tuple[int, Ints]:
    """The number of connected sets of `size` items, and each item's set.

    A membership has groups, and items that belong to them. Negative numbers stand for none.
    """
    groups, items, count = [np.empty(0, dtype=int)], [np.empty(0, dtype=int)], size
    for group, item in memberships:
        is_real = (group >= 0) & (item >= 0)
        groups.append(count + group[is_real])
        items.append(item[is_real])
        count += group.max(initial=-1) + 1
    ends = np.concatenate(groups), np.concatenate(items)
    graph = sparse.csr_array((np.ones(ends[0].size), ends), (count, count))
    found, label = np.unique(connected_components(graph, directed=False)[1][:size], return_inverse=True)
    return found.size, label

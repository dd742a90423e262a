"""Paths and their flows, stored so that those from one origin share their common beginnings."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from blsolvers.problem import Floats, Ints

# Unsigned, because Numba tests every signed index for being negative.
Indices = NDArray[np.uint32]
_MOST_WITHOUT_NUMBA = 5000  # paths to walk; a small network should not wait for it to load


class PathFlows(NamedTuple):
    """Pair `k` owns paths `pair_start[k]:pair_start[k + 1]`: those in use, and a cheapest route.

    Path `p` carries `flow[p]` vehicles and ends with step `last_step[p]`. Step `s` crosses `link[s]`, and
    follows step `s - back[s]` unless `back[s]` is 0. The steps of one class and origin stand together, in
    the order of the pairs, and each is on some path. A region has a tenth as many as its paths have links.
    """

    pair_start: Indices
    last_step: Indices
    flow: Floats
    link: Indices
    back: Indices

    @classmethod
    def none(cls, pairs: int) -> "PathFlows":
        nothing = np.empty(0, np.uint32)
        return cls(np.zeros(pairs + 1, np.uint32), nothing, np.empty(0), nothing, nothing)

    @classmethod
    def written_out(cls, pair_start: Ints, link_start: Ints, links: Ints, flow: Floats) -> "PathFlows":
        """Where path `p` is `links[link_start[p]:link_start[p + 1]]`."""
        back = np.ones(len(links), np.uint32)
        back[link_start[:-1]] = 0
        last_step = (link_start[1:] - 1).astype(np.uint32)
        return cls(pair_start.astype(np.uint32), last_step, flow, links.astype(np.uint32), back)

    @property
    def pair(self) -> Ints:
        """The pair of each path."""
        return np.repeat(np.arange(len(self.pair_start) - 1), np.diff(self.pair_start))

    def backwards(self, paths: Ints) -> Iterator[tuple[Ints, Indices]]:
        """Each time, the places in `paths` of those that go one step further back, and that step's links."""
        place, step = np.arange(len(paths)), self.last_step[paths].astype(np.intp)
        while len(step):
            yield place, self.link[step]
            back = self.back[step]
            step -= back
            if not back.all():
                going = back > 0
                place, step = place[going], step[going]

    def totals(self, paths: Ints, per_link: Floats, row: Ints) -> Floats:
        """The sum along each of these paths, of its own row of a table with a column for each link."""
        if len(paths) > _MOST_WITHOUT_NUMBA:
            from blsolvers.assignment.walking import sums_along

            return sums_along(self.last_step[paths], self.link, self.back, per_link, row)
        totals = np.zeros(len(paths))
        for place, links in self.backwards(paths):
            totals[place] += per_link[row[place], links]
        return totals

    def links_of(self, paths: Ints) -> tuple[Ints, Ints]:
        """Where each of these paths starts in a list of their links in travel order, and that list."""
        walked, start = list(self.backwards(paths)), np.zeros(len(paths) + 1, np.int64)
        for place, _ in walked:
            start[place + 1] += 1
        np.cumsum(start, out=start)
        links = np.empty(start[-1], np.int32)
        for steps, (place, crossed) in enumerate(walked, start=1):
            links[start[place + 1] - steps] = crossed
        return start, links

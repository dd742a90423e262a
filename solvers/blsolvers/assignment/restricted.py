"""The Beckmann programme over a given set of paths, made as small as it can be."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.sparse import csc_array

from blsolvers.assignment.graph import RoadGraph
from blsolvers.assignment.routes import Routes, spans, starts_of
from blsolvers.problem import Budget, Floats, Ints

# A master scales its objective to make the total cost paid this much, so that tolerances are relative.
TOTAL_COST = 1e4


@dataclass(frozen=True, eq=False)
class LinkCosts:
    """A link costs `constant + delay * (flow / capacity) ** power`. Closed links, never used, cost 0."""

    constant: Floats
    delay: Floats
    capacity: Floats
    power: Floats

    @classmethod
    def of(cls, graph: RoadGraph, toll: Floats, added: Floats) -> "LinkCosts":
        is_open = np.isfinite(graph.free_time)
        delay = np.where(is_open, graph.delay, 0.0)
        return cls(
            np.where(is_open, graph.free_time + graph.fixed_cost + toll, 0.0),
            delay,
            np.where(delay > 0, graph.capacity + added, 1.0),
            np.where(delay > 0, graph.power, 1.0),
        )

    def at(self, flow: Floats) -> Floats:
        return self.constant + self.delay * (flow / self.capacity) ** self.power

    def beckmann(self, flow: Floats) -> float:
        congestion = self.delay * (flow / self.capacity) ** self.power
        return float(flow @ (self.constant + congestion / (self.power + 1)))

    def on(self, links: Ints) -> "LinkCosts":
        return LinkCosts(self.constant[links], self.delay[links], self.capacity[links], self.power[links])


@lru_cache(maxsize=4)
def _link_marks(links: int) -> Ints:
    """Random numbers whose sum along a path identifies it, small enough never to overflow."""
    return np.random.default_rng(0).integers(2**48, size=links)


class Choices:
    """What is left to decide once the paths are given.

    A pair with one path has no choice, and links on all of a pair's paths do not bear on its choice.
    Pairs whose paths differ by the same stretches of road face the same choice, and share it. Choice `c`
    splits `demand[c]` over the options `start[c]:start[c + 1]`, and the flow on `links` is
    `fixed_flow + incidence @ (the flow on each option)`.
    """

    def __init__(self, routes: Routes, demand: Floats, link_count: int) -> None:
        self._routes, self._pair_demand = routes, demand
        mark = routes.totals(_link_marks(link_count))
        free = np.flatnonzero(np.bincount(routes.pair)[routes.pair] > 1)
        self._free = free = free[np.lexsort((mark[free], routes.pair[free]))]
        pairs, first, size = np.unique(routes.pair[free], return_index=True, return_counts=True)

        # Shared links cancel in a difference of marks; squaring (modulo 2**64) keeps the options apart.
        difference = (mark[free] - np.repeat(mark[free[first]], size)).astype(np.uint64)
        kind = np.add.reduceat(difference * difference + difference, first)
        _, example, choice_of_pair = np.unique(kind, return_index=True, return_inverse=True)
        self.start = starts_of(size[example])
        self.choice = np.repeat(np.arange(len(example)), size[example])  # per option
        self.demand = np.bincount(choice_of_pair, demand[pairs])
        self._option = spans(self.start[choice_of_pair], size)  # per free path
        option_flow = np.bincount(self._option, routes.flow[free])
        self.shares = option_flow / self.demand[self.choice]

        options = routes.take(free[spans(first[example], size[example])])
        self.links, self.incidence = self._differing_links(options, link_count)
        moving = self.incidence @ option_flow
        self.fixed_flow = np.maximum(routes.link_flow(link_count)[self.links] - moving, 0.0)

    def _differing_links(self, options: Routes, link_count: int) -> tuple[Ints, csc_array]:
        option = np.repeat(np.arange(len(self.choice)), options.length)
        choice = self.choice[option]
        _, entry, uses = np.unique(
            choice * link_count + options.links, return_inverse=True, return_counts=True
        )
        differs = uses[entry] < np.diff(self.start)[choice]
        links, row = np.unique(options.links[differs], return_inverse=True)
        column = option[differs]
        columns = starts_of(np.bincount(column, minlength=len(self.choice)))
        entries = (np.ones(len(row)), row[np.lexsort((row, column))], columns)
        return links, csc_array(entries, shape=(len(links), len(self.choice)))

    def link_flow(self, shares: Floats) -> Floats:
        return self.fixed_flow + self.incidence @ (shares * self.demand[self.choice])

    def least(self, per_option: Floats) -> Floats:
        """The least value in each choice."""
        return np.minimum.reduceat(per_option, self.start[:-1])

    def routes_with(self, shares: Floats) -> Routes:
        """The paths with each choice's trips split in proportion to `shares`."""
        shares = shares / np.bincount(self.choice, shares)[self.choice]
        flow = self._routes.flow.copy()
        flow[self._free] = shares[self._option] * self._pair_demand[self._routes.pair[self._free]]
        return replace(self._routes, flow=flow)


# Given the choices, the costs of their links and the total cost now paid, the equilibrium shares.
Master = Callable[[Choices, LinkCosts, float, Budget], Floats]

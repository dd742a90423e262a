"""The Beckmann programme over a given set of paths, made as small as it can be."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array

from blsolvers.assignment.costs import Costs
from blsolvers.assignment.curves import Curves
from blsolvers.assignment.routes import Routes, spans, starts_of
from blsolvers.problem import Budget, Flags, Floats, Ints, finite
from blsolvers.problem.arrays import totals

# A master scales its objective to make the total cost paid this much, so that tolerances are relative.
TOTAL_COST = 1e4


class LinkCosts(NamedTuple):
    """A link costs its constant and what its curve adds."""

    constant: Floats
    curves: Curves

    def at(self, flow: Floats) -> Floats:
        return self.constant + self.curves.at(flow).cost

    def on(self, links: Ints) -> "LinkCosts":
        return LinkCosts(self.constant[links], self.curves.on(links))


def as_one_class(routes: Routes, costs: Costs) -> tuple[Routes, LinkCosts, Flags]:
    """The same choice, for one class and fixed trips, in car equivalents. The flags mark the given routes.

    What a class pays besides the wait is a link of its own, in series. So is an elastic pair's demand
    curve; those who do not travel take a route of one free link.
    """
    graph, demand, curves = costs.graph, costs.scheme.demand, len(costs.table)
    links, constant = len(graph.tail), finite(costs.constant).ravel()
    if graph.class_count == 1 and graph.slope is None:
        in_cars = replace(routes, flow=routes.flow * graph.classes.pce[0])
        return in_cars, LinkCosts(constant, costs.curves), np.ones(len(routes.pair), bool)
    path = np.repeat(np.arange(len(routes.pair)), routes.length)
    own = costs.twin[graph.pair_class[routes.pair[path]], routes.links] * links + routes.links
    elastic, free_link = np.flatnonzero(graph.is_elastic[routes.pair]), curves + len(constant)
    owner = np.concatenate([path, path, elastic])
    crossed = np.concatenate([routes.links, curves + own, links + routes.pair[elastic]])
    wide = Routes(routes.pair, np.bincount(owner), crossed[np.argsort(owner, kind="stable")], routes.flow)
    pairs = np.unique(routes.pair[elastic])
    at_home = np.maximum(demand - totals(routes.pair, routes.flow, len(demand)), 0)[pairs]
    wide = wide.joined(Routes(pairs, np.ones_like(pairs), np.full_like(pairs, free_link), at_home))
    table = np.concatenate([costs.table, np.zeros((len(constant) + 1, costs.table.shape[1]))])
    return (
        replace(wide, flow=wide.flow * graph.classes.pce[graph.pair_class[wide.pair]]),
        LinkCosts(np.r_[np.zeros(curves), constant, 0.0], Curves(*table.T)),
        wide.links[starts_of(wide.length)[:-1]] != free_link,
    )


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
        keys = choice * link_count + options.links
        _, entry, uses = np.unique(keys, return_inverse=True, return_counts=True)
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

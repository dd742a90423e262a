"""A road network and an equilibrium on it, as arrays. Nothing here needs Numba."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from blsolvers.problem import Budget, Flags, Floats, Ints


@dataclass(frozen=True, eq=False)
class RoadGraph:
    """A link's time is `free_time + delay * (flow / (capacity + added)) ** power`.

    Drivers minimise time + fixed_cost + toll. Where `delay` is 0 the time is constant, whatever the
    capacity and power. A closed link has infinite `free_time` and never carries flow.
    """

    tail: Ints  # per link; nodes are numbered from 0 without gaps
    head: Ints
    free_time: Floats
    delay: Floats
    capacity: Floats  # positive on every link
    power: Floats  # positive on every link
    fixed_cost: Floats
    through: Flags  # per node: may a path pass through it?
    origin: Ints  # per pair, sorted by origin; every pair has a route, and two different ends
    destination: Ints
    demand: Floats  # positive

    def with_marginal_costs(self) -> "RoadGraph":
        """The graph whose user equilibrium has the least total time on this one."""
        return replace(self, delay=self.delay * (self.power + 1), fixed_cost=self.fixed_cost * 0)


@dataclass(frozen=True, eq=False)
class PathFlows:
    """Pair `k` owns paths `pair_start[k]:pair_start[k + 1]`.

    Path `p` carries `flow[p]` over `links[link_start[p]:link_start[p + 1]]`, in travel order.
    """

    pair_start: Ints
    link_start: Ints
    links: Ints
    flow: Floats


@dataclass(frozen=True, eq=False)
class Equilibrium:
    flow: Floats  # per link
    paths: PathFlows
    pair_cost: Floats  # the cheapest route's cost, per pair
    beckmann: float
    relative_gap: float  # (cost paid - cost on cheapest routes) / cost paid
    converged: bool


class Assigner(Protocol):
    """Finds an equilibrium. The result depends on the arguments alone, and `start` is left as it was."""

    def __call__(
        self,
        graph: RoadGraph,
        toll: Floats,
        added: Floats,
        start: PathFlows | None,
        gap: float,
        budget: Budget,
    ) -> Equilibrium: ...


def link_keys(links: int) -> NDArray[np.uint64]:
    """Random keys, whose sum identifies a set of links."""
    return np.random.PCG64(0).random_raw(links)

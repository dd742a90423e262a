"""A road network, what the leader does to it, and an equilibrium on it, as arrays. None needs Numba."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from blsolvers.assignment.path_flows import PathFlows
from blsolvers.problem import Budget, Flags, Floats, Ints

MOST_PAIRS_FOR_IPOPT = 1000


class Curve(IntEnum):
    """How a link's time grows with its load, which is flow / (capacity + added)."""

    BPR = 0  # by delay * load ** power
    CONICAL = 1  # Spiess's, by `delay` at a load of 1; `power` is its alpha
    AKCELIK = 2  # `delay` is a quarter of the period, and `power` the delay parameter


class Classes(NamedTuple):
    """Kinds of vehicles. They share the congestion, and each has its own pairs."""

    first_pair: Ints
    value_of_time: Floats
    pce: Floats  # the cars that one vehicle counts as
    extra_cost: Floats  # per class and link, or one 0 for all; infinite where the class is barred


ONE_CLASS = Classes(np.zeros(1, int), np.ones(1), np.ones(1), np.zeros((1, 1)))


@dataclass(frozen=True, eq=False)
class RoadGraph:
    """A link's time is `free_time` and a wait that follows its curve. Flows are in car equivalents.

    Drivers minimise time + fixed_cost + their class's extra cost + toll / value of time. Where `delay` is 0
    the time is constant, whatever the capacity and power. A closed link has infinite `free_time`.
    """

    tail: Ints  # per link; nodes are numbered from 0 without gaps
    head: Ints
    free_time: Floats
    delay: Floats
    capacity: Floats  # positive on every link
    power: Floats  # positive on every link
    fixed_cost: Floats
    through: Flags  # per node: may a path pass through it?
    origin: Ints  # per pair of one class, sorted by class and then by origin; its two ends differ
    destination: Ints
    demand: Floats  # the trips, if they cost nothing
    curve: Ints | None = None  # per link; None if all are BPR
    classes: Classes = ONE_CLASS
    # Per pair, with None for fixed trips: there are max(0, demand - slope * cost) * exp(-decay * cost).
    slope: Floats | None = None
    decay: Floats | None = None  # 0 wherever `slope` is not
    is_marginal: bool = False  # drivers also pay for the wait that they cause

    @property
    def class_count(self) -> int:
        return len(self.classes.pce)

    @cached_property
    def pair_class(self) -> Ints:
        pair_class = np.zeros(len(self.demand), np.uint16)
        for kind in range(1, self.class_count):
            pair_class[self.pairs_of(kind)] = kind
        return pair_class

    @property
    def free_cost(self) -> Floats:
        """Per class and link, with no flow and no toll."""
        return self.free_time + self.fixed_cost + self.classes.extra_cost

    def pairs_of(self, kind: int) -> slice:
        ends = [*self.classes.first_pair.tolist(), len(self.demand)]
        return slice(ends[kind], ends[kind + 1])

    def roads_of(self, kind: int, is_open: Flags | bool = True) -> "RoadGraph":
        """The links that a class may use, and its pairs, as if it were alone and its trips were fixed."""
        own = self.pairs_of(kind)
        free_time = np.where(is_open & (self.classes.extra_cost[kind] != np.inf), self.free_time, np.inf)
        pairs = replace(self, origin=self.origin[own], destination=self.destination[own], slope=None)
        return replace(pairs, demand=self.demand[own], free_time=free_time, classes=ONE_CLASS, decay=None)

    @cached_property
    def is_elastic(self) -> Flags:
        if self.slope is None or self.decay is None:
            return np.zeros(len(self.demand), bool)
        return (self.slope > 0) | (self.decay > 0)

    @cached_property
    def tree_pairs(self) -> Ints:
        """Where the pairs of each class and origin begin, and where the last ones end."""
        origin, kind, is_border = self.origin, self.pair_class, np.ones(len(self.demand) + 1, bool)
        is_border[1:-1] = (origin[1:] != origin[:-1]) | (kind[1:] != kind[:-1])
        return np.flatnonzero(is_border)


class Scheme(NamedTuple):
    """All that the leader can change."""

    toll: Floats  # per class and link
    added: Floats
    is_open: Flags
    demand: Floats

    @classmethod
    def nothing(cls, graph: RoadGraph) -> "Scheme":
        links = len(graph.tail)
        return cls(np.zeros((graph.class_count, links)), np.zeros(links), np.ones(links, bool), graph.demand)


@dataclass(frozen=True, eq=False)
class Equilibrium:
    flow: Floats  # per link
    class_flow: Floats  # vehicles, per class and link
    trips: Floats  # per pair
    paths: PathFlows
    link_cost: Floats  # per class and link
    pair_cost: Floats  # of the cheapest route; infinite if there is none
    relative_gap: float
    converged: bool
    stranded: float = 0.0  # fixed trips that have no route


Watch = Callable[[Floats, Floats, Floats, float], bool]  # of the class flows, trips, pairs' costs and gap


class Assigner(Protocol):
    """Finds an equilibrium. The result depends on the arguments alone, and `start` is left as it was.

    It gives up as soon as `is_enough` says so. That is shown the flows so far, with the latest costs and gap.
    """

    def __call__(
        self,
        graph: RoadGraph,
        scheme: Scheme,
        start: PathFlows | None,
        gap: float,
        budget: Budget,
        is_enough: Watch | None = None,
    ) -> Equilibrium: ...


def no_equilibrium(graph: RoadGraph, stranded: float = 0.0) -> Equilibrium:
    pairs, flow = len(graph.demand), np.zeros((graph.class_count, len(graph.tail)))
    unknown = np.full(pairs, np.nan)
    return Equilibrium(flow[0], flow, unknown, PathFlows.none(pairs), flow, unknown, np.inf, False, stranded)

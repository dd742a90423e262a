"""What drivers pay on a graph under one scheme, how many travel, and how far flows are from equilibrium."""

import math
from functools import cached_property, lru_cache
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from blsolvers.assignment.curves import Curves, demand_curves, road_curves
from blsolvers.assignment.graph import RoadGraph, Scheme
from blsolvers.problem import Floats, Ints, finite

Keys = NDArray[np.uint64]
_LEAST_TRIPS = 1e-4  # of the demand; nearer to the price at which nobody travels, rounding decides


class Costs:
    """A class pays `constant[class, link]`, which is infinite where it may not go, and the link's wait."""

    @np.errstate(all="ignore")
    def __init__(self, graph: RoadGraph, scheme: Scheme) -> None:
        self.graph, self.scheme, classes = graph, scheme, graph.classes
        usual = np.where(scheme.is_open, graph.free_time + graph.fixed_cost, np.inf)
        self.constant = usual + classes.extra_cost + scheme.toll / classes.value_of_time[:, None]
        # Each link's curve; then each pair's, if any is elastic.
        self.table = road_curves(graph, scheme.added) if scheme.added.any() else _usual_curves(graph)
        if graph.slope is not None:
            self.table = np.concatenate([self.table, demand_curves(graph, scheme.demand)])
        self.curves = Curves(*self.table.T)
        self.waits = self.curves.on(slice(len(usual))) if graph.slope is not None else self.curves

    @property
    def are_valid(self) -> bool:
        """False if a cost is negative or undefined, a capacity is gone, or trips are negative."""
        signed = (self.constant, self.curves.rate, self.scheme.demand)
        return all(part.min(initial=0) >= 0 for part in signed) and math.isfinite(self.table.sum())

    @cached_property
    def twin(self) -> Ints:
        """Per class and link, the first class that pays the same there."""
        return np.array([np.argmax(self.constant == own, axis=0) for own in self.constant])

    @cached_property
    def keys(self) -> Keys:
        """Random numbers per class and link, whose sum tells a set of links and what they cost."""
        keys = _random_keys(*self.constant.shape)
        return keys if len(keys) == 1 else np.take_along_axis(keys, self.twin, axis=0)

    def flow_of(self, class_flow: Floats, trips: Floats) -> Floats:
        """On each of `curves`."""
        graph = self.graph
        flow = graph.classes.pce.dot(class_flow)
        return flow if graph.slope is None else np.append(flow, graph.classes.pce[graph.pair_class] * trips)

    def beckmann(self, class_flow: Floats, trips: Floats) -> float:
        constant = self.graph.classes.pce @ (finite(self.constant) * class_flow).sum(axis=1)
        return float(constant + self.curves.at(self.flow_of(class_flow, trips)).integral.sum())

    def trips_at(self, pair_cost: Floats) -> Floats:
        graph, demand = self.graph, self.scheme.demand
        if graph.slope is None or graph.decay is None:
            return demand
        cost = finite(pair_cost)
        trips = np.maximum(demand - graph.slope * cost, 0) * np.exp(-graph.decay * cost)
        return np.where(np.isinf(pair_cost) & graph.is_elastic, 0.0, trips)

    def stranded(self, pair_cost: Floats) -> float:
        lost = np.isinf(pair_cost)
        return float(self.trips_at(pair_cost)[lost].sum()) if lost.any() else 0.0

    def relative_gap(self, excess: float, paid: float, trips: Floats, pair_cost: Floats) -> float:
        """The share of what is paid that exceeds the cheapest routes, plus that of the misplaced trips."""
        gap = excess / paid if paid else 0.0
        if self.graph.slope is None:
            return gap
        misplaced = abs(trips - self.trips_at(pair_cost)).sum()
        return gap + float(misplaced and misplaced / (trips.sum() + _LEAST_TRIPS * self.scheme.demand.sum()))


_curves: WeakKeyDictionary[RoadGraph, Floats] = WeakKeyDictionary()


def _usual_curves(graph: RoadGraph) -> Floats:
    if (table := _curves.get(graph)) is None:
        table = _curves[graph] = road_curves(graph, np.zeros(len(graph.tail)))
    return table


@lru_cache(maxsize=4)
def _random_keys(classes: int, links: int) -> Keys:
    return np.random.PCG64(0).random_raw((classes, links))

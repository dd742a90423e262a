"""What planners measure an equilibrium by, and the flows that are best by each measure."""

from dataclasses import replace
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from blsolvers.assignment.costs import Costs
from blsolvers.assignment.graph import RoadGraph
from blsolvers.problem import Floats, finite


class Measure(StrEnum):
    TOTAL_TIME = "total_time"
    WEIGHTED_TIME = "weighted_time"  # by each class's value of time
    WELFARE = "welfare"

    @property
    def sign(self) -> float:
        """The measure times this is minimised."""
        return -1.0 if self is Measure.WELFARE else 1.0


def measured(costs: Costs, class_flow: Floats, trips: Floats) -> dict[str, float]:
    """Each `Measure`, the revenue and the users' surplus."""
    graph, (_, value, pce, extra_cost) = costs.graph, costs.graph.classes
    time = class_flow @ (finite(graph.free_time) + costs.waits.at(pce @ class_flow).cost)
    fixed = (class_flow * finite(graph.fixed_cost + extra_cost)).sum(axis=1)
    welfare, revenue = -value @ (time + fixed), (class_flow * costs.scheme.toll).sum()
    if graph.slope is not None:
        curves = costs.curves.on(slice(len(graph.tail), None))
        worth = np.where(trips > 0, curves.at(pce[graph.pair_class] * trips).integral, 0.0)
        welfare -= (value / pce)[graph.pair_class] @ worth
    totals = dict(zip(Measure, (time.sum(), value @ time, welfare), strict=True))
    money = {"revenue": revenue, "surplus": welfare - revenue}
    return {str(name): float(total) for name, total in (totals | money).items()}


class SystemOptimum(NamedTuple):
    """A graph whose untolled equilibrium bounds a measure, by `weight` times its Beckmann value."""

    graph: RoadGraph
    weight: float
    is_attained: bool  # by the flows of that equilibrium


def system_optimum(graph: RoadGraph, measure: Measure | None) -> SystemOptimum:
    """For this measure, or else the time or welfare of car equivalents. Elastic trips need welfare.

    Where classes count unequally per car equivalent, the measure is not convex. All waits then count as
    little as those of the class that counts least.
    """
    classes = graph.classes
    per_vehicle = {None: classes.pce, Measure.TOTAL_TIME: np.ones(graph.class_count)}
    weights = per_vehicle.get(measure, classes.value_of_time) / classes.pce
    ratio = weights / weights.min()
    counts_fixed = measure is Measure.WELFARE or graph.slope is not None
    fixed = np.where(np.isinf(classes.extra_cost) | counts_fixed, graph.fixed_cost + classes.extra_cost, 0.0)
    extra_cost = ratio[:, None] * fixed + (ratio[:, None] - 1) * finite(graph.free_time)
    of_pairs = ratio[graph.pair_class]
    slope, decay = (None if own is None else own / of_pairs for own in (graph.slope, graph.decay))
    marginal = replace(graph, fixed_cost=np.zeros(len(graph.tail)), slope=slope, decay=decay)
    marginal = replace(marginal, classes=classes._replace(extra_cost=extra_cost), is_marginal=True)
    return SystemOptimum(marginal, float(weights.min()), bool(ratio.max() < 1 + 1e-12))


def marginal_cost_tolls(costs: Costs, class_flow: Floats) -> Floats:
    """Per class and link: what one vehicle costs the others, less what it pays that the measure ignores."""
    graph, (_, value, pce, extra_cost) = costs.graph, costs.graph.classes
    flow = pce @ class_flow
    caused = np.outer(pce, np.where(flow > 0, costs.waits.at(flow).slope, 0.0) * (value @ class_flow))
    return caused - value[:, None] * finite(graph.fixed_cost + extra_cost) * (graph.slope is None)

"""Checks the trips against their demand curves, and the costs that the leader sees against the routes."""

from collections.abc import Mapping

import numpy as np
from pyomo.core.base import VarData

from blmodels.certify.certificate import Residual
from blmodels.traffic.check.distances import find_distances
from blmodels.traffic.check.findings import Findings, worst
from blmodels.traffic.check.flows import FEWEST_TRIPS, Flows
from blsolvers.problem import Floats, finite


def check_pairs(
    flows: Flows,
    cost: Floats,
    seen: Mapping[int, VarData],
    tolerance: float,
    solved_gap: float,
    findings: Findings,
) -> float:
    """`cost` is of each pair's cheapest route. Returns what the right trips would gain on the objective."""
    graph = flows.block.network.graph
    if graph.slope is None and not seen:
        return 0.0
    least, most = (_costs_with_error(flows, sign) for sign in (-1, 1)) if not flows.bodies else (cost, cost)
    if seen:
        pairs, variables = list(seen), list(seen.values())
        given = np.array([np.nan if one.value is None else one.value for one in variables])
        with np.errstate(invalid="ignore"):
            error = np.where(given == cost[pairs], 0.0, np.nan_to_num(abs(given - cost[pairs]), nan=np.inf))
        typical = abs(finite(cost)).mean() or 1.0
        allowed = (finite(most) - finite(least) + tolerance * (abs(finite(cost)) + typical))[pairs]
        for i in worst(error, allowed):
            findings.add(
                Residual(variables[i].name, "cost", float(error[i]), float(allowed[i])),
                f"{variables[i].name} is {given[i]:.8g}, but the cheapest route costs {cost[pairs[i]]:.8g}.",
            )
    if graph.slope is None:
        return 0.0
    due, trips = _trips_at(flows, cost), list(flows.block._own_by_class("trips").values())
    size = due + FEWEST_TRIPS * flows.demand
    allowed = _trips_at(flows, least) - _trips_at(flows, most) + solved_gap * size.sum()
    allowed += tolerance * (size + (size.mean() or 1.0))
    for k in worst(error := abs(flows.trips - due), allowed):
        findings.add(
            Residual(trips[k].name, "demand", float(error[k]), float(allowed[k])),
            f"{trips[k].name} is {flows.trips[k]:.8g}, but a cost of {cost[k]:.6g} calls for {due[k]:.8g}.",
        )
    travel = (graph.classes.pce[graph.pair_class] * graph.is_elastic * finite(cost)) @ (flows.trips - due)
    return max(flows.objective() - flows.objective(due) + float(travel), 0.0)


def _costs_with_error(flows: Flows, sign: float) -> Floats:
    """The costs of the cheapest routes, if all the flows were off by as much as they may be."""
    link_costs = flows.link_costs(np.maximum(flows.total.flow + sign * flows.total.allowed, 0))
    each = zip(flows.classes, np.maximum(link_costs, 0), strict=True)
    return np.concatenate([find_distances(load.graph, cost).pair_cost for load, cost in each])


def _trips_at(flows: Flows, cost: Floats) -> Floats:
    graph, trips = flows.block.network.graph, flows.demand.copy()
    assert graph.slope is not None
    assert graph.decay is not None
    linear, decaying = graph.slope > 0, graph.decay > 0
    trips[linear] = np.maximum(trips[linear] - graph.slope[linear] * cost[linear], 0)
    trips[decaying] *= np.exp(-graph.decay[decaying] * cost[decaying])
    return trips

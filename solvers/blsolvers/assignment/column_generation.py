"""The user equilibrium by column generation: solve over some paths, add the cheaper ones, repeat."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from blsolvers.assignment.costs import Costs
from blsolvers.assignment.graph import Equilibrium, RoadGraph, Scheme, Watch, no_equilibrium
from blsolvers.assignment.path_flows import PathFlows
from blsolvers.assignment.restricted import Choices, Master, as_one_class
from blsolvers.assignment.restricted_ipopt import solve_with_ipopt
from blsolvers.assignment.routes import Router, Routes, Trees, router_for
from blsolvers.problem import Budget, Floats, finite
from blsolvers.problem.arrays import totals
from blsolvers.problem.tolerances import NOISE

_MOST_ROUNDS = 200
_MOST_IDLE_ROUNDS = 4  # rounds that lower neither the objective nor the gap
_TRACE = 1e-4  # a larger share is real flow, whatever it costs


def assign(
    graph: RoadGraph,
    scheme: Scheme,
    start: PathFlows | None,
    gap: float,
    budget: Budget,
    is_enough: Watch | None = None,
    master: Master = solve_with_ipopt,
) -> Equilibrium:
    """An Assigner. The gap is measured on the whole network, so `master` is never taken at its word."""
    if not (costs := Costs(graph, scheme)).are_valid:
        return no_equilibrium(graph)
    router, pairs, pce = router_for(graph), len(graph.demand), graph.classes.pce
    routes = _first_routes(costs, start, router)
    least_objective = least_gap = math.inf
    idle = 0
    for rounds in range(_MOST_ROUNDS + 1):
        budget.seconds_left()
        class_flow = routes.by_class(graph).link_flow(costs.constant.size).reshape(costs.constant.shape)
        trips = totals(routes.pair, routes.flow, pairs)
        wait = costs.waits.at(pce @ class_flow).cost
        if not np.isfinite(wait).all():
            return no_equilibrium(graph)
        cost, objective = costs.constant + wait, costs.beckmann(class_flow, trips)
        trees = router.grow(cost)
        if stranded := costs.stranded(trees.pair_cost):
            return no_equilibrium(graph, stranded)
        paid, cheapest = float(pce @ (finite(cost) * class_flow).sum(axis=1)), finite(trees.pair_cost)
        excess = max(paid - float((pce[graph.pair_class] * trips) @ cheapest), 0.0)
        reached = costs.relative_gap(excess, paid, trips, trees.pair_cost)
        idle = 0 if objective < least_objective or reached < least_gap else idle + 1
        least_objective, least_gap = min(least_objective, objective), min(least_gap, reached)
        if reached <= gap or idle == _MOST_IDLE_ROUNDS or rounds == _MOST_ROUNDS:
            break
        if is_enough is not None and is_enough(class_flow, trips, trees.pair_cost, reached):
            return no_equilibrium(graph)
        candidates = with_cheaper_routes(routes, graph, cost, trees)
        if len(candidates.pair) == len(routes.pair):  # only precision is lacking, and unused paths cost some
            candidates = with_cheaper_routes(candidates.used(), graph, cost, trees)
        size = max(paid, float(costs.trips_at(trees.pair_cost) @ cheapest)) or 1.0
        routes = _balanced(candidates, costs, master, size, budget)
    paths = with_cheaper_routes(routes.used(), graph, cost, trees).pack(pairs)
    flow = pce @ class_flow
    return Equilibrium(flow, class_flow, trips, paths, cost, trees.pair_cost, reached, reached <= gap)


def _first_routes(costs: Costs, start: PathFlows | None, router: Router) -> Routes:
    """The start's open routes, with the scheme's trips; and for other pairs the best at no flow."""
    graph, demand = costs.graph, costs.scheme.demand
    routes = Routes.none() if start is None else Routes.unpack(start)
    is_open = np.isfinite(routes.by_class(graph).totals(costs.constant.ravel()))
    if not (is_kept := is_open & (routes.flow > 0)).all():
        routes = routes.take(np.flatnonzero(is_kept))
    carried = totals(routes.pair, routes.flow, len(demand))
    wanted = np.where(graph.is_elastic, np.minimum(carried, demand), demand)
    routes = replace(routes, flow=routes.flow * (wanted[routes.pair] / carried[routes.pair]))
    if carried.all():
        return routes
    trees = router.grow(costs.constant)
    lacking = np.flatnonzero((carried == 0) & np.isfinite(trees.pair_cost))
    return routes.joined(router.trace(trees, lacking, costs.trips_at(trees.pair_cost)[lacking]))


def _balanced(routes: Routes, costs: Costs, master: Master, paid: float, budget: Budget) -> Routes:
    graph, demand = costs.graph, costs.scheme.demand
    if not demand.all():
        routes = routes.take(np.flatnonzero(demand[routes.pair] > 0))
    wide, link_costs, is_given = as_one_class(routes, costs)
    if (np.diff(wide.pair) > 0).all():
        return routes
    pce = graph.classes.pce[graph.pair_class]
    choices = Choices(wide, pce * demand, len(link_costs.constant))
    local = link_costs.on(choices.links)
    shares = without_traces(choices, master(choices, local, paid, budget), local.at)
    return replace(routes, flow=choices.routes_with(shares).flow[is_given] / pce[routes.pair])


def with_cheaper_routes(routes: Routes, graph: RoadGraph, cost: Floats, trees: Trees) -> Routes:
    known = routes.least_per_pair(routes.by_class(graph).totals(cost.ravel()), len(graph.demand))
    pairs = np.flatnonzero(trees.pair_cost < known - NOISE * abs(finite(known)))
    return routes.joined(router_for(graph).trace(trees, pairs, np.zeros(len(pairs))))


def without_traces(choices: Choices, shares: Floats, cost_at: Callable[[Floats], Floats]) -> Floats:
    """An interior-point method leaves a trace on every path: a share smaller than its excess cost."""
    cost = cost_at(choices.link_flow(shares))
    option_cost = cost @ choices.incidence
    least = choices.least(option_cost)[choices.choice]
    is_trace = (shares < _TRACE) & (shares * (abs(cost) @ choices.incidence) < option_cost - least)
    if is_trace.any():
        # Under a power below 1, the least flow can be all that keeps a path from being the cheapest.
        is_trace &= cost_at(choices.link_flow(shares * ~is_trace)) @ choices.incidence >= least
    return shares * ~is_trace

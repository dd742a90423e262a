"""The user equilibrium by column generation: solve over some paths, add the cheaper ones, repeat."""

import math
from collections.abc import Callable

import numpy as np

from blsolvers.assignment.graph import Equilibrium, PathFlows, RoadGraph
from blsolvers.assignment.restricted import Choices, LinkCosts, Master
from blsolvers.assignment.restricted_ipopt import solve_with_ipopt
from blsolvers.assignment.routes import Router, Routes, Trees, router_for
from blsolvers.problem import Budget, Floats

_MOST_ROUNDS = 200
_MOST_IDLE_ROUNDS = 4  # rounds that lower neither the objective nor the gap
_ROUNDING = 1e-13  # relative; a route cheaper by less is a known one with its costs added in another order
_TRACE = 1e-4  # a larger share is real flow, whatever it costs


def assign(
    graph: RoadGraph,
    toll: Floats,
    added: Floats,
    start: PathFlows | None,
    gap: float,
    budget: Budget,
    master: Master = solve_with_ipopt,
) -> Equilibrium:
    """An Assigner. The gap is measured on the whole network, so `master` is never taken at its word."""
    router, costs, links = router_for(graph), LinkCosts.of(graph, toll, added), len(graph.tail)
    if start is None:
        routes = router.trace(router.grow(costs.constant), np.arange(len(graph.demand)), graph.demand.copy())
    else:
        routes = Routes.unpack(start)
    least_objective = least_gap = math.inf
    idle = 0
    for rounds in range(_MOST_ROUNDS + 1):
        budget.seconds_left()
        flow = routes.link_flow(links)
        cost, objective = costs.at(flow), costs.beckmann(flow)
        trees = router.grow(cost)
        paid = float(cost @ flow)
        reached = max(1 - float(graph.demand @ trees.pair_cost) / paid, 0.0) if paid else 0.0
        idle = 0 if objective < least_objective or reached < least_gap else idle + 1
        least_objective, least_gap = min(least_objective, objective), min(least_gap, reached)
        if reached <= gap or not math.isfinite(paid) or idle == _MOST_IDLE_ROUNDS or rounds == _MOST_ROUNDS:
            break
        candidates = with_cheaper_routes(routes, cost, router, trees)
        if len(candidates.pair) == len(routes.pair):
            candidates = candidates.used()  # only precision is lacking, and unused paths cost some
        if len(candidates.pair) == len(graph.demand):
            break
        choices = Choices(candidates, graph.demand, links)
        local = costs.on(choices.links)
        shares = master(choices, local, paid, budget)
        routes = choices.routes_with(without_traces(choices, shares, local.at))
    return Equilibrium(flow, routes.used().pack(), trees.pair_cost, objective, reached, reached <= gap)


def with_cheaper_routes(routes: Routes, cost: Floats, router: Router, trees: Trees) -> Routes:
    known = routes.least_per_pair(routes.totals(cost))
    pairs = np.flatnonzero(trees.pair_cost < known - _ROUNDING * abs(known))
    return routes.joined(router.trace(trees, pairs, np.zeros(len(pairs))))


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

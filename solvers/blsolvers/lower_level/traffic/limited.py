"""Traffic with its own convex objective and limits on the link flows, by column generation on Ipopt.

Paths are priced with the gradient of the Lagrangian. The first paths may be unable to meet the limits, so a
limit can be broken at a price, which rises until none is broken or the limits are seen to be impossible.
"""

import numpy as np
from scipy.sparse.csgraph import NegativeCycleError

from blsolvers.assignment.column_generation import with_cheaper_routes, without_traces
from blsolvers.assignment.graph import RoadGraph
from blsolvers.assignment.restricted import Choices
from blsolvers.assignment.restricted_limited import LinkProblem, Point
from blsolvers.assignment.routes import Routes, router_for
from blsolvers.lower_level.traffic.engine import GAP, no_response, paths_of, state_of
from blsolvers.problem import Budget, Engine, Floats, Ints, Response, Termination

_MOST_ROUNDS = 200
_MOST_IDLE_ROUNDS = 4  # rounds that bring no new path
_FINES = (1e1, 1e2, 1e4, 1e6)  # for each vehicle over a limit, in units of an average trip's cost
_BREACH = 1e-10  # as a share of all trips


class LimitedTrafficEngine(Engine):
    """`y` is the link flows and the costs of the `priced` pairs.

    The duals are the costs between the pairs, then the limits' shadow prices.
    """

    name = "ipopt"

    def __init__(self, graph: RoadGraph, problem: LinkProblem, priced: Ints) -> None:
        self._graph, self._problem, self._priced = graph, problem, priced

    def solve(self, x: Floats, start: Response | None, budget: Budget) -> Response:
        budget.count_run()
        graph, router = self._graph, router_for(self._graph)
        size = len(graph.tail) + len(self._priced)
        if start is not None and start.solved:
            routes = Routes.unpack(paths_of(start))
        else:
            trees = router.grow((graph.free_time + graph.fixed_cost)[None])
            if np.isinf(trees.pair_cost).any():
                stranded = float(graph.demand @ np.isinf(trees.pair_cost))
                return no_response(Termination.INFEASIBLE, size, stranded)
            routes = router.trace(trees, np.arange(len(graph.demand)), graph.demand.copy())
        for fine in _FINES:
            response = self._with_fine(x, routes, fine, budget)
            if response.status is not Termination.INFEASIBLE:
                return response
            routes = Routes.unpack(paths_of(response))
        return no_response(Termination.INFEASIBLE, size, response.infeasibility)

    def _with_fine(self, x: Floats, routes: Routes, fine: float, budget: Budget) -> Response:
        graph, problem, router = self._graph, self._problem, router_for(self._graph)
        links, trips, idle = len(graph.tail), float(graph.demand.sum()), 0
        point = problem.at(routes.link_flow(links), x)
        for _ in range(_MOST_ROUNDS):
            if not point.is_finite() or idle == _MOST_IDLE_ROUNDS:
                break
            routes, multipliers = self._restricted(x, routes, point, fine, budget)
            point = problem.at(routes.link_flow(links), x)
            cost = point.cost(multipliers)
            if not np.isfinite(cost).all():
                break
            try:
                trees = router.grow(cost[None])
                excess_cost = float(cost @ point.flow - graph.demand @ trees.pair_cost)
            except NegativeCycleError:
                # No bound can be had at these prices, but more paths may bring better ones.
                trees, excess_cost = router.grow(np.maximum(cost[None], 0)), np.inf
            breach, unused_price = problem.misfit(point, multipliers)
            broken = breach > _BREACH * trips
            # While a limit is broken the fines swell the costs, and their rounding errors.
            paid = max(point.paid, float(abs(cost) @ point.flow)) if broken else point.paid
            if excess_cost + unused_price <= GAP * paid:
                state = state_of(routes.used().pack(len(graph.demand)), cost)
                duals = np.concatenate([trees.pair_cost, -multipliers])
                y = np.append(point.flow, trees.pair_cost[self._priced])
                status = Termination.INFEASIBLE if broken else Termination.SOLVED
                return Response(status, y, point.objective, duals, infeasibility=breach * broken, state=state)
            wider = with_cheaper_routes(routes, graph, cost, trees)
            found_more = len(wider.pair) > len(routes.pair)
            routes, idle = (wider, 0) if found_more else (routes.used(), idle + 1)
        return no_response(Termination.FAILED, links + len(self._priced))

    def _restricted(
        self, x: Floats, routes: Routes, start: Point, fine: float, budget: Budget
    ) -> tuple[Routes, Floats]:
        """The best use of `routes`, and the limits' multipliers."""
        demand, flow = self._graph.demand, start.flow.copy()
        choices = Choices(routes, demand, len(flow))
        shares, multipliers = self._problem.solve(choices, start, x, fine, float(demand.sum()), budget)

        def cost_at(moved: Floats) -> Floats:
            flow[choices.links] = moved
            return self._problem.at(flow, x).cost(multipliers)[choices.links]

        return choices.routes_with(without_traces(choices, shares, cost_at)), multipliers

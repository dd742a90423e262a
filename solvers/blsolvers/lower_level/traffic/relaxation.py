"""A bound on a measure of the traffic over many designs at once, from a system optimum."""

from dataclasses import dataclass

import numpy as np

from blsolvers.assignment.costs import Costs
from blsolvers.assignment.graph import Assigner, Equilibrium, Scheme
from blsolvers.assignment.measures import SystemOptimum
from blsolvers.lower_level.traffic.controls import Controls
from blsolvers.lower_level.traffic.engine import state_of, warm_paths
from blsolvers.problem import Budget, Floats, Response, Termination, finite
from blsolvers.problem.bounds import Cut, Relaxation

_GAP = 1e-4  # the bound holds at any gap, and drivers' selfishness costs far more than this


@dataclass(frozen=True, eq=False)
class RoadRelaxation(Relaxation):
    """Roads and capacities must be linear in x, and the trips constant.

    Open every road that a design in the box might, with the most capacity, and route all trips for the
    common good. Charge each link its marginal wait there. Whatever the flows, the measure is at least what
    all pay on their cheapest routes, less a surplus on each link; and a link that is not built has none.
    """

    optimum: SystemOptimum
    controls: Controls
    assigner: Assigner

    def cut(
        self, lower: Floats, upper: Floats, start: Response | None, budget: Budget
    ) -> tuple[Cut, Response]:
        budget.count_run()
        graph, scheme = self.optimum.graph, self._most_generous(lower, upper)
        found = self.assigner(graph, scheme, warm_paths(start), _GAP, budget)
        if not np.isfinite(found.relative_gap):
            nothing = np.zeros(lower.size)
            cut = Cut(np.inf if found.stranded else -np.inf, nothing, nothing)
            return cut, Response(Termination.FAILED, nothing)
        response = Response(Termination.SOLVED, found.flow, state=state_of(found.paths, found.link_cost))
        return self._cut_from(Costs(graph, scheme), found), response

    def _most_generous(self, lower: Floats, upper: Floats) -> Scheme:
        controls, nothing = self.controls, self.controls.nothing
        added, built = (
            at_zero + np.maximum(jacobian * lower, jacobian * upper).sum(axis=1)
            for at_zero, jacobian in controls.linear_parts
        )
        demand = controls.at(lower).demand if len(controls.pairs) else nothing.demand
        scheme = Scheme(nothing.toll, nothing.added.copy(), nothing.is_open.copy(), demand)
        scheme.added[controls.widened], scheme.is_open[controls.buildable] = added, built > 0.5
        return scheme

    def _cut_from(self, costs: Costs, found: Equilibrium) -> Cut:
        graph, links, trips = costs.graph, len(found.flow), costs.trips_at(found.pair_cost)
        integral, cost, _ = costs.curves.at(costs.flow_of(found.class_flow, trips))
        surplus = found.flow * cost[:links] - integral[:links]
        paid = (graph.classes.pce[graph.pair_class] * trips) @ finite(found.pair_cost)
        least = paid + integral[links:].sum() - surplus.sum()

        (_, by_added), (built, by_built) = self.controls.linear_parts
        roads, widened, weight = self.controls.buildable, self.controls.widened, self.optimum.weight
        used = found.flow * (finite(graph.free_time) + cost[:links])
        pull = used[roads] @ by_built + (surplus / graph.capacity)[widened] @ by_added
        constant = least + surplus[roads] @ (1 - built)
        return Cut(weight * constant, -weight * surplus[roads] @ by_built, weight * pull)

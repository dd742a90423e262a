"""A traffic equilibrium as a follower, around any Assigner."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from blsolvers.assignment import adjoint, column_generation
from blsolvers.assignment.costs import Costs
from blsolvers.assignment.graph import MOST_PAIRS_FOR_IPOPT, Assigner, Equilibrium, RoadGraph
from blsolvers.assignment.measures import marginal_cost_tolls, system_optimum
from blsolvers.assignment.path_flows import PathFlows
from blsolvers.lower_level.traffic.controls import Controls
from blsolvers.lower_level.traffic.tolls import Tolls, fitted
from blsolvers.problem import Budget, Engine, Floats, Ints, Response, Termination
from blsolvers.problem.compiled import CachesStayBehind

GAP = 1e-10
_LOOSE_GAP = 1e-3  # above it, flows tell little of the equilibrium
_LEAST_WORK_TO_WATCH = 2e4  # below it, asking the leader costs as much as a pass
_CROSSINGS = 8
_MOST_WORK_FOR_A_FINE_GUESS = 5e5


@dataclass(frozen=True, eq=False)
class TrafficEngine(Engine, CachesStayBehind):
    """The duals are the costs between the pairs. The objective is left for the check to work out.

    `y` is the link flows; those of each class, if it `has_classes`; the trips, if any are elastic; and the
    costs of the pairs that are `priced`.
    """

    name: str
    graph: RoadGraph
    controls: Controls
    assigner: Assigner
    has_classes: bool
    priced: Ints

    @cached_property
    def _ends(self) -> list[int]:
        """The ends of the parts of `y`."""
        links, graph = len(self.graph.tail), self.graph
        trips = len(graph.demand) * (graph.slope is not None)
        by_class = links * graph.class_count * self.has_classes
        return np.cumsum([links, by_class, trips, len(self.priced)]).tolist()

    @cached_property
    def work(self) -> float:
        """The operations in one pass, roughly: every link from each origin, and elastic pairs' routes."""
        graph = self.graph
        crossings = _CROSSINGS * np.count_nonzero(graph.is_elastic) * len(graph.through) ** 0.5
        return float(max(len(graph.tree_pairs) - 1, 1) * len(graph.tail) + crossings)

    def solve(self, x: Floats, start: Response | None, budget: Budget) -> Response:
        budget.count_run()
        found = self.assigner(self.graph, self.controls.at(x), warm_paths(start), GAP, budget)
        return self._response(found) if found.converged else self._failure(found)

    def solve_unless_poor(
        self, x: Floats, start: Response | None, budget: Budget, is_poor: Callable[[Floats], bool]
    ) -> Response:
        """As `solve`, but it may show `is_poor` its y on the way, and then return a rough response."""
        if self.work < _LEAST_WORK_TO_WATCH:
            return self.solve(x, start, budget)
        budget.count_run()
        poor: list[Floats] = []

        def is_enough(class_flow: Floats, trips: Floats, pair_cost: Floats, gap: float) -> bool:
            if is_poor(y := self._y(class_flow, trips, pair_cost)) and gap <= _LOOSE_GAP:
                poor.append(y)
            return bool(poor)

        found = self.assigner(self.graph, self.controls.at(x), warm_paths(start), GAP, budget, is_enough)
        if poor:
            return Response(Termination.SOLVED, poor[0], is_rough=True)
        return self._response(found) if found.converged else self._failure(found)

    def _y(self, class_flow: Floats, trips: Floats, pair_cost: Floats) -> Floats:
        parts = [self.graph.classes.pce @ class_flow, *class_flow[: len(class_flow) * self.has_classes]]
        return np.concatenate([*parts, *[trips] * (self.graph.slope is not None), pair_cost[self.priced]])

    def _response(self, found: Equilibrium) -> Response:
        y = self._y(found.class_flow, found.trips, found.pair_cost)
        state = state_of(found.paths, found.link_cost)
        return Response(Termination.SOLVED, y, duals=found.pair_cost, state=state)

    def _failure(self, found: Equilibrium) -> Response:
        status = Termination.INFEASIBLE if found.stranded else Termination.FAILED
        return no_response(status, self._ends[-1], found.stranded)

    def vjp(self, x: Floats, response: Response, weights: Floats) -> Floats | None:
        if not response.solved:
            return None
        graph, controls, pce = self.graph, self.controls, self.graph.classes.pce
        on_flow, on_classes, on_trips, on_costs = np.split(np.atleast_2d(weights), self._ends[:-1], axis=1)
        on_links, links = np.tile(on_flow, graph.class_count), len(graph.tail)
        if self.has_classes:
            on_links += on_classes / np.repeat(pce, links)
        elastic = np.flatnonzero(graph.is_elastic)
        sums = adjoint.Weights(on_links, on_trips[:, elastic] / pce[graph.pair_class[elastic]], on_costs)
        costs = Costs(graph, controls.at(x))
        flow = response.y[:links]
        derivatives = adjoint.vjp(costs, paths_of(response), flow, sums, self.priced, controls.pairs)
        by_demand = derivatives.demand
        if graph.slope is not None:
            by_demand = by_demand + on_trips[:, controls.pairs] * ~graph.is_elastic[controls.pairs]
        toll, added, _, demand = controls.jacobians(x)
        by_toll, by_added = derivatives.toll[:, controls.tolled], derivatives.added[:, controls.widened]
        parts = ((by_toll, toll), (by_added, added), (by_demand, demand))
        by_leader = sum((own @ chain for own, chain in parts if own.size), np.zeros((len(on_flow), len(x))))
        return by_leader.reshape(*weights.shape[:-1], len(x)) if np.isfinite(by_leader).all() else None

    def guess(
        self, lower: Floats, upper: Floats, start: Response | None, budget: Budget
    ) -> tuple[Floats, Response] | None:
        """The vector whose tolls best fit the marginal-cost tolls, which make the system optimum stable."""
        boxed, controls = np.isfinite(lower) & np.isfinite(upper), self.controls
        middle = np.clip((np.where(boxed, lower, 0) + np.where(boxed, upper, 0)) / 2, lower, upper)
        if not controls.jacobians(middle)[0].nnz or budget.runs_left < 1:
            return None
        budget.count_run()
        middle = np.where(controls.sets_roads, upper, middle)
        scheme = controls.at(middle)._replace(toll=controls.nothing.toll)
        gap = GAP if self.work < _MOST_WORK_FOR_A_FINE_GUESS else _LOOSE_GAP
        best = self.assigner(system_optimum(self.graph, None).graph, scheme, warm_paths(start), gap, budget)
        if not best.converged:
            return None
        wanted = marginal_cost_tolls(Costs(self.graph, scheme), best.class_flow)
        box = np.where(controls.sets_roads, middle, [lower, upper]).T
        optimum = replace(self._response(best), is_rough=gap > GAP)
        return fitted(controls, wanted, middle, box, budget), optimum

    def charges(self, response: Response) -> Tolls | None:
        if not len(self.controls.tolled) or response.is_rough:
            return None
        class_flow = response.y[self._ends[0] * self.has_classes : self._ends[1]]
        link_cost = response.state["link_cost"]
        return Tolls(self.graph, self.controls, self.assigner, paths_of(response), class_flow, link_cost)

    def on_ipopt(self) -> Engine:
        if not suits_ipopt(self.graph, self.controls):
            return self
        return replace(self, name="ipopt", assigner=column_generation.assign)


def suits_ipopt(graph: RoadGraph, controls: Controls) -> bool:
    return len(graph.demand) <= MOST_PAIRS_FOR_IPOPT and not len(controls.buildable)


def warm_paths(start: Response | None) -> PathFlows | None:
    return paths_of(start) if start is not None and start.solved else None


def state_of(paths: PathFlows, link_cost: Floats) -> dict[str, np.ndarray]:
    return {**paths._asdict(), "link_cost": link_cost.ravel()}


def paths_of(response: Response) -> PathFlows:
    state = response.state
    if "links" in state:  # a checkpoint of an earlier release has each path written out
        return PathFlows.written_out(state["pair_start"], state["link_start"], state["links"], state["flow"])
    return PathFlows(*(state[name] for name in PathFlows._fields))


def no_response(status: Termination, size: int, infeasibility: float = 0.0) -> Response:
    return Response(status, np.full(size, np.nan), infeasibility=infeasibility)

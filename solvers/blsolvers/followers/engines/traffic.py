"""A traffic equilibrium as a follower, around any Assigner."""

from dataclasses import dataclass

import casadi as ca
import numpy as np
from scipy.optimize import Bounds, minimize
from scipy.sparse import csc_array

from blsolvers.assignment import adjoint
from blsolvers.assignment.graph import Assigner, PathFlows, RoadGraph
from blsolvers.assignment.restricted import LinkCosts
from blsolvers.problem import Answer, Budget, Engine, Floats, Reply

GAP = 1e-10


class Controls:
    """Every link's toll and added capacity, as functions of the leader's vector."""

    def __init__(self, x: ca.SX, links: int, toll: dict[int, ca.SX], added: dict[int, ca.SX]) -> None:
        self._links = links
        self._rows = np.array([*toll, *(links + link for link in added)], dtype=int)
        amounts = ca.densify(ca.vertcat(ca.SX(0, 1), *toll.values(), *added.values()))
        self._amounts = ca.Function("controls", [x], [amounts])
        self._slopes = ca.Function("slopes", [x], [ca.jacobian(amounts, x)])
        rows, columns = self._slopes.sparsity_out(0).get_triplet()
        self._pattern = (self._rows[rows], np.array(columns, dtype=int))
        self.moving_tolls = np.unique(self._pattern[0][self._pattern[0] < links])

    def at(self, x: Floats) -> tuple[Floats, Floats]:
        both = np.zeros(2 * self._links)
        both[self._rows] = self._amounts.call([x])[0].nonzeros()
        return both[: self._links], both[self._links :]

    def jacobian(self, x: Floats) -> csc_array:
        """The tolls' rows, then those of the added capacities."""
        slopes = np.array(self._slopes.call([x])[0].nonzeros())
        return csc_array((slopes, self._pattern), shape=(2 * self._links, len(x)))


@dataclass(frozen=True, eq=False)
class TrafficEngine(Engine):
    """`y` is the link flows, and the duals are the costs between the pairs."""

    name: str
    graph: RoadGraph
    controls: Controls
    assigner: Assigner

    def solve(self, x: Floats, start: Answer | None, budget: Budget) -> Answer:
        budget.count_run()
        toll, added = self.controls.at(x)
        if not self._has_valid_costs(toll, added):
            return no_answer(Reply.FAILED, self.graph)
        warm = paths_of(start) if start is not None and start.solved else None
        found = self.assigner(self.graph, toll, added, warm, GAP, budget)
        if not found.converged:
            return no_answer(Reply.FAILED, self.graph)
        state = {**vars(found.paths), "link_cost": LinkCosts.of(self.graph, toll, added).at(found.flow)}
        return Answer(Reply.SOLVED, found.flow, found.beckmann, found.pair_cost, state=state)

    def pull_back(self, x: Floats, answer: Answer, weights: Floats) -> Floats | None:
        if not answer.solved:
            return None
        rows = np.atleast_2d(weights)
        by_control = adjoint.pull_back(self.graph, *self.controls.at(x), paths_of(answer), rows)
        by_leader = np.hstack(by_control) @ self.controls.jacobian(x)
        return by_leader.reshape(*weights.shape[:-1], len(x)) if np.isfinite(by_leader).all() else None

    def guesses(self, lower: Floats, upper: Floats, budget: Budget) -> list[Floats]:
        """The vector whose tolls best fit the marginal-cost tolls, which make the system optimum stable."""
        graph, tolled = self.graph, self.controls.moving_tolls
        boxed = np.isfinite(lower) & np.isfinite(upper)
        middle = np.clip((np.where(boxed, lower, 0) + np.where(boxed, upper, 0)) / 2, lower, upper)
        added = self.controls.at(middle)[1]
        no_toll = np.zeros(len(added))
        if not len(tolled) or budget.runs_left < 1 or not self._has_valid_costs(no_toll, added):
            return []
        budget.count_run()
        best = self.assigner(graph.with_marginal_costs(), no_toll, added, None, GAP, budget)
        if not best.converged:
            return []
        wanted = -graph.fixed_cost
        busy = (graph.delay > 0) & (best.flow > 0)
        load = best.flow[busy] / (graph.capacity + added)[busy]
        wanted[busy] += graph.power[busy] * graph.delay[busy] * load ** graph.power[busy]
        return self._fit_tolls(wanted[tolled], middle, Bounds(lower, upper), budget)

    def _fit_tolls(self, wanted: Floats, start: Floats, box: Bounds, budget: Budget) -> list[Floats]:
        tolled = self.controls.moving_tolls

        def misfit(x: Floats) -> tuple[float, Floats]:
            budget.seconds_left()
            error = self.controls.at(x)[0][tolled] - wanted
            return error @ error / 2, error @ self.controls.jacobian(x)[tolled]

        precise = {"ftol": 0, "gtol": 0, "maxiter": 100}
        fit = minimize(misfit, start, jac=True, method="L-BFGS-B", bounds=box, options=precise)
        return [fit.x] if np.isfinite(fit.fun) else []

    def _has_valid_costs(self, toll: Floats, added: Floats) -> bool:
        graph = self.graph
        return bool(
            np.isfinite(toll).all()
            and np.isfinite(added).all()
            and (graph.free_time + graph.fixed_cost + toll >= 0).all()
            and ((graph.capacity + added > 0) | (graph.delay == 0)).all()
        )


def paths_of(answer: Answer) -> PathFlows:
    state = answer.state
    return PathFlows(state["pair_start"], state["link_start"], state["links"], state["flow"])


def no_answer(reply: Reply, graph: RoadGraph, infeasibility: float = 0.0) -> Answer:
    return Answer(reply, np.full(len(graph.tail), np.nan), infeasibility=infeasibility)

"""The current values of a UserEquilibrium block, and its programme at the leader's values."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.core.base.component_namer import name_repr

from blmodels.certify.evaluation import Evaluation
from blmodels.errors import ModelError
from blmodels.model.expressions import Expression
from blmodels.traffic.block import UserEquilibriumData, class_tolls, do_nothing_scheme, flow_variables
from blmodels.traffic.changes import DriversProblem, drivers_problem
from blmodels.traffic.controls import require_leader_controls
from blmodels.traffic.powers import PowerSum, expand_in_powers
from blsolvers.assignment.graph import RoadGraph
from blsolvers.problem import Flags, Floats

FEWEST_TRIPS = 1e-4  # of the demand; the precision of fewer is that of so many


@dataclass(frozen=True, eq=False)
class Load:
    """Flows on the links: those of one class, or of all."""

    block: UserEquilibriumData
    label: str  # the class and a comma, as in a Pyomo index; or nothing
    graph: RoadGraph  # the links that are open to it, and its trips
    given: Floats
    flow: Floats  # `given`, raised to zero
    allowed: Floats  # how far each may be from its true value

    def link_name(self, link: int) -> str:
        stem = f"{self.block.name}.{'class_' * bool(self.label)}flow"
        return f"{stem}[{self.label}{name_repr(self.block.network.links[link])}]"

    def pair_names(self, component: str) -> list[str]:
        graph, stem = self.graph, f"{self.block.name}.{component}[{self.label}"
        nodes = [name_repr(node) for node in self.block.network.nodes]
        ends = zip(graph.origin.tolist(), graph.destination.tolist(), strict=True)
        return [f"{stem}{nodes[origin]},{nodes[destination]}]" for origin, destination in ends]

    def journey(self, pair: int) -> str:
        nodes, whose = self.block.network.nodes, f"of {self.label[:-1]} " * bool(self.label)
        return f"{whose}from {nodes[self.graph.origin[pair]]} to {nodes[self.graph.destination[pair]]}"


@dataclass(frozen=True, eq=False)
class Flows:
    block: UserEquilibriumData
    problem: DriversProblem
    own_objective: PowerSum | None  # in place of Beckmann's
    bodies: list[PowerSum]  # of the programme's limits
    total: Load  # in car equivalents
    classes: list[Load]  # just `total`, if there are none
    demand: Floats  # per pair, at no cost
    trips: Floats  # as given

    @classmethod
    def read(cls, block: UserEquilibriumData, tolerance: float) -> "Flows":
        """Raises ModelError if there is nothing that could be checked."""
        problem, network, graph = drivers_problem(block), block.network, block.network.graph
        require_leader_controls(block)
        values = np.array([finite_value(variable) for variable in flow_variables(block)])
        links, demand, is_open = len(network.links), _demand(block), _open_links(block, tolerance)
        _require_valid_controls(block)
        objective, bodies = expand_in_powers(block, problem, finite_value)
        trips = demand if graph.slope is None else values[-len(demand) :]
        classes = []
        for kind, label in enumerate([f"{name_repr(name)}," for name in network.classes] or [""]):
            own, first = graph.pairs_of(kind), links * (kind + bool(label))
            roads = replace(graph.roads_of(kind, is_open), demand=np.maximum(trips[own], 0))
            given = values[first : first + links]
            allowed = _allowance(given, roads.demand, demand[own], tolerance)
            classes.append(Load(block, label, roads, given, np.maximum(given, 0), allowed))
        total = classes[0]
        if network.classes:
            given, allowed = values[:links], graph.classes.pce @ [one.allowed for one in classes]
            total = Load(block, "", graph, given, np.maximum(given, 0), allowed)
        return cls(block, problem, objective, bodies, total, classes, demand, trips)

    def objective(self, trips: Floats | None = None) -> float:
        """The objective with other trips, if they are given, but the same flows."""
        if self.own_objective is not None:
            return self.own_objective.value(self.total.flow)
        return float(self._beckmann_at(self.total.flow, trips).values[0])

    def link_costs(self, flow: Floats) -> Floats:
        """Per class and link: the slope of what is minimised, for a car equivalent, at these total flows."""
        if self.own_objective is not None:
            return self.problem.sign * self.own_objective.gradient(flow)[None]
        gradient, pce = self._beckmann_at(flow, None).gradient, self.block.network.graph.classes.pce
        if not self.block.network.classes:
            return gradient[None, : len(flow)]
        shared, *own = gradient[: (1 + len(pce)) * len(flow)].reshape(-1, len(flow))
        return shared + np.array(own) / pce[:, None]

    def _beckmann_at(self, flow: Floats, trips: Floats | None) -> Any:
        parts = [flow, *(one.flow for one in self.classes if one is not self.total)]
        if self.block.network.graph.slope is not None:
            parts.append(np.maximum(self.trips, 0) if trips is None else trips)
        return self._beckmann.at(np.concatenate(parts))

    @cached_property
    def _beckmann(self) -> Evaluation:
        return Evaluation([self.problem.objective.expr], flow_variables(self.block))

    def limit_jacobian(self, flow: Floats | None = None) -> Floats:
        flow = self.total.flow if flow is None else flow
        return np.array([body.gradient(flow) for body in self.bodies]).reshape(-1, len(flow))

    def limit_excess(self) -> Floats:
        """Each limit's body less its bound."""
        pairs = zip(self.bodies, self.problem.limits, strict=True)
        return np.array([body.value(self.total.flow) - limit.bound for body, limit in pairs])


def _allowance(flow: Floats, trips: Floats, demand: Floats, tolerance: float) -> Floats:
    """Rounding to a number of decimals errs alike on all links. No link carries more than all the trips."""
    size = np.clip(flow, 0, trips.sum())
    typical = max(size.mean(), trips.mean(), FEWEST_TRIPS * demand.mean()) if len(trips) else 0.0
    return tolerance * (size + (typical or 1.0))


def _demand(block: UserEquilibriumData) -> Floats:
    demand = block.network.graph.demand.copy()
    for pair, given in zip(block._given_pairs.tolist(), block._own("given_trips").values(), strict=True):
        demand[pair] = finite_value(given)
        if demand[pair] < 0:
            raise ModelError(f"{given.name} is negative.")
    return demand


def _open_links(block: UserEquilibriumData, tolerance: float) -> Flags:
    is_open, built = do_nothing_scheme(block).is_open, block._own("built")
    for i, link in enumerate(block.network.links if built else ()):
        if link in built:
            amount = finite_value(built[link])
            is_open[i] = amount > 0.5
            if abs(amount - is_open[i]) > max(tolerance, 1e-6):
                raise ModelError(f"{built[link].name} is {amount:g}, but a road is built or not.")
    return is_open


def _require_valid_controls(block: UserEquilibriumData) -> None:
    graph, links, free_cost = block.network.graph, block.network.links, block.network.graph.free_cost
    for (kind, i), (factor, toll) in class_tolls(block).items():
        if free_cost[kind, i] + factor * finite_value(toll) / graph.classes.value_of_time[kind] < 0:
            raise ModelError(f"{toll.name} makes the cost of link {links[i]} negative.")
    for i, link in enumerate(links):
        if link in block.added and graph.capacity[i] + finite_value(block.added[link]) <= 0 < graph.delay[i]:
            raise ModelError(f"{block.added[link].name} leaves link {link} no capacity.")


def finite_value(part: Expression) -> float:
    try:
        value = pyo.value(part, exception=False)
    except (ArithmeticError, ValueError):
        value = None
    if value is None or isinstance(value, complex) or not math.isfinite(value):
        raise ModelError(f"{part.name} has no finite value.")
    return float(value)

"""The current values of a UserEquilibrium block, and the conditions that need no routes."""

import math
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.component_namer import name_repr

from blmodels.certify.certificate import Residual
from blmodels.errors import ModelError
from blmodels.model.expressions import Expression
from blmodels.traffic.block import UserEquilibriumData
from blmodels.traffic.changes import DriversProblem, drivers_problem
from blmodels.traffic.controls import require_leader_controls
from blmodels.traffic.powers import PowerSum, expand_in_powers
from blsolvers.problem import Floats

_MOST_NAMED = 3


class Findings:
    """Residuals, with a sentence for each one that is too large."""

    def __init__(self) -> None:
        self.residuals: list[Residual] = []
        self.faults: list[str] = []

    def add(self, residual: Residual, fault: str) -> None:
        self.residuals.append(residual)
        if not residual.ok:
            self.faults.append(fault)


@dataclass(frozen=True, eq=False)
class Flows:
    """Link flows, and the drivers' programme at the leader's current values."""

    block: UserEquilibriumData
    problem: DriversProblem
    objective: PowerSum
    bodies: list[PowerSum]  # of the programme's limits
    given: Floats
    flow: Floats  # `given`, raised to zero
    allowed: Floats  # how far each may be from its true value

    @classmethod
    def read(cls, block: UserEquilibriumData, tolerance: float) -> "Flows":
        """Raises ModelError if there is nothing that could be checked."""
        problem = drivers_problem(block)
        require_leader_controls(block)
        given = np.array([_finite_value(variable) for variable in block.flow.values()])
        _require_valid_controls(block)
        objective, bodies = expand_in_powers(block, problem, _finite_value)
        flow, trips = np.maximum(given, 0), block.network.graph.demand
        # Rounding to a number of decimals errs alike on all links. No link carries more than all the trips.
        size = np.minimum(flow, trips.sum())
        typical = max(size.mean(), trips.mean() if len(trips) else 1.0)
        return cls(block, problem, objective, bodies, given, flow, tolerance * (size + typical))

    def limit_slopes(self) -> Floats:
        return np.array([body.gradient(self.flow) for body in self.bodies]).reshape(-1, len(self.flow))

    def limit_excess(self) -> Floats:
        """Each limit's body less its bound."""
        pairs = zip(self.bodies, self.problem.limits, strict=True)
        return np.array([body.terms(self.flow).sum() - limit.bound for body, limit in pairs])

    def demand_names(self) -> list[str]:
        graph, stem = self.block.network.graph, f"{self.block.name}.demand"
        nodes = [name_repr(node) for node in self.block.network.nodes]
        ends = zip(graph.origin.tolist(), graph.destination.tolist(), strict=True)
        return [f"{stem}[{nodes[origin]},{nodes[destination]}]" for origin, destination in ends]

    def link_name(self, component: str, link: int) -> str:
        return f"{self.block.name}.{component}[{name_repr(self.block.network.links[link])}]"


def check_feasibility(flows: Flows, findings: Findings) -> None:
    _check_links(flows, findings)
    _check_nodes(flows, findings)
    allowances = abs(flows.limit_slopes()) @ flows.allowed
    for limit, excess, allowed in zip(flows.problem.limits, flows.limit_excess(), allowances, strict=True):
        over = {"<=": max(excess, 0), ">=": max(-excess, 0), "==": abs(excess)}[limit.sense]
        residual = Residual(limit.name, "feasibility", float(over), float(allowed))
        findings.add(residual, f"{limit.name} is broken by {over:.6g}.")


def worst(values: Floats, allowed: Floats) -> list[int]:
    """The few places furthest beyond their allowance; or, if none is, the one that comes nearest."""
    order = np.argsort(-values / allowed, kind="stable")[:_MOST_NAMED].tolist()
    return [i for i in order if values[i] > allowed[i]] or order[:1]


def _check_links(flows: Flows, findings: Findings) -> None:
    network, given, allowed = flows.block.network, flows.given, flows.allowed
    for i in worst(flows.flow - given, allowed):
        name, below = flows.link_name("flow", i), float(flows.flow[i] - given[i])
        residual = Residual(f"{name}.lb", "feasibility", below, float(allowed[i]))
        findings.add(residual, f"{name} is negative: {given[i]:.6g}.")
    on_closed = np.where(np.isinf(network.graph.free_time), flows.flow, 0.0)
    for i in worst(on_closed, allowed) if on_closed.any() else []:
        residual = Residual(flows.link_name("flow", i), "closed link", float(on_closed[i]), float(allowed[i]))
        findings.add(residual, f"Link {network.links[i]} is closed, but carries {given[i]:.6g}.")


def _check_nodes(flows: Flows, findings: Findings) -> None:
    network, graph = flows.block.network, flows.block.network.graph

    def at_nodes(node: np.ndarray, amount: Floats) -> Floats:
        return np.bincount(node, amount, len(network.nodes)).astype(float)

    entering, leaving = at_nodes(graph.head, flows.flow), at_nodes(graph.tail, flows.flow)
    ending, starting = at_nodes(graph.destination, graph.demand), at_nodes(graph.origin, graph.demand)
    allowed = at_nodes(graph.head, flows.allowed) + at_nodes(graph.tail, flows.allowed)
    allowed = np.maximum(allowed, flows.allowed.min())
    lost = abs(entering + starting - leaving - ending)
    for n in worst(lost, allowed):
        findings.add(
            Residual(f"node {network.nodes[n]}", "conservation", float(lost[n]), float(allowed[n])),
            f"Flow is not conserved at node {network.nodes[n]}: {entering[n] + starting[n]:.8g} enters or "
            f"starts there, but {leaving[n] + ending[n]:.8g} leaves or ends there.",
        )
    passing = np.where(graph.through, 0.0, np.maximum(np.minimum(entering - ending, leaving - starting), 0))
    for n in worst(passing, allowed) if passing.any() else []:
        findings.add(
            Residual(f"node {network.nodes[n]}", "through traffic", float(passing[n]), float(allowed[n])),
            f"A flow of {passing[n]:.6g} passes through zone {network.nodes[n]}, where trips may only start "
            "and end.",
        )


def _require_valid_controls(block: UserEquilibriumData) -> None:
    graph = block.network.graph
    for i, link in enumerate(block.network.links):
        if (
            link in block.toll
            and graph.free_time[i] + graph.fixed_cost[i] + _finite_value(block.toll[link]) < 0
        ):
            raise ModelError(f"{block.toll[link].name} makes the cost of link {link} negative.")
        if link in block.added and graph.capacity[i] + _finite_value(block.added[link]) <= 0 < graph.delay[i]:
            raise ModelError(f"{block.added[link].name} leaves link {link} no capacity.")


def _finite_value(part: Expression) -> float:
    try:
        value = pyo.value(part, exception=False)
    except (ArithmeticError, ValueError):
        value = None
    if value is None or isinstance(value, complex) or not math.isfinite(value):
        raise ModelError(f"{part.name} has no finite value.")
    return float(value)

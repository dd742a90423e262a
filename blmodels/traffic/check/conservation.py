"""The conditions on the flows that need no routes."""

import numpy as np

from blmodels.certify.certificate import Residual
from blmodels.traffic.check.findings import Findings, worst
from blmodels.traffic.check.flows import Flows, Load
from blsolvers.problem import Floats


def check_feasibility(flows: Flows, findings: Findings) -> None:
    for load in flows.classes:
        _check_links(load, findings)
        _check_nodes(load, findings)
    if flows.block.network.classes:
        _check_sum(flows, findings)
    allowances = abs(flows.limit_jacobian()) @ flows.total.allowed
    for limit, excess, allowed in zip(flows.problem.limits, flows.limit_excess(), allowances, strict=True):
        over = {"<=": max(excess, 0), ">=": max(-excess, 0), "==": abs(excess)}[limit.sense]
        residual = Residual(limit.name, "feasibility", float(over), float(allowed))
        findings.add(residual, f"{limit.name} is broken by {over:.6g}.")


def _check_links(load: Load, findings: Findings) -> None:
    network, given, allowed = load.block.network, load.given, load.allowed
    for i in worst(load.flow - given, allowed):
        name, below = load.link_name(i), float(load.flow[i] - given[i])
        residual = Residual(f"{name}.lb", "feasibility", below, float(allowed[i]))
        findings.add(residual, f"{name} is negative: {given[i]:.6g}.")
    on_closed = np.where(np.isinf(load.graph.free_time), load.flow, 0.0)
    state = f"closed to {load.label[:-1]}" if load.label else "closed"
    for i in worst(on_closed, allowed) if on_closed.any() else []:
        residual = Residual(load.link_name(i), "closed link", float(on_closed[i]), float(allowed[i]))
        findings.add(residual, f"Link {network.links[i]} is {state}, but carries {given[i]:.6g}.")


def _check_sum(flows: Flows, findings: Findings) -> None:
    total, cars = flows.total, flows.total.graph.classes.pce @ [one.flow for one in flows.classes]
    for i in worst(error := abs(total.given - cars), 2 * total.allowed):
        findings.add(
            Residual(total.link_name(i), "car equivalents", float(error[i]), float(2 * total.allowed[i])),
            f"{total.link_name(i)} is {total.given[i]:.8g}, but the classes on it come to {cars[i]:.8g}.",
        )


def _check_nodes(load: Load, findings: Findings) -> None:
    network, graph = load.block.network, load.graph
    whose = f" of {load.label[:-1]}" * bool(load.label)

    def at_nodes(node: np.ndarray, amount: Floats) -> Floats:
        return np.bincount(node, amount, len(network.nodes)).astype(float)

    entering, leaving = at_nodes(graph.head, load.flow), at_nodes(graph.tail, load.flow)
    ending, starting = at_nodes(graph.destination, graph.demand), at_nodes(graph.origin, graph.demand)
    allowed = at_nodes(graph.head, load.allowed) + at_nodes(graph.tail, load.allowed)
    allowed = np.maximum(allowed, load.allowed.min())
    lost = abs(entering + starting - leaving - ending)
    for n in worst(lost, allowed):
        findings.add(
            Residual(f"node {network.nodes[n]}{whose}", "conservation", float(lost[n]), float(allowed[n])),
            f"Flow{whose} is not conserved at node {network.nodes[n]}: {entering[n] + starting[n]:.8g} "
            f"enters or starts there, but {leaving[n] + ending[n]:.8g} leaves or ends there.",
        )
    passing = np.where(graph.through, 0.0, np.maximum(np.minimum(entering - ending, leaving - starting), 0))
    for n in worst(passing, allowed) if passing.any() else []:
        findings.add(
            Residual(
                f"node {network.nodes[n]}{whose}", "through traffic", float(passing[n]), float(allowed[n])
            ),
            f"A flow of {passing[n]:.6g}{whose} passes through zone {network.nodes[n]}, where trips may "
            "only start and end.",
        )

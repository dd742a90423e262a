"""Checks that a block's link flows are an equilibrium: every trip is carried, on a cheapest route.

A link's cost is the slope of the block's own objective, plus the prices of any limits on the flows. The
programme is convex, so the cost paid above the cheapest routes bounds how much the objective could improve.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import NegativeCycleError

from blmodels.certify.certificate import FollowerCheck, Residual, Verdict
from blmodels.errors import ModelError
from blmodels.traffic.block import UserEquilibriumData
from blmodels.traffic.check.distances import Distances, find_distances, find_multipliers
from blmodels.traffic.check.flows import Findings, Flows, check_feasibility, worst
from blmodels.traffic.check.split import Split, is_small, split_by_origin, split_by_paths
from blsolvers.assignment.graph import PathFlows
from blsolvers.problem import Floats

_SOLVED_GAP = 1e-9  # always allowed: ten times what the engines are asked for


def check_equilibrium(block: UserEquilibriumData, tolerance: float) -> FollowerCheck:
    """Check the block's current values, which are taken to have the relative precision `tolerance`."""
    try:
        flows = Flows.read(block, max(tolerance, 1e-14))
    except (ModelError, ArithmeticError) as error:
        return FollowerCheck(Verdict.FAILED, (f"{block.name} cannot be checked. {error}",))
    with np.errstate(over="ignore", invalid="ignore"):
        objective = float(flows.objective.terms(flows.flow).sum())
    if not np.isfinite(objective):
        return FollowerCheck(Verdict.FAILED, (f"{flows.problem.objective.name} overflows at these flows.",))
    findings = Findings()
    check_feasibility(flows, findings)
    feasibility = tuple(findings.residuals)
    if findings.faults:
        return FollowerCheck(Verdict.FAILED, tuple(findings.faults), objective, residuals=feasibility)
    if not len(block.network.graph.demand):
        return _without_trips(flows, objective)
    check = FollowerCheck(Verdict.FAILED, ("No prices for the limits on the flows make them optimal.",))
    for multipliers in _trial_multipliers(flows):
        try:
            check = _check_optimality(flows, multipliers, tolerance)
        except NegativeCycleError:
            continue
        if check.verdict is Verdict.GLOBAL:
            break
    return replace(check, objective=objective, residuals=feasibility + check.residuals)


def _without_trips(flows: Flows, objective: float) -> FollowerCheck:
    if (flows.flow > flows.allowed).any():
        return FollowerCheck(Verdict.FAILED, ("There are no trips, but flow circles.",), objective)
    return FollowerCheck(
        Verdict.GLOBAL, ("There are no trips, and no flow.",), objective, 0.0, relative_gap=0.0
    )


def _trial_multipliers(flows: Flows) -> Iterator[Floats]:
    """Rightly signed multipliers for the limits: those loaded with the flows, then the best there are."""
    limits, sign, loaded = flows.problem.limits, flows.problem.sign, flows.block._duals
    senses = [limit.sense for limit in limits]
    if all(limit.owner in loaded for limit in limits):
        prices = np.array([-sign * loaded[limit.owner] for limit in limits])
        wrong = [sense == (">=" if price > 0 else "<=") for sense, price in zip(senses, prices, strict=True)]
        yield np.where(wrong, 0.0, prices)
    if limits:
        slopes = flows.limit_slopes()
        bound, slack = slopes @ flows.flow - flows.limit_excess(), abs(slopes) @ flows.allowed
        room = np.column_stack([bound - slack, bound + slack])
        gradient = sign * flows.objective.gradient(flows.flow)
        found = find_multipliers(flows.block.network.graph, gradient, slopes, room, senses)
        if found is not None:
            yield found


def _check_optimality(flows: Flows, multipliers: Floats, tolerance: float) -> FollowerCheck:
    graph, flow, slopes = flows.block.network.graph, flows.flow, flows.limit_slopes()
    gradient = flows.problem.sign * flows.objective.gradient(flow)
    distances = find_distances(graph, gradient + multipliers @ slopes)
    paid = float(abs(gradient) @ flow) or 1.0
    gap = float(distances.cost @ flow - graph.demand @ distances.pair_cost)

    # Imprecise flows excuse only the change they make in congestion. Long free-flow times excuse nothing.
    sums = zip((flows.objective, *flows.bodies), (1.0, *multipliers), strict=True)
    swing = sum(abs(weight * part.terms(flow) @ (part.power * (part.power - 1))) for part, weight in sums)
    allowed = float(tolerance * swing + min(tolerance, _SOLVED_GAP) * paid)

    findings = Findings()
    unused = np.maximum(abs(flows.limit_excess()) - abs(slopes) @ flows.allowed, 0) * abs(multipliers)
    for limit, waste in zip(flows.problem.limits, unused.tolist(), strict=True):
        residual = Residual(limit.name, "complementarity", waste, allowed)
        findings.add(residual, f"The flows keep further inside {limit.name} than is best for the drivers.")
    hopeless = gap > allowed + float(abs(distances.cost) @ flows.allowed)
    split = _find_split(flows, distances, hopeless)
    if split is None and not hopeless:
        findings.faults.append(
            "The flows balance at every node, but they cannot be split into cheapest routes that take each "
            "trip from its own origin to its own destination."
        )
    else:
        excess = gap if split is None else split.excess
        findings.add(
            Residual(flows.problem.objective.name, "relative gap", excess / paid, allowed / paid),
            f"This is not an equilibrium: drivers pay {excess:.6g} more than on their cheapest routes, a "
            f"relative gap of {excess / paid:.2g} where {allowed / paid:.2g} is allowed.",
        )
    names = flows.demand_names()
    if split is not None:
        _report_split(flows, split, distances, names, allowed, findings)
    proof = (
        f"Every trip is carried on a cheapest route, to a relative gap of {abs(gap) / paid:.1g}; "
        "the drivers' problem is convex, so they can do no better."
    )
    return FollowerCheck(
        Verdict.FAILED if findings.faults else Verdict.GLOBAL,
        tuple(findings.faults) or (proof,),
        gap=max(gap, 0.0) + float(unused.sum()),
        residuals=tuple(findings.residuals),
        duals=_duals(flows, distances, multipliers, names),
        relative_gap=max(gap, 0.0) / paid,
    )


def _find_split(flows: Flows, distances: Distances, hopeless: bool) -> Split | None:
    paths = _claimed_paths(flows.block)
    split = None if paths is None else split_by_paths(paths, flows.flow, flows.allowed, distances)
    if split is None and (is_small(distances) or not hopeless):
        return split_by_origin(flows.flow, flows.allowed, distances)
    return split


def _claimed_paths(block: UserEquilibriumData) -> PathFlows | None:
    """The paths last loaded. They are only a short cut to a split, so it is harmless if they are stale."""
    return None if block._routing is None else block._routing.paths


def _report_split(
    flows: Flows, split: Split, distances: Distances, names: list[str], allowed: float, findings: Findings
) -> None:
    network, graph = flows.block.network, flows.block.network.graph
    if split.circling.any():
        loop = np.flatnonzero(split.circling)
        least = loop[np.argmin(split.circling[loop])]
        links = ", ".join(str(network.links[i]) for i in loop[:10]) + (", ..." if len(loop) > 10 else "")
        amount = float(split.circling[least])
        findings.add(
            Residual(flows.link_name("flow", least), "circling", amount, float(flows.allowed[least])),
            f"Flow circles on links {links}: traffic from one origin returns to a node it has passed.",
        )
        return
    pair_cost = distances.pair_cost
    for k in worst(split.pair_excess, np.full(len(names), allowed)):
        origin, destination = network.nodes[graph.origin[k]], network.nodes[graph.destination[k]]
        findings.add(
            Residual(names[k], "excess cost", float(split.pair_excess[k]), allowed),
            f"Trips from {origin} to {destination} pay {split.pair_excess[k] / graph.demand[k]:.4g} more, on "
            f"average, than the {pair_cost[k]:.6g} of their cheapest route.",
        )


def _duals(flows: Flows, distances: Distances, multipliers: Floats, names: list[str]) -> dict[str, float]:
    sign = flows.problem.sign
    duals = dict(zip(names, (sign * distances.pair_cost).tolist(), strict=True))
    for limit, multiplier in zip(flows.problem.limits, multipliers.tolist(), strict=True):
        duals[limit.name] = duals.get(limit.name, 0.0) - sign * multiplier
    return duals

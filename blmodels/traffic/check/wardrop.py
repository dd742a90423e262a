"""Checks that a block's link flows are an equilibrium: every trip is carried, on a cheapest route.

A link's cost is the slope of the block's own objective, plus the prices of any limits on the flows. The
programme is convex, so the cost paid above the cheapest routes bounds how much the objective could improve.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
from pyomo.core.base import VarData
from scipy.sparse.csgraph import NegativeCycleError

from blmodels.certify.certificate import FollowerCheck, Residual, Verdict
from blmodels.errors import ModelError
from blmodels.traffic.block import UserEquilibriumData
from blmodels.traffic.check.claimed import split_by_paths
from blmodels.traffic.check.conservation import check_feasibility
from blmodels.traffic.check.distances import Distances, find_distances, find_multipliers
from blmodels.traffic.check.findings import Findings, worst
from blmodels.traffic.check.flows import Flows, Load
from blmodels.traffic.check.pairs import check_pairs
from blmodels.traffic.check.split import Split, is_small, split_by_origin
from blsolvers.problem import Floats, finite

_SOLVED_GAP = 1e-9  # always allowed: ten times what the engines are asked for
_NUDGE = 1e-4  # relative, in the flows


def check_equilibrium(
    block: UserEquilibriumData, tolerance: float, seen: Mapping[int, VarData] | None = None
) -> FollowerCheck:
    """Check the block's current values, which are taken to have the relative precision `tolerance`.

    `seen` holds the costs that the leader uses, by the number of their pair.
    """
    try:
        flows = Flows.read(block, max(tolerance, 1e-14))
        with np.errstate(all="ignore"):
            objective = flows.objective()
    except (ModelError, ArithmeticError) as error:
        return FollowerCheck(Verdict.FAILED, (f"{block.name} cannot be checked. {error}",))
    if not np.isfinite(objective):
        return FollowerCheck(Verdict.FAILED, (f"{flows.problem.objective.name} overflows at these flows.",))
    findings = Findings()
    check_feasibility(flows, findings)
    feasibility = tuple(findings.residuals)
    if findings.faults:
        return FollowerCheck(Verdict.FAILED, tuple(findings.faults), objective, residuals=feasibility)
    check = FollowerCheck(Verdict.FAILED, ("No prices for the limits on the flows make them optimal.",))
    for multipliers in _trial_multipliers(flows):
        try:
            with np.errstate(all="ignore"):
                check = _check_optimality(flows, multipliers, seen or {}, tolerance)
        except NegativeCycleError:
            continue
        if check.verdict is Verdict.GLOBAL:
            break
    return replace(check, objective=objective, residuals=feasibility + check.residuals)


def _trial_multipliers(flows: Flows) -> Iterator[Floats]:
    """Rightly signed multipliers for the limits: those loaded with the flows, then the best there are."""
    limits, sign, loaded = flows.problem.limits, flows.problem.sign, flows.block._duals
    senses = [limit.sense for limit in limits]
    if all(limit.owner in loaded for limit in limits):
        prices = np.array([-sign * loaded[limit.owner] for limit in limits])
        wrong = [sense == (">=" if price > 0 else "<=") for sense, price in zip(senses, prices, strict=True)]
        yield np.where(wrong, 0.0, prices)
    if limits:
        jacobian, total = flows.limit_jacobian(), flows.total
        bound, slack = jacobian @ total.flow - flows.limit_excess(), abs(jacobian) @ total.allowed
        room = np.column_stack([bound - slack, bound + slack])
        found = find_multipliers(total.graph, flows.link_costs(total.flow)[0], jacobian, room, senses)
        if found is not None:
            yield found


def _check_optimality(
    flows: Flows, multipliers: Floats, seen: Mapping[int, VarData], tolerance: float
) -> FollowerCheck:
    graph, flow, jacobian = flows.block.network.graph, flows.total.flow, flows.limit_jacobian()
    gradient, pce = flows.link_costs(flow), graph.classes.pce
    distances = [
        find_distances(load.graph, own + multipliers @ jacobian)
        for load, own in zip(flows.classes, gradient, strict=True)
    ]
    each = list(zip(flows.classes, distances, strict=True))
    paid = float(pce @ (abs(gradient) * [load.flow for load in flows.classes]).sum(axis=1)) or 1.0
    gaps = pce * [own.cost @ load.flow - load.graph.demand @ finite(own.pair_cost) for load, own in each]

    # Imprecise flows excuse only the change they make in congestion. Long free-flow times excuse nothing.
    nudged = (1 + _NUDGE) * flow
    rise = flows.link_costs(nudged)[0] - gradient[0] + multipliers @ (flows.limit_jacobian(nudged) - jacobian)
    solved_gap = min(tolerance, _SOLVED_GAP)
    allowed = float(tolerance * abs(rise) @ flow / _NUDGE + solved_gap * paid)

    findings = Findings()
    unused = np.maximum(abs(flows.limit_excess()) - abs(jacobian) @ flows.total.allowed, 0) * abs(multipliers)
    for limit, waste in zip(flows.problem.limits, unused.tolist(), strict=True):
        residual = Residual(limit.name, "complementarity", waste, allowed)
        findings.add(residual, f"The flows keep further inside {limit.name} than is best for the drivers.")
    splits = [
        _find_split(flows, kind, distances[kind], (gap - allowed) / pce[kind], findings)
        for kind, gap in enumerate(gaps)
    ]
    excess = sum(
        gap if split is None else cars * split.excess
        for gap, split, cars in zip(gaps, splits, pce, strict=True)
    )
    findings.add(
        Residual(flows.problem.objective.name, "relative gap", float(excess / paid), allowed / paid),
        f"This is not an equilibrium: drivers pay {excess:.6g} more than on their cheapest routes, a "
        f"relative gap of {excess / paid:.2g} where {allowed / paid:.2g} is allowed.",
    )
    duals, sign = dict[str, float](), flows.problem.sign
    for (load, own), split, cars in zip(each, splits, pce.tolist(), strict=True):
        names = load.pair_names("demand")
        duals.update(zip(names, (sign * cars * own.pair_cost).tolist(), strict=True))
        if split is not None:
            _report_split(load, split, own, names, allowed / cars, findings)
    for limit, multiplier in zip(flows.problem.limits, multipliers.tolist(), strict=True):
        duals[limit.name] = duals.get(limit.name, 0.0) - sign * multiplier
    pair_cost, gap = np.concatenate([own.pair_cost for own in distances]), float(gaps.sum())
    by_trips = check_pairs(flows, pair_cost, seen, tolerance, solved_gap, findings)
    elastic = ", and each pair makes the trips that its cost calls for" * (graph.slope is not None)
    proof = (
        f"Every trip is carried on a cheapest route, to a relative gap of {abs(gap) / paid:.1g}{elastic}; "
        "the drivers' problem is convex, so they can do no better."
    )
    return FollowerCheck(
        Verdict.FAILED if findings.faults else Verdict.GLOBAL,
        tuple(findings.faults) or (proof,),
        gap=max(gap, 0.0) + float(unused.sum()) + by_trips,
        residuals=tuple(findings.residuals),
        duals=duals,
        relative_gap=max(gap, 0.0) / paid,
    )


def _find_split(
    flows: Flows, kind: int, distances: Distances, too_much: float, findings: Findings
) -> Split | None:
    """The routing of a class that pays `too_much` beyond what is allowed. Without one, the check fails."""
    load, routing = flows.classes[kind], flows.block._routing
    if not (load.graph.demand > 0).any():
        if (load.flow > load.allowed).any():
            findings.faults.append(
                f"There are no trips, but {load.link_name(int(load.flow.argmax()))} has flow."
            )
        return None
    for pair in np.flatnonzero(np.isinf(distances.pair_cost) & (load.graph.demand > load.allowed.min()))[:1]:
        findings.faults.append(f"The trips {load.journey(pair)} have no open route.")
        return None
    # The paths last loaded are only a short cut to a split, so it is harmless if they are stale.
    pairs, is_hopeless = (
        flows.block.network.graph.pairs_of(kind),
        too_much > abs(distances.cost) @ load.allowed,
    )
    split = (
        None if routing is None else split_by_paths(routing.paths, pairs, load.flow, load.allowed, distances)
    )
    if split is None and (is_small(distances) or not is_hopeless):
        split = split_by_origin(load.flow, load.allowed, distances)
    if split is None and not is_hopeless:
        findings.faults.append(
            "The flows balance at every node, but they cannot be split into cheapest routes that take each "
            "trip from its own origin to its own destination."
        )
    return split


def _report_split(
    load: Load, split: Split, distances: Distances, names: list[str], allowed: float, findings: Findings
) -> None:
    if split.circling.any():
        loop = np.flatnonzero(split.circling)
        least = loop[np.argmin(split.circling[loop])]
        links = ", ".join(str(load.block.network.links[i]) for i in loop[:10]) + (
            ", ..." if len(loop) > 10 else ""
        )
        amount = float(split.circling[least])
        findings.add(
            Residual(load.link_name(least), "circling", amount, float(load.allowed[least])),
            f"Flow circles on links {links}: traffic from one origin returns to a node it has passed.",
        )
        return
    for k in worst(split.pair_excess, np.full(len(names), allowed)):
        findings.add(
            Residual(names[k], "excess cost", float(split.pair_excess[k]), allowed),
            f"Trips {load.journey(k)} pay {split.pair_excess[k] / load.graph.demand[k]:.4g} more, on "
            f"average, than the {distances.pair_cost[k]:.6g} of their cheapest route.",
        )

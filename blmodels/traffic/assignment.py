"""One equilibrium on a network, with no leader and no Pyomo model."""

import time
from dataclasses import dataclass, field

import numpy as np

from blmodels.errors import ModelError
from blmodels.traffic.assigners import choose_assigner
from blmodels.traffic.network import Label, Network
from blsolvers.assignment.graph import RoadGraph
from blsolvers.problem import Budget, Floats


@dataclass(frozen=True)
class Assignment:
    """What `assign` found. At a system optimum, `relative_gap` is measured in marginal times."""

    beckmann: float
    total_time: float
    relative_gap: float
    converged: bool
    seconds: float  # solving alone
    engine: str
    flow: dict[Label, float] = field(repr=False)
    time: dict[Label, float] = field(repr=False)


def assign(
    network: Network, *, gap: float = 1e-10, engine: str = "auto", system_optimum: bool = False
) -> Assignment:
    """The user equilibrium with no tolls and nothing added, or else the flows of least total time."""
    if not 0 < gap < 1:
        raise ModelError(f"The relative gap must lie between 0 and 1, such as 1e-10, not {gap}.")
    graph, nothing = network.graph, np.zeros(len(network.links))
    name, assigner = choose_assigner(engine, graph)
    solved = graph.with_marginal_costs() if system_optimum else graph
    started = time.perf_counter()
    found = assigner(solved, nothing, nothing, None, gap, Budget())
    seconds = time.perf_counter() - started
    congestion = _congestion(graph, found.flow)
    times = graph.free_time + congestion
    mean_cost = graph.free_time + graph.fixed_cost + congestion / (graph.power + 1)
    return Assignment(
        beckmann=_over_drivers(mean_cost, found.flow),
        total_time=_over_drivers(times, found.flow),
        relative_gap=float(found.relative_gap),
        converged=bool(found.converged),
        seconds=seconds,
        engine=name,
        flow=dict(zip(network.links, found.flow.tolist(), strict=True)),
        time=dict(zip(network.links, times.tolist(), strict=True)),
    )


def total_time(graph: RoadGraph, flow: Floats) -> float:
    return _over_drivers(graph.free_time + _congestion(graph, flow), flow)


def _over_drivers(per_link: Floats, flow: Floats) -> float:
    used = flow > 0  # a closed link's time is infinite
    return float(per_link[used] @ flow[used])


def _congestion(graph: RoadGraph, flow: Floats) -> Floats:
    varies = (graph.delay > 0) & (flow > 0)
    return np.where(varies, graph.delay, 0.0) * np.where(varies, flow / graph.capacity, 0.0) ** graph.power

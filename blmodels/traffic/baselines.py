"""What a design is measured against: doing nothing, and the best that any tolls could do."""

from dataclasses import dataclass

import numpy as np

from blmodels.traffic.assigners import choose_assigner
from blmodels.traffic.assignment import link_times, summed_over_drivers
from blmodels.traffic.changes import has_own_times
from blmodels.traffic.equilibrium import UserEquilibriumData
from blsolvers.arrays import Floats
from blsolvers.engines.traffic import GAP
from blsolvers.meter import Meter


@dataclass(frozen=True, eq=False)
class Baselines:
    """The network as it was read, with no tolls and nothing added. Arrays follow `network.links`."""

    flow: Floats
    time: Floats
    total_time: float
    system_optimum_time: float | None  # a lower bound on the block's total time, if it has tolls alone


def baselines(block: UserEquilibriumData, engine: str, meter: Meter) -> Baselines:
    """Solve up to two equilibria. They keep to the meter's deadline, and are not counted on it."""
    graph = block.network.graph
    nothing = np.zeros(len(graph.tail))
    _, assigner = choose_assigner(engine, graph)
    plain = assigner(graph, nothing, nothing, None, GAP, meter)
    time, bound = link_times(graph, plain.flow), None
    # More capacity, or other time functions, could beat this network's optimum.
    if len(block.toll) and not len(block.added) and not has_own_times(block):
        best = assigner(graph.with_marginal_costs(), nothing, nothing, plain.paths, GAP, meter)
        if best.converged:
            bound = summed_over_drivers(link_times(graph, best.flow), best.flow)
    return Baselines(plain.flow, time, summed_over_drivers(time, plain.flow), bound)

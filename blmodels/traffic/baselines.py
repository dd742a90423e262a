"""What a design is measured against: doing nothing, and the best that any tolls could do."""

import numpy as np
import pyomo.environ as pyo

from blmodels.traffic.assigners import choose_assigner
from blmodels.traffic.assignment import total_time
from blmodels.traffic.block import UserEquilibriumData
from blmodels.traffic.changes import has_own_times
from blsolvers.assignment.graph import Assigner, Equilibrium, RoadGraph
from blsolvers.followers.engines.traffic import GAP
from blsolvers.problem import Budget


def do_nothing(graph: RoadGraph, assigner: Assigner, budget: Budget) -> Equilibrium:
    """With no tolls and nothing added. It keeps to the budget's deadline, and is not counted on it."""
    nothing = np.zeros(len(graph.tail))
    return assigner(graph, nothing, nothing, None, GAP, budget)


def total_times(block: UserEquilibriumData, engine: str, budget: Budget) -> dict[str, float]:
    """At the block's values, with nothing done, and at the system optimum if that is a bound."""
    graph, nothing = block.network.graph, np.zeros(len(block.links))
    _, assigner = choose_assigner(engine, graph)
    plain = do_nothing(graph, assigner, budget)
    now, before = float(pyo.value(block.total_time)), total_time(graph, plain.flow)
    times = {"total_time": now, "do_nothing": before}
    # More capacity, or other time functions, could beat this network's optimum.
    if len(block.toll) and not len(block.added) and not has_own_times(block):
        best = assigner(graph.with_marginal_costs(), nothing, nothing, plain.paths, GAP, budget)
        if best.converged:
            times["system_optimum"] = least = total_time(graph, best.flow)
            if before - least > 1e-8 * least:
                times["gap_won"] = (before - now) / (before - least)
    return times

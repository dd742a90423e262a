"""What a design is measured against: doing nothing, and the best that any tolls could do."""

from contextlib import suppress

import numpy as np
import pyomo.core as pyo

from blmodels.model.expressions import variables_in
from blmodels.traffic.assigners import choose_assigner
from blmodels.traffic.block import UserEquilibriumData, class_tolls, do_nothing_scheme, flow_variables
from blmodels.traffic.changes import has_own_times
from blmodels.traffic.network import Network
from blsolvers.assignment.costs import Costs
from blsolvers.assignment.graph import Equilibrium, Scheme
from blsolvers.assignment.measures import Measure, measured, system_optimum
from blsolvers.assignment.path_flows import PathFlows
from blsolvers.lower_level.traffic.engine import GAP, TrafficEngine
from blsolvers.problem import Budget, Floats, OutOfTime, Response

_MOST_WORK_FOR_A_FINE_OPTIMUM = 5e6
_ROUGH_GAP = 1e-5  # the optimum is flat, so its value is good to about five digits


def usual_measure(network: Network) -> Measure:
    if network.graph.slope is not None:
        return Measure.WELFARE
    return Measure.WEIGHTED_TIME if network.classes else Measure.TOTAL_TIME


def untouched_plan(block: UserEquilibriumData) -> Scheme:
    """The scheme of doing nothing. Trips that the leader sets are the data's, and constant ones stay."""
    scheme = do_nothing_scheme(block)._replace(demand=block.network.graph.demand.copy())
    for pair, trips in zip(block._given_pairs, block._own("given_trips").values(), strict=True):
        if not variables_in(trips.expr):
            scheme.demand[pair] = pyo.value(trips)
    return scheme


def present_scheme(block: UserEquilibriumData) -> Scheme:
    """Whatever has no value yet counts as not done."""
    scheme, links = untouched_plan(block), block.network.links

    def amount(control: pyo.Expression, otherwise: float = 0.0) -> float:
        is_known = all(variable.value is not None for variable in variables_in(control.expr))
        return pyo.value(control) if is_known else otherwise

    for place, (factor, toll) in class_tolls(block).items():
        scheme.toll[place] = factor * amount(toll)
    for i, link in enumerate(links):
        if link in block.added:
            scheme.added[i] = amount(block.added[link])
        if link in block._own("built"):
            scheme.is_open[i] = amount(block.built[link]) > 0.5
    for pair, trips in zip(block._given_pairs, block._own("given_trips").values(), strict=True):
        scheme.demand[pair] = amount(trips, scheme.demand[pair])
    return scheme


def _loaded_paths(block: UserEquilibriumData) -> PathFlows | None:
    return None if block._routing is None else block._routing.paths


def do_nothing(block: UserEquilibriumData, engine: str, budget: Budget) -> Equilibrium:
    """The equilibrium of doing nothing. It keeps to the budget's deadline, and is not counted on it."""
    _, assigner = choose_assigner(engine, graph := block.network.graph)
    return assigner(graph, untouched_plan(block), _loaded_paths(block), GAP, budget)


def baselines(
    block: UserEquilibriumData, engine: TrafficEngine, budget: Budget, first: tuple[Floats, Response] | None
) -> dict[str, float]:
    """The network's measures now; and its usual one with nothing done, and at the system optimum.

    The search's `first` trial may have done nothing. What there is no time for is left out.
    """
    network, graph, measure = block.network, block.network.graph, usual_measure(block.network)
    scheme, nothing = present_scheme(block), Costs(graph, untouched_plan(block))
    values = np.array([one.value for one in flow_variables(block)])
    now = _measured(network, Costs(graph, scheme), values)
    shown = ["total_time", measure]
    if measure is not Measure.TOTAL_TIME:
        shown += ["revenue"] * bool(class_tolls(block)) + ["surplus"] * (measure is Measure.WELFARE)
    figures = {str(name): now[name] for name in shown}
    with suppress(OutOfTime):
        if first is not None and all(map(np.array_equal, engine.controls.at(first[0]), nothing.scheme)):
            figures["do_nothing"] = _measured(network, nothing, first[1].y)[measure]
        elif (plain := do_nothing(block, engine.name, budget)).converged:
            figures["do_nothing"] = measured(nothing, plain.class_flow, plain.trips)[measure]
        # More capacity, other trips or other time functions could beat this network's optimum.
        is_fixed = not (
            len(block.added)
            or block._own("built")
            or variables_in(*block._own("given_trips").values())
            or has_own_times(block)
        )
        optimum = system_optimum(graph, measure)
        if class_tolls(block) and is_fixed and optimum.is_attained and "do_nothing" in figures:
            gap = GAP if engine.work < _MOST_WORK_FOR_A_FINE_OPTIMUM else _ROUGH_GAP
            best = engine.assigner(optimum.graph, nothing.scheme, _loaded_paths(block), gap, budget)
            if best.converged:
                figures["system_optimum"] = ideal = measured(nothing, best.class_flow, best.trips)[measure]
                if measure.sign * (possible := figures["do_nothing"] - ideal) > 1e-8 * abs(ideal):
                    figures["gap_won"] = (figures["do_nothing"] - now[measure]) / possible
    return figures


def _measured(network: Network, costs: Costs, response: Floats) -> dict[str, float]:
    """The measures of values in the order of `flow_variables`."""
    graph, first = network.graph, len(network.links) * bool(network.classes)
    end = first + costs.constant.size
    trips = costs.scheme.demand if graph.slope is None else response[end : end + len(graph.demand)]
    return measured(costs, response[first:end].reshape(costs.constant.shape), trips)

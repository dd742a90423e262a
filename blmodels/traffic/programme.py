"""The part of Beckmann's programme that needs no paths: the flows, their times and the objective."""

import math
from collections.abc import Iterator

import numpy as np
import pyomo.core as pyo

from blmodels.model.expressions import Expression
from blmodels.traffic.arguments import Argument, Controls, by_link, by_pair
from blmodels.traffic.block import UserEquilibriumData, class_tolls, potential_trips
from blmodels.traffic.formulas import wait_and_area, worth_of_trips
from blmodels.traffic.lookup import LabelSet
from blmodels.traffic.network import pair_keys
from blsolvers.assignment.graph import Curve


def make_controls(
    block: UserEquilibriumData, toll: Controls, added: Controls, built: Controls, demand: Controls
) -> None:
    tolls = by_link(Argument(block, "toll", toll), block.network, may_have_class=True)
    block.network, trips = by_pair(Argument(block, "demand", demand), block.network)
    block._make("links", LabelSet(block.network.links))
    block._make("flow", pyo.Var(block.links, domain=pyo.NonNegativeReals))
    controls = {
        "toll": {key: amount for key, amount in tolls.items() if not isinstance(key, tuple)},
        "class_toll": {key: amount for key, amount in tolls.items() if isinstance(key, tuple)},
        "added": by_link(Argument(block, "added", added), block.network),
        "built": by_link(Argument(block, "built", built), block.network),
        "given_trips": trips,
    }
    for name, amounts in controls.items():
        if amounts or name in ("toll", "added"):
            block._make(name, pyo.Expression(LabelSet(amounts), initialize=amounts))
    place = {key: pair for pair, key in enumerate(pair_keys(block.network))} if trips else {}
    block._given_pairs = np.array([place[key] for key in trips], dtype=int)


def make_programme(block: UserEquilibriumData) -> None:
    network, graph = block.network, block.network.graph
    times, integrals = _times_and_integrals(block)
    block._make("time", pyo.Expression(block.links, initialize=times))
    vehicles = block.flow
    if network.classes:
        block._make("classes", LabelSet(network.classes))
        class_flow = block._make(
            "class_flow", pyo.Var(block.classes, block.links, domain=pyo.NonNegativeReals)
        )
        vehicles = {link: sum(class_flow[name, link] for name in network.classes) for link in network.links}
        integrals += _class_costs(block)
    if graph.slope is not None:
        name = "class_trips" if network.classes else "trips"
        block._make(name, pyo.Var(pair_set(block), domain=pyo.NonNegativeReals))
        pce = graph.classes.pce.tolist()
        integrals += [-pce[kind] * worth for kind, worth in worths(block)]
    is_open = np.isfinite(graph.free_time).tolist()
    spent = (
        vehicles[link] * block.time[link] for link, used in zip(network.links, is_open, strict=True) if used
    )
    block._make("total_time", pyo.Expression(expr=sum(spent)))
    block._make("beckmann", pyo.Objective(expr=sum(integrals)))
    block._declared.update(
        (part, part.expr) for part in (block.beckmann, block.total_time, *block.time.values())
    )


def pair_set(block: UserEquilibriumData) -> pyo.Set:
    """The graph's pairs, made when first needed."""
    name = "class_pairs" if block.network.classes else "pairs"
    if name not in block._made:
        block._make(name, LabelSet(pair_keys(block.network), dimen=2 + bool(block.network.classes)))
    return block.component(name)


def worths(block: UserEquilibriumData) -> Iterator[tuple[int, Expression]]:
    """For each elastic pair, the number of its class and the area under its inverse demand curve."""
    graph = block.network.graph
    if graph.slope is not None and graph.decay is not None:
        columns = (
            block._own_by_class("trips").values(),
            potential_trips(block),
            graph.slope.tolist(),
            graph.decay.tolist(),
        )
        for kind, trips, demand, slope, decay in zip(graph.pair_class.tolist(), *columns, strict=True):
            if slope or decay:
                yield kind, worth_of_trips(trips, demand, slope, decay)


def _times_and_integrals(block: UserEquilibriumData) -> tuple[dict[object, Expression], list[Expression]]:
    """The integrals take in what every driver pays alike, which without classes is the toll too."""
    network, graph = block.network, block.network.graph
    curves = np.zeros(len(network.links)) if graph.curve is None else graph.curve
    columns = (graph.free_time, graph.fixed_cost, graph.delay, graph.capacity, graph.power, curves)
    times, integrals = dict[object, Expression](), []
    for link, (free_time, fixed_cost, delay, capacity, power, curve) in zip(
        network.links, np.column_stack(columns).tolist(), strict=True
    ):
        times[link] = free_time
        if math.isinf(free_time):
            continue
        flow, mean_cost = block.flow[link], free_time + fixed_cost
        if link in block.toll and not network.classes:
            mean_cost = mean_cost + block.toll[link]
        if link in block.added:
            capacity = capacity + block.added[link]
        if delay and curve:
            wait, area = wait_and_area(Curve(int(curve)), flow, capacity, delay, power)
            times[link] = free_time + wait
            integrals.append(area)
        elif delay:
            load = (flow / capacity) ** power
            times[link] = free_time + delay * load
            mean_cost = mean_cost + delay / (power + 1) * load
        integrals.append(flow * mean_cost)
    return times, integrals


def _class_costs(block: UserEquilibriumData) -> list[Expression]:
    """What each class pays in money, as time, for each of its car equivalents."""
    network, classes = block.network, block.network.graph.classes
    flows, links = list(block.class_flow.values()), len(network.links)
    pce, value = classes.pce.tolist(), classes.value_of_time.tolist()
    paying = np.argwhere(np.isfinite(classes.extra_cost) & (classes.extra_cost != 0)).tolist()
    fixed = [pce[k] * classes.extra_cost.item(k, i) * flows[k * links + i] for k, i in paying]
    tolls = class_tolls(block).items()
    return fixed + [
        pce[k] * factor / value[k] * toll * flows[k * links + i] for (k, i), (factor, toll) in tolls
    ]

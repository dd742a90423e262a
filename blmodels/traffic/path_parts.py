"""The part of Beckmann's programme that is about paths. It changes with every answer."""

import numpy as np
import pyomo.core as pyo
from pyomo.core.base import VarData

from blmodels.traffic.block import Routing, UserEquilibriumData, potential_trips
from blmodels.traffic.lookup import ByLabel
from blmodels.traffic.network import Network
from blmodels.traffic.parts import Label
from blmodels.traffic.programme import pair_set
from blsolvers.assignment.path_flows import PathFlows
from blsolvers.assignment.routes import router_for

PATH_PARTS = ("path_flow", "definition", "demand")
PATH_CONSTRAINTS = ("definition", "class_definition", "demand", "fixed_trips")
_MOST_PAIRS_BUILT_UNASKED = 1000


def load_routing(block: UserEquilibriumData, routing: Routing | None) -> None:
    block._routing = routing
    block._duals.clear()
    show_costs(block)
    is_small = len(block.network.graph.demand) <= _MOST_PAIRS_BUILT_UNASKED
    if block._path_links is not None or (is_small and routing is not None):
        write_paths(block)


def show_costs(block: UserEquilibriumData) -> None:
    if costs := block._own_by_class("cost"):
        numbers = [None] * len(costs) if block._routing is None else block._routing.pair_cost.tolist()
        for cost, number in zip(costs.values(), numbers, strict=True):
            cost.set_value(number, skip_validation=True)


def write_paths(block: UserEquilibriumData) -> None:
    """Write the paths in use into the block. The constraints stay the same objects across solves."""
    network, routing, pairs = block.network, block._routing, pair_set(block)
    if block._path_links is None:
        _make_parts(block)
    block._path_links = path_links = ByLabel[tuple[Label, ...]]()
    block.path_flow.clear()
    paths = routing.paths if routing else _free_flow_paths(network)
    link_start, positions = (part.tolist() for part in paths.links_of(np.arange(len(paths.flow))))
    pair_start, kinds = paths.pair_start.tolist(), network.graph.pair_class.tolist()
    crossing: list[list[VarData]] = [[] for _ in range(network.graph.class_count * len(network.links))]
    trips = list(block._own_by_class("trips").values()) if network.graph.slope is not None else []
    for k, (pair, due) in enumerate(zip(pairs, trips or potential_trips(block), strict=True)):
        serving = []
        own = range(pair_start[k], pair_start[k + 1])
        for number, p in enumerate([p for p in own if paths.flow[p] > 0] or own, start=1):
            crossed = positions[link_start[p] : link_start[p + 1]]
            path_links[*pair, number] = tuple(network.links[i] for i in crossed)
            serving.append(variable := block.path_flow[*pair, number])
            variable.set_value(float(paths.flow[p]) if routing else None, skip_validation=True)
            for i in crossed:
                crossing[kinds[k] * len(network.links) + i].append(variable)
        if not serving:  # there is no route, and so there are no trips
            serving.append(variable := block.path_flow[*pair, 1])
            variable.set_value(0.0)
            path_links[*pair, 1] = ()
        block._declare(block.demand, pair, sum(serving) == due)
    for (index, flow), variables in zip(block._own_by_class("flow").items(), crossing, strict=True):
        block._declare(block._own_by_class("definition"), index, flow - sum(variables) == 0)
    if routing:
        _keep_duals(block, routing)


def _make_parts(block: UserEquilibriumData) -> None:
    network, pairs = block.network, pair_set(block)
    block._make("path_flow", pyo.Var(pyo.Any, dense=False, domain=pyo.NonNegativeReals))
    block._make("definition", pyo.Constraint(block.links))
    block._make("demand", pyo.Constraint(pairs))
    if network.classes:
        block._make("class_definition", pyo.Constraint(block.classes, block.links))
        for link, flow in block.flow.items():
            cars = sum(one.pce * block.class_flow[name, link] for name, one in network.classes.items())
            block._declare(block.definition, link, flow - cars == 0)
    if network.graph.slope is not None and not network.graph.is_elastic.all():
        fixed = block._make("fixed_trips", pyo.Constraint(pairs))
        each = zip(
            block._own_by_class("trips").items(),
            potential_trips(block),
            network.graph.is_elastic,
            strict=True,
        )
        for (pair, trips), demand, is_elastic in each:
            if not is_elastic:
                block._declare(fixed, pair, trips == demand)


def _keep_duals(block: UserEquilibriumData, routing: Routing) -> None:
    """The objective counts car equivalents, and so do its shadow prices."""
    graph, duals = block.network.graph, block._duals
    of_pairs = graph.classes.pce[graph.pair_class] * routing.pair_cost
    duals.update(zip(block.demand.values(), of_pairs.tolist(), strict=True))
    duals.update((row, duals[block.demand[pair]]) for pair, row in block._own("fixed_trips").items())
    of_links = np.repeat(graph.classes.pce, len(graph.tail)) * routing.link_cost
    duals.update(zip(block._own_by_class("definition").values(), of_links.tolist(), strict=True))
    if block.network.classes:
        times = (pyo.value(time, exception=False) for time in block.time.values())
        for row, time, fixed in zip(block.definition.values(), times, graph.fixed_cost.tolist(), strict=True):
            duals[row] = None if time is None else time + fixed


def _free_flow_paths(network: Network) -> PathFlows:
    graph, router = network.graph, router_for(network.graph)
    trees = router.grow(graph.free_cost)
    return router.trace(trees, np.arange(len(graph.demand)), graph.demand).pack(len(graph.demand))

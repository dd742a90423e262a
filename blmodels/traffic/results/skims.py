"""The costs of the cheapest routes between zones, tolls included, in units of time."""

from dataclasses import replace

import numpy as np

from blmodels.traffic.check.distances import find_distances
from blmodels.traffic.network import Network
from blmodels.traffic.parts import Label
from blmodels.traffic.results.traffic import Columns, Traffic
from blsolvers.problem import Floats, Ints

_DISTANCES_AT_ONCE = 2**23


def cost_columns(traffic: Traffic) -> Columns:
    """The costs of the pairs that have trips."""
    network, graph = traffic.network, traffic.network.graph
    ends, cost = np.union1d(graph.origin, graph.destination), np.empty(len(graph.demand))
    for kind in range(graph.class_count):
        own = graph.pairs_of(kind)
        pairs = ends.searchsorted(graph.origin[own]), ends.searchsorted(graph.destination[own])
        cost[own] = _skim(traffic, kind, ends)[pairs]
    zone_at = {node: zone for zone, node in network.zones.items()}
    labels, names = [zone_at.get(node, node) for node in network.nodes], list(network.classes)
    return ({"class": [names[kind] for kind in graph.pair_class.tolist()]} if names else {}) | {
        "origin": list(map(labels.__getitem__, graph.origin.tolist())),
        "destination": list(map(labels.__getitem__, graph.destination.tolist())),
        "trips": traffic.trips.tolist(),
        "cost": cost.tolist(),
    }


def zones_of(network: Network) -> list[tuple[Label, int]]:
    """The zones with their nodes' numbers, or -1 if no link touches one. A matrix's keep their order."""
    graph, number = network.graph, {node: at for at, node in enumerate(network.nodes)}
    zones = [(zone, number.get(node, -1)) for zone, node in network.zones.items()]
    others = np.setdiff1d(np.union1d(graph.origin, graph.destination), [node for _, node in zones])
    return zones + [(network.nodes[node], node) for node in others.tolist()]


def cost_matrices(traffic: Traffic) -> dict[str, Floats]:
    """Between all of `zones_of`, with or without trips. A cost is infinite where there is no route."""
    nodes = np.array([node for _, node in zones_of(traffic.network)])
    ends, matrices = np.unique(nodes[nodes >= 0]), {}
    rows = np.where(nodes >= 0, ends.searchsorted(nodes), -1)
    for kind, name in enumerate([f"cost_{one}" for one in traffic.network.classes] or ["cost"]):
        matrices[name] = np.pad(_skim(traffic, kind, ends), (0, 1), constant_values=np.inf)[
            np.ix_(rows, rows)
        ]
        np.fill_diagonal(matrices[name], 0.0)
    return matrices


def _skim(traffic: Traffic, kind: int, ends: Ints) -> Floats:
    """`ends` are sorted."""
    graph, scheme = traffic.network.graph, traffic.scheme
    money = scheme.toll[kind] / graph.classes.value_of_time[kind]
    cost = traffic.time + graph.fixed_cost + graph.classes.extra_cost[kind] + money
    roads, step = graph.roads_of(kind, scheme.is_open), max(_DISTANCES_AT_ONCE // len(graph.through), 1)
    batches = (replace(roads, origin=ends[first : first + step]) for first in range(0, len(ends), step))
    return np.vstack([find_distances(batch, cost).table[:, ends] for batch in batches])

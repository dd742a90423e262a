"""The traffic on a network, from `assign` or from a model, as the columns of tables."""

from typing import Any, NamedTuple

import numpy as np

from blmodels.traffic.network import Network
from blsolvers.assignment.graph import Scheme
from blsolvers.problem import Floats

Columns = dict[str, list[Any]]


class Traffic(NamedTuple):
    network: Network
    scheme: Scheme
    flow: Floats
    time: Floats  # infinite on a link that is closed or not built
    class_flow: Floats
    trips: Floats  # per pair


def link_columns(traffic: Traffic) -> Columns:
    """The first five are those of every network."""
    network, graph, scheme = traffic.network, traffic.network.graph, traffic.scheme
    columns: dict[str, Any] = {
        "link": network.links,
        "tail": map(network.nodes.__getitem__, graph.tail.tolist()),
        "head": map(network.nodes.__getitem__, graph.head.tolist()),
        "flow": traffic.flow,
        "time": traffic.time,
    }
    columns |= {f"flow_{name}": own for name, own in zip(network.classes, traffic.class_flow, strict=False)}
    columns["toll"] = np.take_along_axis(scheme.toll, abs(scheme.toll).argmax(axis=0)[None], axis=0)[0]
    if (scheme.toll != scheme.toll[0]).any():
        columns |= {f"toll_{name}": own for name, own in zip(network.classes, scheme.toll, strict=True)}
    if network.toll_weight and network.fixed_toll.any():
        columns["fixed_toll"] = network.fixed_toll
    if network.expandable or scheme.added.any():
        columns["added"] = scheme.added
    if network.reverse_of:
        columns["link_id"] = [network.reverse_of.get(link, link) for link in network.links]
        columns["direction"] = ["ba" if link in network.reverse_of else "ab" for link in network.links]
    return {name: own.tolist() if isinstance(own, np.ndarray) else list(own) for name, own in columns.items()}


def as_records(columns: Columns) -> list[dict[str, Any]]:
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]

"""Closes the centroids to through traffic: those that are marked, and those that the zones show."""

from dataclasses import replace

import numpy as np

from blmodels.display.text import counted, listed
from blmodels.io.data import shown
from blmodels.traffic.formats.format import TrafficData
from blmodels.traffic.formats.reachability import can_be_passed, unroutable
from blmodels.traffic.formats.typos import doubt_centroids
from blmodels.traffic.parts import Label
from blsolvers.assignment.graph import RoadGraph


def with_centroids(
    graph: RoadGraph, nodes: tuple[Label, ...], are_open: float | None, data: TrafficData
) -> RoadGraph:
    """A network of nothing but centroids has no connectors, so its routes may have to pass them."""
    members = data.members("CENTROIDS")
    if members is None:
        return _with_unmarked(graph, nodes, are_open, data)
    is_centroid, known = np.array([node in members.values for node in nodes]), set(nodes)
    doubt_centroids(data, [node for node in members.values if node not in known], nodes)
    if not is_centroid.any():
        return graph
    closed, reason = replace(graph, through=graph.through & ~is_centroid), ""
    if are_open is None and is_centroid.all():
        are_open = _strands_trips(closed)
        reason = ", as there are no other nodes and some trips would have no route" * are_open
    count = counted(int(is_centroid.sum()), "centroid")
    data.account.applied.append(
        f"Through traffic {'may' if are_open else 'may not'} pass the {count}{reason}."
    )
    return graph if are_open else closed


def _with_unmarked(
    graph: RoadGraph, nodes: tuple[Label, ...], are_open: float | None, data: TrafficData
) -> RoadGraph:
    is_zone = np.array([node in data.zone_nodes for node in nodes])
    if are_open or data.stated("first_thru_node") is not None or (are_open is None and is_zone.all()):
        return graph
    is_sure = all(data.zone_nodes.values())
    if not is_sure and are_open is None:
        has_trips = np.isin(np.arange(len(nodes)), (graph.origin, graph.destination))
        is_zone &= has_trips | np.array([node in data.zones for node in nodes])
    if not is_zone.any() or not (is_passed := is_zone & can_be_passed(graph.tail, graph.head)).any():
        return graph
    closed = replace(graph, through=graph.through & ~is_passed)
    if are_open is not None or (is_sure and (not _strands_trips(closed) or _strands_trips(graph))):
        data.account.applied.append(
            f"Through traffic may not pass the {counted(int(is_zone.sum()), 'node')} of the zones, which are "
            "taken for centroids. If they are junctions, set `through_centroids` to 1."
        )
        return closed
    passed = [shown(nodes[at]) for at in np.flatnonzero(is_passed).tolist()]
    data.account.warnings.append(
        "Through traffic may pass nodes that look like centroids but are not marked so: "
        f"{listed(passed, 5)}. Set `through_centroids` to 0 to forbid that, or to 1 if they are junctions."
    )
    return graph


def _strands_trips(graph: RoadGraph) -> bool:
    return any(unroutable(graph.roads_of(kind)).any() for kind in range(graph.class_count))

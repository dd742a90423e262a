"""Puts the ends of trips on nodes. A zone of many nodes gets a centroid, joined to each at no cost."""

import math
from collections.abc import Collection, Iterable, Mapping
from statistics import fmean

from blmodels.display.text import counted
from blmodels.io.data import Key, Origin, shown
from blmodels.io.labels import derived, label_order
from blmodels.traffic.formats.format import TrafficData
from blmodels.traffic.formats.sheets.trips import Trips
from blmodels.traffic.formats.spellings import Spellings

Zones = Mapping[Key, list[Key]]  # their nodes


def on_nodes(tables: list[Trips], given: Zones, node_of: Spellings, data: TrafficData) -> list[Trips]:
    """The trips of one file, with nodes as their ends."""
    if not given:
        return tables
    first, sides = tables[0], [label for trips in tables for label in trips.labels]
    ends = dict.fromkeys(end for trips in tables for end in _ends_with_trips(trips))
    zone_of, zones = Spellings(data, "zone", given, sides, [*sides, *ends]), dict[Key, list[Key]]()
    for zone, nodes in given.items():
        zones.setdefault(zone_of(zone), []).extend(map(node_of, nodes))
    if not _are_zones(first, [(node_of(end), zones.get(zone_of(end))) for end in ends], data):
        return tables
    for trips in tables:
        _require_zones(trips, {end for end in ends if zone_of(end) not in zones})
    labels = map(zone_of, sides or sorted(ends, key=label_order))
    members = data.members("CENTROIDS")
    centroids, linked, wide = set(members.values if members else ()), _linked_nodes(data), {}
    for zone in (zone for zone in labels if zone in zones and zone not in data.zones):
        nodes = [node for node in zones[zone] if node in linked] or zones[zone][:1]
        nodes = [node for node in nodes if node in centroids] or nodes
        data.zones[zone] = nodes[0] if len(nodes) == 1 else derived("zone {}", zone)
        if len(nodes) > 1:
            wide[data.zones[zone]] = nodes
    if wide:
        _add_centroids(wide, centroids, data, first.origin)

    def nodes_of(own: list[Key]) -> list[Key]:
        nodes = {end: data.zones.get(zone_of(end), f"zone {end}") for end in set(own)}
        return list(map(nodes.__getitem__, own))

    return [
        one._replace(origins=nodes_of(one.origins), destinations=nodes_of(one.destinations)) for one in tables
    ]


def _ends_with_trips(trips: Trips) -> Iterable[Key]:
    each = (zip(ends, trips.numbers["demand"], strict=True) for ends in (trips.origins, trips.destinations))
    return {end: None for own in each for end, demand in own if demand}


def _linked_nodes(data: TrafficData) -> set[Key]:
    return {
        node for end in ("tail", "head") if end in data.params for node in data.params[end].values.values()
    }


def _are_zones(trips: Trips, ends: list[tuple[Key, list[Key] | None]], data: TrafficData) -> bool:
    """The heading decides if it can, and else whichever all the labels are.

    `ends` has each label as a node, and its nodes if it is a zone.
    """
    heading, title = trips.heading.lower(), trips.origin.place.source.title
    no_nodes = len({node for node, _ in ends} - _linked_nodes(data))
    no_zones = sum(nodes is None for _, nodes in ends)
    if "node" in heading or ("zone" in heading and not (no_zones and heading.startswith("matrix"))):
        return "node" not in heading
    if no_nodes or no_zones:
        are_zones = no_zones < no_nodes
    elif all(nodes == [node] for node, nodes in ends):
        return True
    else:
        # Many planners' networks number each zone's own node as the zone.
        are_zones = (heading.startswith("matrix") or "taz" in heading) and not all(
            node in (nodes or ()) for node, nodes in ends
        )
        data.account.warnings.append(
            f"The labels in {title} could be nodes or zones, and are taken for "
            f"{'zones' if are_zones else 'nodes'}. To say which, head a list `o_node_id` or `o_zone_id`, "
            "or name a matrix's corner or lookup `node` or `zone`."
        )
    data.account.applied.append(
        f"The ends of the trips in {title} are {'zones' if are_zones else 'nodes, not zones'}."
    )
    return are_zones


def _require_zones(trips: Trips, unknown: set[Key]) -> None:
    for ends in (trips.origins, trips.destinations):
        for row, zone in enumerate(ends if unknown else ()):
            if zone in unknown:
                unknown.remove(zone)
                trips.origin.refuse(
                    row,
                    f"zone {shown(zone)} has 0 nodes in the node table, so its trips have no place. Give "
                    "some node that `zone_id`, or if these are nodes, head them `o_node_id` and `d_node_id`.",
                )


def _add_centroids(wide: Zones, centroids: Collection[Key], data: TrafficData, origin: Origin) -> None:
    """No route passes a centroid, so those of one zone are merged, and not joined."""
    if taken := wide.keys() & _linked_nodes(data):
        data.faults.add(
            origin.place, f"node {shown(min(taken))} has the label of a zone's centroid. Rename it."
        )
    merged = {node: centroid for centroid, nodes in wide.items() for node in nodes if node in centroids}
    for ends in (data.params[end].values for end in ("tail", "head") if end in data.params):
        ends.update({link: merged[node] for link, node in ends.items() if node in merged})
    for node in merged:
        del data.sets["CENTROIDS"][None].values[node]
    joined = [(centroid, node) for centroid, nodes in wide.items() for node in nodes if node not in merged]
    connectors = [ends for pair in joined for ends in (pair, pair[::-1])]
    table = {"tail": [tail for tail, _ in connectors], "head": [head for _, head in connectors]}
    free = {"free_time": 0, "capacity": math.inf, "power": 1, "length": 0, "fixed_toll": 0}
    table |= {name: [value] * len(connectors) for name, value in free.items() if name in data.params}
    labels = [derived("{} to {}", tail, head) for tail, head in connectors]
    data.add_rows("LINKS", labels, table, origin.repeated(len(labels)))
    data.add_members("CENTROIDS", list(wide), origin.repeated(len(wide)))
    centres = {
        axis: [_mean(data, axis, nodes) for nodes in wide.values()] for axis in "xy" if axis in data.params
    }
    data.add_rows("NODES", list(wide), centres, origin.repeated(len(wide)))
    data.account.applied.append(
        f"{counted(len(wide), 'zone')} of several nodes got a centroid, such as {shown(next(iter(wide)))}, "
        "from which trips reach any of those nodes at no cost."
    )


def _mean(data: TrafficData, axis: str, nodes: list[Key]) -> float | None:
    known = [own for node in nodes if (own := data.stated(axis, node)) is not None and math.isfinite(own)]
    return fmean(known) if known else None

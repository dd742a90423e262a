"""Reads a table of nodes: where they lie, which are centroids, and their zones."""

from typing import Any

from blmodels.display.text import counted
from blmodels.io.data import Key
from blmodels.io.labels import plain
from blmodels.traffic.formats.format import TrafficData
from blmodels.traffic.formats.geometry import crs_of, points_of
from blmodels.traffic.formats.headings import spelling_of
from blmodels.traffic.formats.sheets.columns import Columns, read_flag, read_label
from blmodels.traffic.formats.sheets.sheet import Sheet

_CENTROID_TYPES = ("centroid", "centroidnode", "zonecentroid", "tazcentroid")


def read_nodes(sheet: Sheet, data: TrafficData) -> dict[Key, list[Key]]:
    """Returns the nodes of each zone."""
    columns, zones = Columns(sheet, data, ("x", "y")), dict[Key, list[Key]]()
    nodes = columns.labels("node", "id")
    table = {name: columns.numbers(name) for name in "xy" if name in columns} or _points(columns)
    if None in nodes:
        return {}
    data.add_table("NODES", nodes, table, sheet.origin)
    is_centroid = _centroids(columns)
    if rows := [row for row, flag in enumerate(is_centroid) if flag]:
        data.add_members("CENTROIDS", [nodes[row] for row in rows], sheet.origin.only(rows))
    if "zone" in columns:
        for node, zone in zip(nodes, columns.values("zone", read_label), strict=True):
            if zone is not None:
                zones.setdefault(zone, []).append(node)
    if "centroid" not in columns:
        data.zone_nodes |= _zone_nodes(columns, nodes, zones)
    columns.account_for(counted(len(nodes), "node"))
    return zones


def _zone_nodes(columns: Columns, nodes: list[Key], zones: dict[Key, list[Key]]) -> dict[Key, bool]:
    """In GMNS Plus, a centroid is a zone's only node and has its number. Other nodes have none, or 0.

    With only one of those signs, or with the type of the other nodes, it may be a junction.
    """
    types = dict(zip(nodes, columns.peek("node_type"), strict=True)) if "node_type" in columns else {}
    zones = {zone: own for zone, own in zones.items() if plain(zone) not in (0, -1) or own == [zone]}
    zoned = {node for own in zones.values() for node in own}
    ordinary = {kind for node, kind in types.items() if kind and node not in zoned}
    found = {}
    for zone, own in zones.items():
        namesakes = [node for node in own if plain(node) == plain(zone)]
        for node in own if len(own) == 1 else namesakes:
            found[node] = own == namesakes and types.get(node) not in ordinary
    return found if len(found) >= len(zones) else dict.fromkeys(found, False)


def _points(columns: Columns) -> dict[str, list[Any]]:
    if "shape" not in columns or not any(columns.peek("shape")):
        return {}
    cells = columns.cells("shape")
    if (crs := crs_of(next(filter(None, cells)))) and columns.data.stated("crs") is None:
        columns.data.set_default("crs", crs, columns.origin.place)
    points = [own[0].tolist() if len(own) else (None, None) for own in points_of(cells)]
    return {"x": [x for x, _ in points], "y": [y for _, y in points]}


def _centroids(columns: Columns) -> list[bool]:
    flags = (
        columns.values("centroid", read_flag) if "centroid" in columns else [False] * len(columns.sheet.rows)
    )
    for name in filter(columns.__contains__, ("node_type", "type")):
        marked = {cell for cell in set(columns.peek(name)) if spelling_of(cell[:200]) in _CENTROID_TYPES}
        if marked:
            flags = [flag or cell in marked for flag, cell in zip(flags, columns.cells(name), strict=True)]
    return flags

"""Writes a road network as a .dat file, which reads back as the same network."""

import math
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from blmodels.io.labels import Spelt, plain
from blmodels.traffic.formats.tables import SETTINGS, TABLES, WORDS
from blmodels.traffic.network import Network
from blmodels.traffic.parts import Candidate, Expansion, Label, TollRange
from blsolvers.assignment.graph import Curve

_BARE_WORD = re.compile(r"[A-Za-z_][A-Za-z0-9_]{0,99}")
_KEYWORDS = {
    "set",
    "param",
    "table",
    "data",
    "end",
    "default",
    "namespace",
    "include",
    "load",
    "store",
    "true",
    "false",
}


def network_as_dat(network: Network) -> str:
    """Trips are written already scaled, and every number with all its digits."""
    graph = network.graph
    nodes = [_label(node) for node in network.nodes]
    projects = [one.project for one in network.candidates.values()]
    # Those that a network lacks are already in its trips and its centroids.
    given: dict[str, Any] = {name: getattr(network, name, default) for name, default in SETTINGS.items()}
    if any(type(label) is Spelt for label in (*network.links, *network.nodes, *network.classes, *projects)):
        given["id_type"] = "string"  # or those that share a number could become one
    settings = [
        f"param {name} := {_label(value) if name in WORDS else _number(value)};\n"
        for name, value in given.items()
        if value != SETTINGS[name]
    ]
    links = _link_columns(network)
    link_rows = (
        [_label(link), nodes[tail], nodes[head], *cells]
        for link, tail, head, *cells in zip(
            network.links, graph.tail.tolist(), graph.head.tolist(), *links.values(), strict=True
        )
    )
    points = [] if network.coordinates is None else zip(nodes, network.coordinates.tolist(), strict=True)
    roads = (
        [_label(link), _number(cost), _label(project)] for link, (cost, project) in network.candidates.items()
    )
    parts = [
        "".join(settings),
        _table("LINKS", ["tail", "head", *links], link_rows),
        _classes(network),
        _barred(network),
        _centroids(network),
        _trips(network, nodes),
        _table("TOLLED", TollRange._fields, _option_rows(network.tolled.items())),
        _table("EXPANDABLE", Expansion._fields, _option_rows(network.expandable.items())),
        _table("CANDIDATES", Candidate._fields, roads),
        _table(
            "NODES", ["x", "y"], ([node, *map(_number, xy)] for node, xy in points if not math.isnan(xy[0]))
        ),
    ]
    return "\n".join(filter(None, parts))


def _link_columns(network: Network) -> dict[str, list[str]]:
    graph = network.graph
    curve = np.zeros(len(network.links), int) if graph.curve is None else graph.curve
    is_akcelik, delay = curve == Curve.AKCELIK, np.where(curve == Curve.BPR, graph.delay, 0.0)
    b = np.array(list(map(_short_b, graph.free_time.tolist(), delay.tolist())))
    columns = {"free_time": graph.free_time, "capacity": graph.capacity}
    columns["delay" if np.isnan(b).any() else "b"] = np.where(
        curve, np.nan, delay if np.isnan(b).any() else b
    )
    columns["power"] = np.where(is_akcelik, np.nan, graph.power)
    if is_akcelik.any():
        columns["period"] = np.where(is_akcelik, 4 * graph.delay, np.nan)
        columns["delay_parameter"] = np.where(is_akcelik, graph.power, np.nan)
    if (
        network.length.any()
        or network.distance_weight
        or any(one.distance_weight for one in network.classes.values())
    ):
        columns["length"] = network.length
    if network.fixed_toll.any() or network.toll_weight:
        columns["fixed_toll"] = network.fixed_toll
    cells = {name: list(map(_number, numbers.tolist())) for name, numbers in columns.items()}
    return cells | ({"curve": [Curve(one).name.lower() for one in curve.tolist()]} if curve.any() else {})


def _classes(network: Network) -> str:
    columns = [name for name in TABLES["CLASSES"] if name != "share"]
    if all(one.distance_weight == network.distance_weight for one in network.classes.values()):
        columns.remove("class_distance_weight")
    rows = ((name, one[: len(columns)]) for name, one in network.classes.items())
    return _table("CLASSES", columns, _option_rows(rows))


def _centroids(network: Network) -> str:
    first = -math.inf if network.first_thru_node is None else network.first_thru_node
    closed = (node for node, is_open in zip(network.nodes, network.graph.through, strict=True) if not is_open)
    entries = [
        f"  {_label(node)}\n" for node in closed if isinstance(plain(node), str) or plain(node) >= first
    ]
    return f"set CENTROIDS :=\n{''.join(entries)};\n" if entries else ""


def _barred(network: Network) -> str:
    classes, (kinds, links) = list(network.classes), np.nonzero(np.isinf(network.graph.classes.extra_cost))
    entries = (
        f"  ({_label(classes[k])}, {_label(network.links[i])})\n" for k, i in zip(kinds, links, strict=True)
    )
    return f"set BARRED :=\n{''.join(entries)};\n" if len(links) else ""


def _trips(network: Network, nodes: list[str]) -> str:
    """Each class has its own. One with none gets a trip of 0, which says so."""
    graph, classes = network.graph, [_label(name) for name in network.classes]
    numbers = {"demand": graph.demand, "slope": graph.slope, "decay": graph.decay}
    given = {name: column for name, column in numbers.items() if column is not None and column.any()}
    columns = [map(nodes.__getitem__, ends.tolist()) for ends in (graph.origin, graph.destination)]
    columns += [map(_number, column.tolist()) for column in given.values()]
    if not classes:
        return _table("TRIPS", list(given), map(list, zip(*columns, strict=True)))
    rows = list(map(list, zip(map(classes.__getitem__, graph.pair_class.tolist()), *columns, strict=True)))
    idle = np.setdiff1d(np.arange(len(classes)), graph.pair_class).tolist()
    rows += [[classes[kind], nodes[0], nodes[0], *"0" * len(given)] for kind in idle]
    return _table("CLASS_TRIPS", [f"class_{name}" for name in given], rows)


def _short_b(free_time: float, delay: float) -> float:
    """The familiar `b` if a short one gives exactly this delay, and otherwise NaN."""
    if delay == 0:
        return 0.0
    b = float(f"{delay / free_time:.12g}") if free_time else math.nan
    return b if b * free_time == delay else math.nan


def _option_rows(options: Iterable[tuple[Label, Any]]) -> list[list[str]]:
    return [[_label(link), *map(_number, numbers)] for link, numbers in options]


def _table(name: str, columns: Sequence[str], rows: Iterable[list[str]]) -> str:
    cells = list(rows)
    if not cells:
        return ""
    layout = (
        "".join(f"  {{:>{min(max(map(len, column)), 24)}}}" for column in zip(*cells, strict=True)) + "\n"
    )
    return f"param: {name}: {' '.join(columns)} :=\n" + "".join(layout.format(*row) for row in cells) + ";\n"


def _number(value: float) -> str:
    if isinstance(value, int):
        return str(value)
    if math.isnan(value):
        return "."
    return "Infinity" if value == math.inf else repr(float(value)).removesuffix(".0")


def _label(label: Label) -> str:
    if not isinstance(label, str) or not isinstance(plain(label), str):
        return str(label)
    if _BARE_WORD.fullmatch(label) and label.lower() not in _KEYWORDS:
        return label
    return '"' + label.replace('"', '""') + '"'

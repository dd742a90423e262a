"""Road networks in .dat files. One that is written here reads back as the same network."""

import math
import re
from collections.abc import Iterable, Sequence
from typing import Any

from blmodels.io.dat.reader import read_statement
from blmodels.io.dat.statements import split_statements
from blmodels.io.data import Data
from blmodels.io.faults import Source
from blmodels.traffic.formats.format import Glance
from blmodels.traffic.formats.tables import SCHEMA, SETTINGS
from blmodels.traffic.network import Label, Network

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
_STATEMENT = re.compile(
    r"^[^\S\n]*+(?:(?:param|set|table)\b[^;\n]{0,300}:=|param\s*+:|param \S+ default |data\s*+;\s*$|/\*)",
    re.MULTILINE | re.IGNORECASE,
)


def has_dat_statement(file: Glance) -> bool:
    return bool(_STATEMENT.search(file.start))


def read_dat(sources: Sequence[Source], data: Data) -> None:
    for statement in (one for source in sources for one in split_statements(source, data.faults)):
        if statement.namespace is None:
            read_statement(statement, SCHEMA, data)
        elif statement.words[0].lower() == "namespace":
            data.faults.add(
                statement.place(), "traffic data have no namespaces. Give each case its own file."
            )


def network_as_dat(network: Network) -> str:
    """Trips are written already scaled, and every number with all its digits."""
    graph = network.graph
    nodes = [_label(node) for node in network.nodes]
    settings = [
        f"param {name} := {_number(getattr(network, name))};\n"
        for name, default in SETTINGS.items()
        if name != "demand_scale" and getattr(network, name) != default
    ]
    links = _link_columns(network)
    link_rows = (
        [_label(link), nodes[tail], nodes[head], *map(_number, numbers)]
        for link, tail, head, *numbers in zip(
            network.links, graph.tail.tolist(), graph.head.tolist(), *links.values(), strict=True
        )
    )
    trips = zip(graph.origin.tolist(), graph.destination.tolist(), graph.demand.tolist(), strict=True)
    points = [] if network.coordinates is None else zip(nodes, network.coordinates.tolist(), strict=True)
    parts = [
        "".join(settings),
        _table("LINKS", ["tail", "head", *links], link_rows),
        _table(
            "TRIPS", ["demand"], ([nodes[start], nodes[end], _number(count)] for start, end, count in trips)
        ),
        _table("TOLLED", ["toll_min", "toll_max"], _option_rows(network.tolled.items())),
        _table("EXPANDABLE", ["add_min", "add_max", "unit_cost"], _option_rows(network.expandable.items())),
        _table(
            "NODES", ["x", "y"], ([node, *map(_number, xy)] for node, xy in points if not math.isnan(xy[0]))
        ),
    ]
    return "\n".join(filter(None, parts))


def _link_columns(network: Network) -> dict[str, list[float]]:
    graph = network.graph
    columns = {"free_time": graph.free_time.tolist(), "capacity": graph.capacity.tolist()}
    b = [
        _short_b(time, delay) for time, delay in zip(columns["free_time"], graph.delay.tolist(), strict=True)
    ]
    columns |= {"delay": graph.delay.tolist()} if any(map(math.isnan, b)) else {"b": b}
    columns["power"] = graph.power.tolist()
    if network.length.any() or network.distance_weight:
        columns["length"] = network.length.tolist()
    if network.fixed_toll.any() or network.toll_weight:
        columns["fixed_toll"] = network.fixed_toll.tolist()
    return columns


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
    return "Infinity" if value == math.inf else repr(float(value)).removesuffix(".0")


def _label(label: Label) -> str:
    if not isinstance(label, str):
        return repr(label)
    if _BARE_WORD.fullmatch(label) and label.lower() not in _KEYWORDS:
        return label
    return '"' + label.replace('"', '""') + '"'

"""A road network with its trips and the leader's options on it."""

import warnings
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pyomo.common.gc_manager import PauseGC

from blmodels.display.summary import Line, layout
from blmodels.display.text import counted
from blmodels.errors import DataWarning
from blmodels.io.text import FilePath
from blmodels.traffic.formats.building import network_fields
from blmodels.traffic.formats.python_tables import read_tables
from blmodels.traffic.formats.reading import read_files
from blmodels.traffic.parts import Account, Candidate, Expansion, Label, Shape, TollRange, VehicleClass
from blsolvers.assignment.graph import RoadGraph, Scheme
from blsolvers.problem import Floats


@dataclass(frozen=True, eq=False)
class Network:
    """A road network with its trips and the leader's options, from `read_network` or `from_tables`.

    Printing a network tells what was read.

    Attributes:
        links: Their labels, as written. One such as `0012` also equals its number, unless another has that
            or `id_type` is string. The candidates are among them.
        nodes: Their labels.
        tolled: By link, its `toll_min` and `toll_max`.
        expandable: By link, its `add_min`, `add_max` and `unit_cost`.
        candidates: By link, its `build_cost` and `project`.
        classes: By name, its `value_of_time`, `pce`, `toll_factor` and `distance_weight`.
        account: What became of the input, in the lists `read`, `applied`, `units`, `unused` and `warnings`.
        graph: The solvers' arrays, in the order of `links`, `nodes` and `classes`. Candidates are open in it.
    """

    links: tuple[Label, ...]
    nodes: tuple[Label, ...]
    graph: RoadGraph
    length: Floats
    fixed_toll: Floats
    tolled: Mapping[Label, TollRange] = field(default_factory=dict)
    expandable: Mapping[Label, Expansion] = field(default_factory=dict)
    theta: float = 1.0
    cost_power: float = 1.0
    budget: float | None = None
    coordinates: Floats | None = None  # x and y per node; NaN where a node has none
    distance_weight: float = 0.0  # the two weights are already in `graph.fixed_cost`
    toll_weight: float = 0.0
    first_thru_node: float | None = None  # already in `graph.through`
    classes: Mapping[Label, VehicleClass] = field(default_factory=dict)  # empty for one kind of driver
    candidates: Mapping[Label, Candidate] = field(default_factory=dict)
    max_tolled: int | None = None
    tolls_by_class: int = 0  # 1 if each class has tolls of its own
    crs: Label | None = None  # of the coordinates and the shapes
    zones: Mapping[Label, Label] = field(default_factory=dict)  # their nodes, if trips were given by zone
    reverse_of: Mapping[Label, Label] = field(default_factory=dict)  # the rows that links run against
    shapes: Mapping[Label, Shape] = field(default_factory=dict, repr=False)
    account: Account = field(default_factory=Account, repr=False)

    @staticmethod
    def from_tables(links: Any, trips: Any, nodes: Any = None, **tables_and_settings: Any) -> "Network":
        """Make a network from data frames, lists of records or dicts of columns, headed as CSV files may be.

        Args:
            links: The table of links.
            trips: A table, a frame that is a matrix, or a dict by (origin, destination).
            nodes: The table of nodes.
            **tables_and_settings: Any setting, such as `budget=45`, and further tables, such as
                `tolled=[{"link": 1, "toll_max": 5}]`. They are `tolled`, `expandable`, `candidates`,
                `classes`, `class_trips`, `barred`, `config`, `geometry`, `modes`, `use_definition` and
                `use_group`.

        Raises:
            DataError: It lists what is wrong, by table and row. Rows are counted from 1.
        """
        tables = {"links": links, "trips": trips, "nodes": nodes} | tables_and_settings
        with PauseGC():
            return _with_warnings(Network(**network_fields(read_tables(tables))))

    def __str__(self) -> str:
        return layout(summary_lines(self) + doubt_lines(self))


def read_network(*files: FilePath) -> Network:
    """Read links, trips and the leader's options.

    Args:
        *files: Files, folders and zips, in any order. A file's format is told by its content: `.dat`, TNTP,
            CSV, GMNS, AequilibraE, OMX or Excel.

    Raises:
        DataError: It lists what is wrong, by file and line.
    """
    with PauseGC():  # the collector would walk the growing tables again and again, and find nothing
        return _with_warnings(Network(**network_fields(read_files(files))))


def _with_warnings(network: Network) -> Network:
    for warning in network.account.warnings:
        warnings.warn(warning, DataWarning, stacklevel=3)
    return network


def summary_lines(network: Network) -> list[Line]:
    """Its size, what was read, and in which units."""
    links, pairs = counted(len(network.links), "link"), counted(len(network.graph.demand), "pair")
    classes = f", over {len(network.classes)} classes" * (len(network.classes) > 1)
    return [
        ("network", f"{links}, {pairs} with trips{classes}"),
        *_labelled("read", network.account.read),
        *_labelled("applied", network.account.applied),
        *_labelled("units", network.account.units),
    ]


def doubt_lines(network: Network) -> list[Line]:
    account = network.account
    return _labelled("unused", account.unused or ["nothing"]) + _labelled("warnings", account.warnings)


def _labelled(label: str, texts: list[str]) -> list[Line]:
    return [("" if number else label, text) for number, text in enumerate(texts)]


def pair_keys(network: Network) -> list[tuple[Label, ...]]:
    """For each of the graph's pairs: its class if there are classes, its origin and its destination."""
    graph = network.graph
    columns = [map(network.nodes.__getitem__, ends.tolist()) for ends in (graph.origin, graph.destination)]
    if network.classes:
        columns.insert(0, map(list(network.classes).__getitem__, graph.pair_class.tolist()))
    return list(zip(*columns, strict=True))


def doing_nothing(network: Network, unbuilt: Collection[Label] = ()) -> Scheme:
    """No tolls, nothing added, and no candidate built, nor any other link that is named."""
    scheme, absent = Scheme.nothing(network.graph), {*network.candidates, *unbuilt}
    return (
        scheme._replace(is_open=np.array([link not in absent for link in network.links]))
        if absent
        else scheme
    )

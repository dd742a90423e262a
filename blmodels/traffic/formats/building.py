"""Checks traffic data, and works out the `Network` that they describe."""

from itertools import chain
from typing import Any

import numpy as np

from blmodels.io.labels import label_order, plain
from blmodels.traffic.formats.account import complete_account
from blmodels.traffic.formats.centroids import with_centroids
from blmodels.traffic.formats.format import TrafficData
from blmodels.traffic.formats.links import fixed_costs, link_times
from blmodels.traffic.formats.options import candidates, expansions, tolls
from blmodels.traffic.formats.spellings import match_labels
from blmodels.traffic.formats.tables import Table, read_settings
from blmodels.traffic.formats.trips import Travellers, check_routes, travellers, vehicle_classes
from blmodels.traffic.formats.typos import doubt_labels
from blmodels.traffic.lookup import ByLabel
from blmodels.traffic.parts import Label, VehicleClass
from blsolvers.assignment.graph import ONE_CLASS, Classes, RoadGraph
from blsolvers.problem import Flags, Floats
from blsolvers.problem.arrays import in_sequence

_NO_LINKS = (
    "there are no links. Add a TNTP network file, a CSV table of links, "
    "or `param: LINKS: tail head free_time capacity := ...;`."
)
_NO_TRIPS = (
    "there are no trips: `demand` is missing. Add a TNTP trips file, a CSV table of trips, "
    "or `param: TRIPS: demand := origin destination trips ...;`."
)


@np.errstate(all="ignore")  # the checks name the rows that overflow or are not numbers
def network_fields(data: TrafficData) -> dict[str, Any]:
    match_labels(data)
    links, kinds = Table(data, "LINKS", "link"), Table(data, "CLASSES", "class")
    trips, own_trips = Table(data, "TRIPS", "pair"), Table(data, "CLASS_TRIPS", "pair")
    ends = _link_ends(links, own_trips if own_trips.keys else trips, data.account.unused)
    settings = read_settings(data)
    del settings["id_type"]
    classes = vehicle_classes(kinds, settings["distance_weight"])
    nodes = tuple(sorted({*ends[0], *ends[1]}, key=label_order))
    node_number = {node: number for number, node in enumerate(nodes)}
    tail, head = (np.array([node_number[node] for node in own], dtype=np.int64) for own in ends)
    doubt_labels(data, nodes, tail, head, chain(trips.keys, (key[1:] for key in own_trips.keys)))
    times, (length, fixed_toll) = link_times(links), fixed_costs(links, settings)
    each = travellers(trips, own_trips, kinds, node_number, settings.pop("demand_scale"))
    pairs, is_barred = (
        in_sequence(one.pairs for one in each),
        _barred(Table(data, "BARRED", "entry"), kinds, links),
    )
    is_elastic, money = pairs.slope.any() or pairs.decay.any(), settings["toll_weight"] * fixed_toll
    distance_weight = min(
        (one.distance_weight for one in classes.values()), default=settings["distance_weight"]
    )
    first_thru = -np.inf if settings["first_thru_node"] is None else settings["first_thru_node"]
    graph = RoadGraph(
        tail=tail,
        head=head,
        **times,
        fixed_cost=distance_weight * length + (0.0 if classes else money),
        through=np.array([isinstance(node, str) or node >= first_thru for node in plain(nodes)]),
        origin=pairs.origin,
        destination=pairs.destination,
        demand=pairs.demand,
        classes=_classes(classes, each, money, length, is_barred) if classes else ONE_CLASS,
        slope=pairs.slope if is_elastic else None,
        decay=pairs.decay if is_elastic else None,
    )
    graph = with_centroids(graph, nodes, settings.pop("through_centroids"), data)
    negative = (graph.free_time >= 0) & (length >= 0) & (graph.free_cost < 0).any(axis=0)
    links.refuse_values("fixed_toll", fixed_toll, negative, "higher, so that the link's cost is not negative")
    factor = np.array([one.toll_factor for one in classes.values()] or [1.0])
    subsidy = np.fmin.reduce(graph.free_cost * (graph.classes.value_of_time / factor)[:, None])
    fields = dict[str, Any](
        links=tuple(links.keys),
        nodes=nodes,
        graph=graph,
        length=length,
        fixed_toll=fixed_toll,
        tolled=tolls(Table(data, "TOLLED", "link"), links, subsidy),
        expandable=expansions(
            Table(data, "EXPANDABLE", "link"), links, graph.capacity, settings["cost_power"]
        ),
        coordinates=_coordinates(Table(data, "NODES", "node"), node_number),
        classes=classes,
        candidates=candidates(Table(data, "CANDIDATES", "link"), links),
        zones=data.zones,
        reverse_of=data.reverse_of,
        shapes=data.shapes,
        account=data.account,
        **settings,
    )
    fields |= {name: ByLabel(own) for name, own in fields.items() if isinstance(own, dict)}
    _require_subjects(data, fields)
    check_routes(graph, each, kinds.keys)
    data.faults.raise_if_any()
    complete_account(data, fields)
    return fields


def _link_ends(links: Table, trips: Table, unused: list[str]) -> list[list[Label]]:
    left_out = f" These went unused: {'; '.join(unused)}." * bool(unused)
    for table, complaint in ((links, _NO_LINKS), (trips, _NO_TRIPS)):
        if not table.keys:
            table.faults.add(table.members.place if table.members else None, complaint + left_out)
    ends = [links.values("tail"), links.values("head")]
    for column, labels in zip(("tail", "head"), ends, strict=True):
        links.require(column, np.array([label is None for label in labels]))
    if not links.keys or None in ends[0] or None in ends[1]:
        links.faults.raise_if_any()
    return ends


def _barred(table: Table, classes: Table, links: Table) -> Flags:
    """Per class and link."""
    is_barred = np.zeros((len(classes.keys) + 1, len(links.keys) + 1), bool)  # wrong labels go to the margin
    rows = (table.rows_in(other, [key[i] for key in table.keys]) for i, other in enumerate((classes, links)))
    is_barred[tuple(rows)] = True
    return is_barred[:-1, :-1]


def _classes(
    classes: dict[Label, VehicleClass],
    each: list[Travellers],
    money: Floats,
    length: Floats,
    is_barred: Flags,
) -> Classes:
    value, pce, factor, distance = (np.array(column) for column in zip(*classes.values(), strict=True))
    first_pair = np.cumsum([0, *(len(one.pairs.row) for one in each[:-1])])
    extra = np.outer(factor / value, money) + np.outer(distance - distance.min(), length)
    return Classes(first_pair, value, pce, np.where(is_barred, np.inf, extra))


def _require_subjects(data: TrafficData, fields: dict[str, Any]) -> None:
    for name, table, is_idle in (
        ("max_tolled", "TOLLED", fields["max_tolled"] and not fields["tolled"]),
        ("tolls_by_class", "CLASSES", fields["tolls_by_class"] and not fields["classes"]),
    ):
        if is_idle:
            complaint = f"`{name}` is set, but there is no table {table}. Add one, or remove the setting."
            data.faults.add(data.params[name].place_of(None), complaint)


def _coordinates(table: Table, node_number: dict[Label, int]) -> Floats | None:
    if not table.columns:
        return None
    x, y = table.numbers("x"), table.numbers("y")
    for column, numbers, other in (("x", x, y), ("y", y, x)):
        table.require(column, np.isnan(numbers) & ~np.isnan(other))
        table.refuse_values(column, numbers, np.isinf(numbers), "finite")
    rows = np.array([node_number.get(node, -1) for node in table.keys], dtype=int)
    coordinates = np.full((len(node_number), 2), np.nan)
    coordinates[rows[rows >= 0]] = np.column_stack((x, y))[rows >= 0]
    return None if np.isnan(coordinates).all() else coordinates

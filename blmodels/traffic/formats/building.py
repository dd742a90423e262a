"""Checks traffic data and builds the `Network` that they describe."""

from dataclasses import replace
from typing import Any

import numpy as np

from blmodels.io.data import Data, shown
from blmodels.traffic.formats.reachability import unroutable
from blmodels.traffic.formats.tables import Table, read_settings
from blmodels.traffic.network import Expansion, Label, Network, TollRange
from blsolvers.assignment.graph import RoadGraph
from blsolvers.problem import Floats, Ints

_DEFAULT_B, _DEFAULT_POWER = 0.15, 4.0
_NO_LINKS = (
    "there are no links. Add a TNTP network file, a CSV table of links, "
    "or `param: LINKS: tail head free_time capacity := ...;`."
)
_NO_TRIPS = (
    "there are no trips: `demand` is missing. Add a TNTP trips file, a CSV table of trips, "
    "or `param: TRIPS: demand := origin destination trips ...;`."
)


@np.errstate(all="ignore")  # the checks name the rows that overflow or are not numbers
def build_network(data: Data) -> Network:
    links, trips = Table(data, "LINKS", "link"), Table(data, "TRIPS", "pair")
    ends = _link_ends(links, trips)
    settings = read_settings(data)
    nodes = tuple(sorted({*ends[0], *ends[1]}, key=lambda node: (isinstance(node, str), node)))
    node_number = {node: number for number, node in enumerate(nodes)}
    free_time, delay, capacity, power = _link_times(links)
    length, fixed_toll, fixed_cost = _fixed_costs(links, free_time, settings)
    rows, origin, destination, demand = _pairs(trips, node_number, settings.pop("demand_scale"))
    first_thru = -np.inf if settings["first_thru_node"] is None else settings["first_thru_node"]
    graph = RoadGraph(
        tail=np.array([node_number[node] for node in ends[0]], dtype=np.int64),
        head=np.array([node_number[node] for node in ends[1]], dtype=np.int64),
        free_time=free_time,
        delay=delay,
        capacity=capacity,
        power=power,
        fixed_cost=fixed_cost,
        through=np.array([isinstance(node, str) or node >= first_thru for node in nodes]),
        origin=origin,
        destination=destination,
        demand=demand,
    )
    link_number = {link: number for number, link in enumerate(links.keys)}
    network = Network(
        links=tuple(links.keys),
        nodes=nodes,
        graph=graph,
        length=length,
        fixed_toll=fixed_toll,
        tolled=_tolls(Table(data, "TOLLED", "link"), link_number, graph),
        expandable=_expansions(Table(data, "EXPANDABLE", "link"), link_number, graph, settings["cost_power"]),
        coordinates=_coordinates(Table(data, "NODES", "node"), node_number),
        **settings,
    )
    _check_routes(graph, trips, rows)
    data.faults.raise_if_any()
    return network


def _link_ends(links: Table, trips: Table) -> list[list[Label]]:
    for table, complaint in ((links, _NO_LINKS), (trips, _NO_TRIPS)):
        if not table.keys:
            table.faults.add(table.members.place if table.members else None, complaint)
    ends = [links.values("tail"), links.values("head")]
    for column, labels in zip(("tail", "head"), ends, strict=True):
        links.require(column, np.array([label is None for label in labels]))
    if not links.keys or None in ends[0] or None in ends[1]:
        links.faults.raise_if_any()
    return ends


def _link_times(links: Table) -> tuple[Floats, Floats, Floats, Floats]:
    free_time, capacity = links.numbers("free_time"), links.numbers("capacity")
    links.require("free_time", np.isnan(free_time))
    links.refuse_values("free_time", free_time, free_time < 0, "0 or more, not negative")
    b, delay, power = links.amounts("b"), links.amounts("delay"), links.amounts("power", _DEFAULT_POWER)
    own = {
        column: np.array([entries.values.get(link) is not None for link in links.keys])
        for column, entries in links.columns.items()
        if column in ("b", "delay") and {"b", "delay"} <= links.columns.keys()
    }
    if own:  # a link's own value beats the other column's default
        both = ~np.isnan(b) & ~np.isnan(delay) & (own["b"] == own["delay"])
        links.refuse(both, "delay", "has both `b` and `delay`. Keep one, and write `.` for the other.")
        delay[own["b"]] = np.nan
    delay = np.where(np.isnan(delay), np.where(np.isnan(b), _DEFAULT_B, b) * free_time, delay)
    delay[free_time == np.inf] = 0
    links.refuse(delay == np.inf, "b", "has a delay too large to hold. Make `b` smaller.")
    free_time = np.where(power == 0, free_time + delay, free_time)
    delay[(power == 0) | (capacity == np.inf)] = 0
    congestible = delay > 0
    links.require("capacity", congestible & np.isnan(capacity))
    links.refuse_values(
        "capacity",
        capacity,
        congestible & (capacity <= 0),
        "above 0, since its time depends on flow (to close a link, make its `free_time` Infinity)",
    )
    usable = (capacity > 0) & np.isfinite(capacity)
    return free_time, delay, np.where(usable, capacity, 1.0), np.where(power > 0, power, 1.0)


def _fixed_costs(links: Table, free_time: Floats, settings: dict[str, Any]) -> tuple[Floats, Floats, Floats]:
    length, fixed_toll = links.numbers("length", 0), links.numbers("fixed_toll", 0)
    for column, numbers, weight in (
        ("length", length, "distance_weight"),
        ("fixed_toll", fixed_toll, "toll_weight"),
    ):
        numbers[np.isinf(numbers) & (free_time == np.inf)] = 0  # a closed link may be endless too
        links.refuse_values(column, numbers, ~np.isfinite(numbers * settings[weight]), "finite")
        if settings[weight] and column not in links.columns:
            links.faults.add(
                links.place(0),
                f"`{weight}` is set, but the links have no `{column}`. Add it, or remove the weight.",
            )
    links.refuse_values("length", length, length < 0, "0 or more, not negative")
    fixed_cost = settings["distance_weight"] * length + settings["toll_weight"] * fixed_toll
    negative = (free_time >= 0) & (length >= 0) & (free_time + fixed_cost < 0)
    links.refuse_values("fixed_toll", fixed_toll, negative, "higher, so that the link's cost is not negative")
    return length, fixed_toll, fixed_cost


def _pairs(trips: Table, node_number: dict[Label, int], scale: float) -> tuple[Ints, Ints, Ints, Floats]:
    """The pairs that need a route, sorted: their rows in the table, their two ends and their trips."""
    faults_before = len(trips.faults)
    demand = trips.amounts("demand") * scale
    given = trips.columns.get("demand")
    if np.isnan(demand).any():  # `.` means no trips, but a listed pair with no entry at all is an oversight
        unlisted = np.array([given is None or pair not in given.values for pair in trips.keys])
        trips.require("demand", np.isnan(demand) & unlisted)
    if given is not None and given.default and trips.members is None:
        trips.faults.add(
            given.default_place, "a default demand needs to know its pairs. List them in `set TRIPS`."
        )
    if scale > 1:
        trips.refuse(demand == np.inf, "demand", "has too many trips to hold. Lower `demand_scale`.")
    rows = np.flatnonzero((demand > 0) & np.array([start != end for start, end in trips.keys], dtype=bool))
    if trips.keys and not len(rows) and len(trips.faults) == faults_before:
        trips.faults.add(
            trips.place(0), "there are no trips between different nodes. Give some pair a demand."
        )
    pairs = [trips.keys[row] for row in rows.tolist()]
    origin = np.array([node_number.get(pair[0], -1) for pair in pairs], dtype=np.int64)
    destination = np.array([node_number.get(pair[1], -1) for pair in pairs], dtype=np.int64)
    known = (origin >= 0) & (destination >= 0)
    reported = set()
    for position in np.flatnonzero(~known).tolist():
        node = pairs[position][int(origin[position] >= 0)]
        if node not in reported:
            reported.add(node)
            complaint = f"has trips but no route: no link touches node {shown(node)}."
            trips.refuse_row(rows[position], "demand", f"{complaint} Correct the label, or add a link.")
    order = np.lexsort((destination, origin))
    order = order[known[order]]
    return rows[order], origin[order], destination[order], demand[rows[order]]


def _check_routes(graph: RoadGraph, trips: Table, rows: Ints) -> None:
    lost = unroutable(graph)
    if not lost.any():
        return
    lost_anyway = unroutable(replace(graph, through=np.ones_like(graph.through)))
    for pair in np.flatnonzero(lost).tolist():
        by_zone = "Every way passes a node below `first_thru_node`: lower that, add a link"
        repair = "Links are one-way: add or reopen one" if lost_anyway[pair] else by_zone
        trips.refuse_row(
            int(rows[pair]), "demand", f"has trips but no route. {repair}, or remove these trips."
        )


def _link_rows(table: Table, link_number: dict[Label, int]) -> Ints:
    rows = np.array([link_number.get(link, -1) for link in table.keys], dtype=int)
    first, last = next(iter(link_number)), next(reversed(link_number))
    repair = f"Use a label from LINKS ({shown(first)} to {shown(last)})."
    table.refuse(rows < 0, None, f"in {table.name} does not exist. {repair}")
    return rows


def _bounds(table: Table, low_name: str, high_name: str) -> tuple[Floats, Floats]:
    low, high = table.numbers(low_name, 0), table.numbers(high_name)
    table.require(high_name, np.isnan(high))
    for column, numbers in ((low_name, low), (high_name, high)):
        table.refuse_values(column, numbers, np.isinf(numbers), "finite, since the search needs a range")
    for row in np.flatnonzero(low > high).tolist():
        both = f"`{low_name}` {low[row]:.12g} is above `{high_name}` {high[row]:.12g}"
        table.refuse_row(row, high_name, f"has its bounds the wrong way round: {both}. Swap or correct them.")
    return low, high


def _tolls(table: Table, link_number: dict[Label, int], graph: RoadGraph) -> dict[Label, TollRange]:
    rows = _link_rows(table, link_number)
    low, high = _bounds(table, "toll_min", "toll_max")
    cost = (graph.free_time + graph.fixed_cost)[rows]
    for row in np.flatnonzero((rows >= 0) & (low < 0) & (cost + low < 0)).tolist():
        complaint = f"has `toll_min` {low[row]:.12g}, which makes its cost negative."
        table.refuse_row(row, "toll_min", f"{complaint} Make it {0 - cost[row]:.12g} or more.")
    return dict(zip(table.keys, map(TollRange, low.tolist(), high.tolist()), strict=True))


def _expansions(
    table: Table, link_number: dict[Label, int], graph: RoadGraph, cost_power: float
) -> dict[Label, Expansion]:
    rows = _link_rows(table, link_number)
    low, high = _bounds(table, "add_min", "add_max")
    unit_cost = table.amounts("unit_cost")
    table.require("unit_cost", np.isnan(unit_cost))
    emptied = (rows >= 0) & (graph.capacity[rows] + low <= 0)
    table.refuse_values("add_min", low, emptied, "higher, so that some capacity is left")
    if not cost_power.is_integer():
        table.refuse_values("add_min", low, low < 0, "0 or more, since `cost_power` is a fraction")
    return dict(zip(table.keys, map(Expansion, low.tolist(), high.tolist(), unit_cost.tolist()), strict=True))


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

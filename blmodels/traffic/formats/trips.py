"""Checks the trips and the classes of vehicles, and turns them into the pairs of a graph."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from blmodels.io.data import shown
from blmodels.traffic.formats.reachability import unroutable
from blmodels.traffic.formats.tables import Table
from blmodels.traffic.formats.typos import alike_to
from blmodels.traffic.parts import Label, VehicleClass
from blsolvers.assignment.graph import RoadGraph
from blsolvers.problem import Flags, Floats, Ints
from blsolvers.problem.arrays import selected

_ROUNDED_SHARES = 2e-3  # as in three shares of 0.333


class Pairs(NamedTuple):
    """The pairs that need a route, sorted."""

    row: Ints  # in their table
    origin: Ints
    destination: Ints
    demand: Floats
    slope: Floats
    decay: Floats


class Travellers(NamedTuple):
    """One class."""

    table: Table
    pairs: Pairs


def vehicle_classes(table: Table, distance_weight: float) -> dict[Label, VehicleClass]:
    value = table.positives("value_of_time")
    table.require("value_of_time", np.isnan(value))
    columns = (
        value,
        table.positives("pce", 1.0),
        table.amounts("toll_factor", 1.0),
        table.amounts("class_distance_weight", distance_weight),
    )
    return dict(zip(table.keys, map(VehicleClass, *(one.tolist() for one in columns)), strict=True))


def travellers(
    trips: Table, own: Table, classes: Table, node_number: dict[Label, int], scale: float
) -> list[Travellers]:
    """The travellers of each class, or of all if there are none. `own` holds the classes' own trips."""
    faults_before = len(trips.faults)
    kind = own.rows_in(classes, [key[0] for key in own.keys])
    shared, apart = _pairs(trips, "", node_number, scale), _pairs(own, "class_", node_number, scale)
    if (
        (trips.keys or own.keys)
        and not len(shared.row) + len(apart.row)
        and len(trips.faults) == faults_before
    ):
        place = (trips if trips.keys else own).place(0)
        trips.faults.add(place, "there are no trips between different nodes. Give some pair a demand.")
    if not classes.keys:
        return [Travellers(trips, shared)]
    has_own, apart = np.isin(np.arange(len(classes.keys)), kind), _as_elastic_as(trips, own, apart, scale)
    each = []
    for number, share in enumerate(_shares(classes, has_own, len(shared.row) > 0).tolist()):
        if has_own[number]:
            each.append(Travellers(own, selected(apart, kind[apart.row] == number)))
        else:
            part = shared._replace(demand=share * shared.demand, slope=share * shared.slope)
            each.append(Travellers(trips, selected(part, part.demand > 0)))
    return each


def _shares(classes: Table, has_own: Flags, has_demand: bool) -> Floats:
    share = classes.amounts(
        "share", 1.0 if (~has_own).sum() == 1 and "share" not in classes.columns else np.nan
    )
    complaint = "has no trips. Give it a `share` of `demand`, or its own in `class_demand`."
    classes.refuse(
        lacking := ~has_own & (np.isnan(share) | ((share > 0) & (not has_demand))), "share", complaint
    )
    # Own trips take the place of a share, so the shares may add up with or without those classes.
    share, sums = (
        np.nan_to_num(share),
        (np.nansum(share[~has_own]), np.nansum(share * ("share" in classes.columns))),
    )
    if has_demand and not lacking.any() and min(abs(total - 1) for total in sums) > _ROUNDED_SHARES:
        classes.faults.add(
            classes.place(0, "share"),
            f"the classes' shares of `demand` add up to {sums[0]:.6g}. Make them add up to 1; "
            "`demand_scale` changes the total.",
        )
    return share


def _as_elastic_as(trips: Table, own: Table, pairs: Pairs, scale: float) -> Pairs:
    """A class's own trips fall with their cost as the pair's do, unless they have a slope or a decay."""
    if not len(pairs.row) or not trips.columns.keys() & {"slope", "decay"}:
        return pairs
    number = {pair: row for row, pair in enumerate(trips.keys)}
    rows = np.array([number.get(own.keys[row][1:], -1) for row in pairs.row.tolist()])
    demand = np.append(trips.numbers("demand", 0.0), 0.0)[rows] * scale
    slope, decay = (
        np.append(trips.numbers(one, 0.0), _default(trips, one))[rows] for one in ("slope", "decay")
    )
    _, same_pair = np.unique(np.column_stack([pairs.origin, pairs.destination]), axis=0, return_inverse=True)
    whole = np.where(demand > 0, demand, np.bincount(same_pair.ravel(), pairs.demand)[same_pair.ravel()])
    follows = (np.isnan(own.numbers("class_slope")) & np.isnan(own.numbers("class_decay")))[pairs.row]
    return pairs._replace(
        slope=np.where(follows, slope * scale * pairs.demand / whole, pairs.slope),
        decay=np.where(follows, decay * (slope == 0), pairs.decay),
    )


def _default(table: Table, column: str) -> float:
    return (table.columns[column].default or 0.0) if column in table.columns else 0.0


def _pairs(trips: Table, prefix: str, node_number: dict[Label, int], scale: float) -> Pairs:
    column = f"{prefix}demand"
    demand, given = trips.amounts(column) * scale, trips.columns.get(column)
    if np.isnan(demand).any():  # `.` means no trips, but a listed pair with no entry at all is an oversight
        unlisted = np.array([given is None or pair not in given.values for pair in trips.keys])
        trips.require(column, np.isnan(demand) & unlisted)
    if given is not None and given.default and trips.members is None:
        trips.faults.add(
            given.default_place, f"a default demand needs to know its pairs. List them in `set {trips.name}`."
        )
    if scale > 1:
        trips.refuse(demand == np.inf, column, "has too many trips to hold. Lower `demand_scale`.")
    slope, decay = trips.amounts(f"{prefix}slope", 0.0) * scale, trips.amounts(f"{prefix}decay", 0.0)
    both = f"has both `{prefix}slope` and `{prefix}decay`. Keep one, and write 0 for the other."
    trips.refuse((slope > 0) & (decay > 0), f"{prefix}decay", both)
    count = len(trips.keys)
    origin, destination = (
        np.fromiter((node_number.get(key[end], -1) for key in trips.keys), np.int64, count)
        for end in (-2, -1)
    )
    is_needed = (demand > 0) & np.fromiter((key[-2] != key[-1] for key in trips.keys), bool, count)
    is_known, reported = (origin >= 0) & (destination >= 0), set()
    for row in np.flatnonzero(is_needed & ~is_known).tolist():
        node = trips.keys[row][-1 if origin[row] >= 0 else -2]
        if node not in reported:
            reported.add(node)
            complaint = f"has trips but no route: no link touches node {shown(node)}."
            if (meant := alike_to(node, node_number)) is not None:
                complaint += f" Did you mean {shown(meant)}?"
            trips.refuse_row(row, column, f"{complaint} Correct the label, or add a link.")
    order = np.lexsort((destination, origin))
    return selected(
        Pairs(np.arange(count), origin, destination, demand, slope, decay),
        order[(is_needed & is_known)[order]],
    )


def check_routes(graph: RoadGraph, each: list[Travellers], classes: list[Label]) -> None:
    for kind, (table, pairs) in enumerate(each):
        roads = graph.roads_of(kind)
        if not (lost := unroutable(roads)).any():
            continue
        unbarred = replace(roads, free_time=graph.free_time)
        lost_to_all, lost_anyway = map(
            unroutable, (unbarred, replace(unbarred, through=graph.through | True))
        )
        for pair in np.flatnonzero(lost).tolist():
            if lost_anyway[pair]:
                repair = "Links are one-way, and closed to the uses that they leave out: add or reopen one"
            elif lost_to_all[pair]:
                repair = (
                    "Every way passes a centroid or a node below `first_thru_node`: "
                    "set `through_centroids` to 1 or lower that, add a link"
                )
            else:
                repair = (
                    f"Every way is barred to class {shown(classes[kind])}: "
                    "add it to a link's uses, take a link out of BARRED"
                )
            complaint = f"has trips but no route. {repair}, or remove these trips."
            table.refuse_row(int(pairs.row[pair]), next(iter(table.columns)), complaint)

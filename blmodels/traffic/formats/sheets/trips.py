"""Reads trips from a list of pairs or from a matrix, before it is known what their ends and names are."""

import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

from blmodels.display.text import listed, quoted
from blmodels.io.data import Key, Origin
from blmodels.io.faults import Fault
from blmodels.traffic.formats.format import TrafficData
from blmodels.traffic.formats.headings import heading_words, spelling_of
from blmodels.traffic.formats.sheets.columns import Columns, read_label
from blmodels.traffic.formats.sheets.decimals import number_reader
from blmodels.traffic.formats.sheets.sheet import Sheet, is_total
from blmodels.traffic.formats.sheets.vehicles import AGENT_TYPES, OFF_ROAD
from blmodels.traffic.formats.tables import TABLES
from blmodels.traffic.formats.typos import likeness

_NOTHING = ("", ".", "-", "\u2013", "\u2014")
_NO_TRIPS = re.compile(r"cost|time|dist|skim|toll|fare|speed|minute|mile|(?:id|index)$")
_PERIODS = ("period", "timeperiod", "demandperiod", "timeday")


class Trips(NamedTuple):
    name: Key  # of their class, matrix or column; None if they have none
    origins: list[Key]
    destinations: list[Key]
    numbers: dict[str, list[Any]]  # as columns of TRIPS
    origin: Origin
    heading: str  # of the origins, which may tell zones from nodes; a matrix's begins with "matrix"
    labels: Sequence[Key] = ()  # all along a matrix's sides, in its order


def read_list(sheet: Sheet, data: TrafficData, is_class: Callable[[str], bool]) -> list[Trips]:
    columns = Columns(sheet, data, TABLES["TRIPS"])
    _require_one_period(columns)
    ends = columns.labels("origin", "tail"), columns.labels("destination", "head")
    heading = columns.heading(columns.first("origin", "tail") or "origin")
    if "demand" in columns:
        demands: dict[Key, list[Any]] = {None: columns.numbers("demand")}
        for row, cell in enumerate(columns.cells("demand")):
            if not cell and columns.is_empty("demand", row):
                sheet.origin.refuse(row, "this pair's trips are left empty. Write them, or 0.")
    else:
        demands = _unfamiliar_columns(columns, is_class)
    elastic = {name: columns.numbers(name) for name in ("slope", "decay") if name in columns}
    tables = [
        Trips(name, *ends, {"demand": own} | elastic, sheet.origin, heading) for name, own in demands.items()
    ]
    if (column := columns.first("class", "use")) and None in demands and any(columns.peek(column)):
        names = columns.labels(column)
        if spelling_of(columns.heading(column)) == "agenttype":
            names = [AGENT_TYPES[name] if AGENT_TYPES.get(name) in OFF_ROAD else name for name in names]
        tables = _by_class(tables[0], names)
    columns.account_for("trips")
    return [] if None in ends[0] or None in ends[1] else tables


def _require_one_period(columns: Columns) -> None:
    for at, spelling in enumerate(columns.spellings):
        if spelling in _PERIODS and len(periods := dict.fromkeys(filter(None, columns.at(at)))) > 1:
            raise columns.fault(
                f"{quoted(columns.sheet.header[at])} has several periods ({listed(periods, 5)}), but an "
                "equilibrium is for one. Keep the rows of one period."
            )


def _unfamiliar_columns(columns: Columns, is_class: Callable[[str], bool]) -> dict[Key, list[Any]]:
    """The trips under no known heading: in a column for each class, in the total, or in the only one."""
    header = columns.sheet.header
    numeric = [
        at
        for at, heading in enumerate(header)
        if heading
        and not columns.headings[at].column
        and next(filter(None, columns.at(at)), "")[:1].isdigit()
    ]
    classes = [at for at in numeric if is_class(header[at])]
    totals = [at for at in numeric if is_total(header[at])]
    others = [at for at in numeric if at not in totals and not _NO_TRIPS.search(columns.spellings[at])]
    are_classes = bool(classes) and classes == others
    chosen = classes if are_classes else totals or others
    if len(chosen) != 1 and not are_classes:
        raise columns.fault(
            f"it is not clear which of the columns {listed(map(quoted, header), 12)} holds the trips. "
            "Head it `demand`, or for a column each name the classes in a table CLASSES."
        )
    columns.read_numbers_as_in(chosen)
    columns.used.update(chosen)
    return {
        read_label(header[at]) if are_classes else None: columns.origin.column(
            columns.at(at), columns.read_number, header[at], ""
        )
        for at in chosen
    }


def _by_class(trips: Trips, names: list[Key]) -> list[Trips]:
    """The trips by class. Of names that differ only in case or by a full stop, the first stands for all."""
    firsts, rows = dict[str, Key](), dict[Key, list[int]]()
    words = (one for one in dict.fromkeys(names) if type(one) is str)
    usual = {one: firsts.setdefault(likeness(one), one) for one in words}
    for row, name in enumerate(names):
        rows.setdefault(usual.get(name, name), []).append(row)
    return [
        trips._replace(
            name=name,
            origins=[trips.origins[row] for row in own],
            destinations=[trips.destinations[row] for row in own],
            numbers={column: [numbers[row] for row in own] for column, numbers in trips.numbers.items()},
            origin=trips.origin.only(own),
        )
        for name, own in rows.items()
        if name is not None
    ]


def read_matrix(sheet: Sheet, data: TrafficData) -> list[Trips]:
    is_turned = (
        spelling_of(corner := sheet.header[0]).startswith(("dest", "to")) and "total" not in corner.lower()
    )
    if is_turned or heading_words(corner)[:1] == ["d"]:
        raise Fault(
            sheet.origin.place,
            f"the corner {quoted(sheet.header[0])} leaves open which side has the origins. "
            "Put them down the side, and empty the corner.",
        )
    rows, row_lines = sheet.rows, sheet.origin.lines
    if rows and is_total(rows[-1][0]):
        rows, row_lines = rows[:-1], row_lines[:-1]
    sides = {row[0] for row in rows}
    kept = [
        column
        for column, head in enumerate(sheet.header[1:], 1)
        if head in sides or not (is_total(head) or _is_remarks(head, (row[column] for row in rows)))
    ]
    heads = [sheet.header[column] for column in kept]
    in_header = sheet.origin.repeated(len(heads))
    destinations = in_header.column(heads, read_label, "destination")
    origins = sheet.origin.column([row[0] for row in rows], read_label, "origin")
    cells = ["" if row[column] in _NOTHING else row[column] for row in rows for column in kept]
    by_cell = sheet.origin._replace(lines=[line for line in row_lines for _ in heads])
    demand = by_cell.column(cells, number_reader(cells, sheet.separator), "demand", "")
    if None in origins or None in destinations:
        return []
    data.account.read.append(f"{sheet.source.title}: a matrix of trips, {len(rows):,} by {len(heads):,}.")
    if rest := [head for column, head in enumerate(sheet.header[1:], 1) if column not in kept]:
        data.account.unused.append(f"{sheet.source.title}: {listed(rest)}")
    ends = [origin for origin in origins for _ in heads], destinations * len(origins)
    return [
        Trips(
            None, *ends, {"demand": demand}, by_cell, f"matrix {sheet.header[0]}", [*origins, *destinations]
        )
    ]


def _is_remarks(head: str, cells: Iterable[str]) -> bool:
    return not head[:1].isdigit() and not any(char.isdigit() for cell in cells for char in cell)

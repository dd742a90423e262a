"""Reads a table of links, and the leader's options on them."""

from collections.abc import Mapping, Sequence
from typing import Any

from blmodels.display.text import counted, printable, quoted
from blmodels.io.data import Key
from blmodels.traffic.formats.format import TrafficData
from blmodels.traffic.formats.headings import spelling_of
from blmodels.traffic.formats.sheets.columns import Columns, read_label
from blmodels.traffic.formats.sheets.directions import Ways, one_way_links
from blmodels.traffic.formats.sheets.sheet import Sheet
from blmodels.traffic.formats.sheets.times import capacities, free_times
from blmodels.traffic.formats.sheets.uses import Uses
from blmodels.traffic.formats.tables import CURVE_NUMBERS, CURVES, LINK_NUMBERS, TABLES
from blmodels.traffic.parts import Shape

_OPTIONS = (*TABLES["TOLLED"], *TABLES["EXPANDABLE"])
_NUMBERS = (
    *LINK_NUMBERS,
    *_OPTIONS,
    "total_capacity",
    "speed",
    "lanes",
    "build_cost",
    "delay_parameter",
    "travel_time",
)
# Other tools' columns that would change the answer, by their spellings, with the values that do not.
_NOT_MODELLED = {
    "preload vdfpreload vdfpreload1 preloadab preloadba backgroundflow backgroundvolume": (
        "Add that traffic as trips between the link's ends",
        ("0",),
    ),
    "penalty vdfpenalty vdfpenalty1": ("Give it as `fixed_toll`, with a `toll_weight` of 1", ("0",)),
    "plf vdfplf vdfplf1": ("Multiply the capacity by it", ("1",)),
    "closed isclosed": ("To close a link, make its `free_time` Infinity", ("0", "false", "no", "n")),
}


def read_links(
    sheet: Sheet, data: TrafficData, uses: Uses, units: Mapping[str, str], shapes: Mapping[str, str]
) -> None:
    """`shapes` are those of a separate table, by their ids."""
    columns = Columns(sheet, data, _NUMBERS)
    columns.refuse_misspellings(LINK_NUMBERS + _OPTIONS)
    _refuse_what_is_not_modelled(columns)
    labels = _labels(columns)
    a, b = columns.labels("tail", "origin"), columns.labels("head", "destination")
    ways = one_way_links(columns, a, b)
    admitted = (
        {name: ways.spread(own) for name, own in uses.admitted(columns).items()} if "uses" in columns else {}
    )
    is_open = list(map(any, zip(*admitted.values(), strict=True))) or [True] * len(ways.rows)
    table = dict(zip(("tail", "head"), ways.ends(a, b), strict=True)) | _link_numbers(ways, units, is_open)
    if None in labels:
        return
    data.add_table("LINKS", links := ways.labels(labels), table, ways.origin)
    _add_options(ways, links, labels)
    for name, own in admitted.items():
        if barred := [link for link, may in enumerate(own) if is_open[link] and not may]:
            data.add_members("BARRED", [(name, links[link]) for link in barred], ways.origin.only(barred))
    each = zip(links, ways.spread(labels), ways.is_reverse, strict=True)
    data.reverse_of |= {link: label for link, label, is_reverse in each if is_reverse}
    _add_shapes(ways, links, shapes)
    data.zone_nodes = data.zone_nodes or dict.fromkeys(_ends_of_connectors(columns, a, b), False)
    if "currency" in units and any(table.get("fixed_toll", ())):
        data.account.units.append(f"Tolls are in {printable(units['currency'])}.")
    columns.account_for(counted(len(links), "link"))


def read_options(sheet: Sheet, data: TrafficData) -> None:
    columns = Columns(sheet, data, _NUMBERS)
    columns.refuse_misspellings(_OPTIONS)
    if sided := next((at for at, one in enumerate(columns.headings) if one.column and one.side), None):
        raise columns.fault(
            f"{quoted(sheet.header[sided])} is for one direction, which only the table of links can tell. "
            "Move it there, or give each direction a row, such as 7 and 7_ba."
        )
    labels, rows = _labels(columns), list(range(len(sheet.rows)))
    if None not in labels:
        _add_options(Ways(columns, rows, [False] * len(rows)), labels, labels)
        columns.account_for(f"options on {counted(len(rows), 'link')}")


def _refuse_what_is_not_modelled(columns: Columns) -> None:
    for spellings, (repair, harmless) in _NOT_MODELLED.items():
        for at in (at for at, spelling in enumerate(columns.spellings) if spelling in spellings.split()):
            for row, cell in enumerate(columns.at(at)):
                if cell and cell.lower().removesuffix(".0") not in harmless:
                    heading = quoted(columns.sheet.header[at])
                    complaint = f"{heading} would change the answer, and cannot be applied."
                    columns.origin.refuse(row, f"{complaint} {repair}, and delete this column.")
                    break


def _ends_of_connectors(columns: Columns, a: list[Key], b: list[Key]) -> set[Key]:
    """The nodes that no other links touch."""
    types = [
        columns.at(at) for at, one in enumerate(columns.spellings) if one in ("linktype", "facilitytype")
    ]
    marked = {cell for own in types for cell in set(own) if "connector" in cell.lower()}
    rows = zip(a, b, *types, strict=True) if marked else ()
    roads = {end for tail, head, *own in rows if marked.isdisjoint(own) for end in (tail, head)}
    return {*a, *b} - roads if roads else set()


def _labels(columns: Columns) -> Sequence[Key]:
    if columns.first("link", "id"):
        return columns.labels("link", "id")
    numbers, first_cells = range(1, len(columns.sheet.rows) + 1), columns.at(0)
    is_unknown = not columns.headings[0].column
    if is_unknown and first_cells != list(map(str, numbers)) and all(map(str.isdigit, first_cells)):
        raise columns.fault(
            "the first column holds numbers that may or may not label the links. "
            "Head it `link`, or delete it to number them from 1."
        )
    return numbers


def _link_numbers(ways: Ways, units: Mapping[str, str], is_open: list[bool]) -> dict[str, list[Any]]:
    columns = ways.columns
    table = {name: ways.numbers(name) for name in LINK_NUMBERS[2:] if name in ways}
    if "free_time" in ways or "travel_time" in ways or ("length" in ways and "speed" in ways):
        table["free_time"] = free_times(ways, units, is_open)
    elif not all(is_open):
        raise columns.fault("the links have uses, but no times. Add `free_time`, or a length and a speed.")
    if "capacity" in ways or "total_capacity" in ways:
        table["capacity"] = capacities(ways, is_open)
    # Elsewhere, a column of that name tells of bends.
    if "curve" in columns and any(cell.lower() in CURVES for cell in columns.peek("curve")):
        table["curve"] = ways.spread(columns.values("curve", read_label))
        table |= {name: ways.numbers(name) for name in CURVE_NUMBERS if name in ways}
        if "b" in table and "alpha" in spelling_of(columns.heading("b")):  # a conical curve's is above 1
            rows = zip(table["curve"], table["b"], ways.numbers("power"), strict=True)
            table["power"] = [
                b if str(curve).lower() == "conical" and (b or 0) > 1 else own for curve, b, own in rows
            ]
    return table


def _add_options(ways: Ways, links: Sequence[Key], row_labels: Sequence[Key]) -> None:
    options = {
        name: {column: ways.numbers(column) for column in TABLES[name] if column in ways}
        for name in ("TOLLED", "EXPANDABLE")
    }
    if "build_cost" in ways.columns:
        options["CANDIDATES"] = _candidates(ways, row_labels)
    for name, given in options.items():
        rows = [row for row in range(len(links)) if any(values[row] is not None for values in given.values())]
        if rows:
            chosen = {column: [values[row] for row in rows] for column, values in given.items()}
            ways.columns.data.add_table(name, [links[row] for row in rows], chosen, ways.origin.only(rows))


def _candidates(ways: Ways, row_labels: Sequence[Key]) -> dict[str, list[Any]]:
    """Among the links, those that cost nothing are there already. A two-way road is built whole."""
    columns = ways.columns
    costs = [
        cost if cost or columns.sheet.kind == "options" else None for cost in columns.numbers("build_cost")
    ]
    projects = columns.values("project", read_label) if "project" in columns else [None] * len(costs)
    for row, is_second in zip(ways.rows, ways.is_second, strict=True):
        if is_second and costs[row] and projects[row] is None:
            projects[row] = row_labels[row]
    each = zip(ways.spread(costs), ways.is_second, strict=True)
    return {
        "build_cost": [0 if is_second and cost else cost for cost, is_second in each],
        "project": ways.spread(projects),
    }


def _add_shapes(ways: Ways, links: Sequence[Key], shapes: Mapping[str, str]) -> None:
    columns, nothing = ways.columns, [""] * len(ways.columns.sheet.rows)
    texts = columns.cells("shape") if "shape" in columns else nothing
    if shapes and "shape_id" in columns:
        texts = [
            text or shapes.get(one, "") for text, one in zip(texts, columns.cells("shape_id"), strict=True)
        ]
    if any(texts):
        orders = columns.cells("shape_order") if "shape_order" in columns else nothing
        for link, row, is_reverse in zip(links, ways.rows, ways.is_reverse, strict=True):
            if texts[row]:
                columns.data.shapes[link] = Shape(texts[row], is_reverse != orders[row].startswith("-"))

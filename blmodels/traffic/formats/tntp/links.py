"""Reads the network and node files."""

import re
from collections import Counter
from typing import Any

from blmodels.display.text import counted, listed
from blmodels.io.faults import Fault, Place
from blmodels.io.values import WordReader, read_number
from blmodels.traffic.formats.format import TrafficData
from blmodels.traffic.formats.headings import columns_in
from blmodels.traffic.formats.tntp.file import File, broken_promise, is_node_header, read_node

_LINK_COLUMNS = [
    "tail",
    "head",
    "capacity",
    "length",
    "free_time",
    "b",
    "power",
    "speed",
    "fixed_toll",
    "type",
]
_LINK_NUMBERS = ("capacity", "length", "free_time", "b", "power", "fixed_toll")
_NAME_COLUMNS = (
    "Name each column, as in "
    "`~ init_node term_node capacity length free_flow_time b power speed toll link_type`."
)


class Rows:
    """The rows of a network or node file. Those of an odd length are reported and left out."""

    def __init__(self, file: File, data: TrafficData, least: int) -> None:
        self.headers = [(line, columns_in(text)) for line, text in file.comments]
        body = file.body
        if not any(word[0].isdigit() for word in body[0][1].split()):
            self.headers.append((body[0][0], columns_in(body[0][1][:1000])))
            body = body[1:]
        rows = [(line, words) for line, text in body for part in text.split(";") if (words := part.split())]
        self.count = len(rows)
        lengths = Counter(len(words) for _, words in rows)
        headed = [len(names) for _, names in self.headers if len(names) in lengths and "tail" in names]
        usual = max(lengths, key=lengths.__getitem__, default=least)
        self.width = max(headed[-1] if headed and len(rows) < 3 else usual, least)
        self.rows = [words for _, words in rows if len(words) == self.width]
        self.origin = file.origin([line for line, words in rows if len(words) == self.width], data)
        for line, words in rows:
            if len(words) != self.width:
                cut = " The file may be cut short." * (line == file.end.line and len(words) < self.width)
                data.faults.add(
                    Place(file.source, line),
                    f"this row has {counted(len(words), 'value')} where a row needs {self.width}.{cut} "
                    "Give one value for each column.",
                )

    def column(self, columns: list[str], name: str, read: WordReader) -> list[Any]:
        position = columns.index(name)
        return self.origin.column([row[position] for row in self.rows], read, name)


def read_links(file: File, data: TrafficData) -> None:
    rows = Rows(file, data, least=5)
    claimed, new = file.number("numberoflinks"), file.number("numberofnewlinks")
    if claimed and rows.count not in (claimed[0], promised := claimed[0] + (new[0] if new else 0)):
        data.faults.add(claimed[1], broken_promise(f"{promised} links", promised, rows.count, "count"))
    if "numberofnodes" in file.tags and re.fullmatch("[0-9]{1,18}", count := file.tags["numberofnodes"][0]):
        data.node_count = int(count)
    columns = _link_columns(rows, bool(new))
    if new and new[0]:
        _read_candidates(rows, columns, *new, data)
    table = {name: rows.column(columns, name, read_node) for name in ("tail", "head")}
    table |= {name: rows.column(columns, name, read_number) for name in _LINK_NUMBERS if name in columns}
    data.add_table("LINKS", range(1, len(rows.rows) + 1), table, rows.origin)
    used = [*table, *["cost"] * bool(new)]
    # Every file has the format's own idle columns, so they are no news to a result.
    file.unused |= {name: name for name in columns if name not in used and name not in _LINK_COLUMNS}
    idle = [name for name in columns if name not in used and name in _LINK_COLUMNS]
    remark = f"; {listed(idle)} unused" * bool(idle)
    data.account.read.append(f"{file.source.title}: {counted(rows.count, 'link')} ({listed(used)}{remark}).")


def _read_candidates(rows: Rows, columns: list[str], count: float, place: Place, data: TrafficData) -> None:
    """Reads the links that have a cost as candidates."""
    if "cost" not in columns:
        raise Fault(place, "the new links need a last column `Cost`, above 0 for them and 0 for the others.")
    costs = rows.column(columns, "cost", read_number)
    new = [row for row, cost in enumerate(costs) if cost]
    if len(new) != count and len(costs) == rows.count and None not in costs:
        raise Fault(
            place,
            f"the header promises {count} new links, but {len(new)} have a `Cost` above 0. "
            "Get the whole file, or correct the count or the costs.",
        )
    origin = rows.origin.only(new)
    data.add_table(
        "CANDIDATES", [row + 1 for row in new], {"build_cost": [costs[row] for row in new]}, origin
    )


def _link_columns(rows: Rows, has_costs: bool) -> list[str]:
    """The header's order where it can be understood, and otherwise the format's own."""
    needed, usual = {"tail", "head", "capacity", "free_time"}, _LINK_COLUMNS + ["cost"] * has_costs
    for line, columns in reversed(rows.headers):
        known = [name for name in columns if name in _LINK_COLUMNS[:7]]
        if len(known) < 4 or len(set(known)) < len(known):
            continue
        if len(columns) == rows.width and needed <= set(columns):
            strange = {_LINK_COLUMNS[at] for at, name in enumerate(columns[:7]) if name not in _LINK_COLUMNS}
            if not strange - set(columns):
                return columns
        if known != sorted(known, key=_LINK_COLUMNS.index) or rows.width < 7 or columns[0] in ("link", "id"):
            raise Fault(
                rows.origin.place._replace(line=line),
                f"this header does not fit rows of {rows.width} values. {_NAME_COLUMNS}",
            )
        return usual[: rows.width]
    if rows.width > len(usual):
        raise Fault(
            rows.origin.row(0),
            f"the rows have {rows.width} values, not the usual {len(usual)}, and no header. {_NAME_COLUMNS}",
        )
    return usual[: rows.width]


def read_nodes(file: File, data: TrafficData) -> None:
    rows = Rows(file, data, least=3)
    columns = next((names for _, names in rows.headers if is_node_header(names)), ["node", "x", "y"])
    nodes = rows.column(columns, "node", read_node)
    table = {name: rows.column(columns, name, read_number) for name in "xy"}
    if None not in nodes:
        data.add_table("NODES", nodes, table, rows.origin)
    file.unused |= {name: name for name in columns[3:]}
    data.account.read.append(f"{file.source.title}: the coordinates of {counted(rows.count, 'node')}.")

"""Splits a table into its header and its rows, and leaves out the titles and notes around them."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from blmodels.display.text import counted, listed, printable
from blmodels.io.containers.grid import Grid
from blmodels.io.data import Origin
from blmodels.io.faults import Fault, Place, Source
from blmodels.traffic.formats.format import Glance, TrafficData
from blmodels.traffic.formats.headings import COLUMN_OF, spelling_of
from blmodels.traffic.formats.sheets.kinds import HEADINGS_NEEDED, Row, main_kind, matrix_header, other_kind

_SEPARATORS = ",;\t| "
_ROWS_ABOVE_HEADER = 50
_NOTE = re.compile(r"[^\W\d].*[ :]")


class Header(NamedTuple):
    separator: str
    kind: str
    line: int
    cells: list[str]


@dataclass(frozen=True, eq=False)
class Sheet:
    separator: str
    kind: str
    header: list[str]
    rows: list[list[str]]  # each as long as the header
    origin: Origin

    @property
    def source(self) -> Source:
        return self.origin.place.source


def has_csv_header(file: Glance) -> bool:
    return find_header(file.source) is not None


def read_sheet(source: Source, found: Header, data: TrafficData) -> Sheet:
    separator, kind, header_line, header = found
    rows = list(_rows(source, separator, header_line))
    if _is_typed_by_hand(source):
        rows = _without_remarks([row for row in rows if row[1] != header], kind)
    named = max(position for position, heading in enumerate(header, 1) if heading)
    if isinstance(source, Grid):  # its cells cannot slip into other columns
        if any(any(cells[named:]) for _, cells in rows):
            data.account.unused.append(f"{source.title}: cells beyond the last heading")
        rows = [(line, cells[:named] + [""] * (named - len(cells))) for line, cells in rows]
    lengths = Counter(len(cells) for _, cells in rows)
    usual = max(lengths, key=lengths.__getitem__, default=0)
    sound, lines = [], []
    for line, cells in rows:
        # One more comma than its neighbours is how an unquoted decimal comma shows in a row that ends blank.
        stretched = separator == "," and len(cells) > max(usual, len(header))
        if len(cells) < named or any(cells[named:]) or stretched:
            data.faults.add(Place(source, line), _wrong_length(len(cells), named, separator))
        else:
            sound.append(cells[:named])
            lines.append(line)
    return Sheet(
        separator, kind, header[:named], sound, Origin(Place(source, header_line), lines, data.faults)
    )


def _is_typed_by_hand(source: Source) -> bool:
    return not isinstance(source, Grid) or source.is_typed_by_hand


def _without_remarks(rows: list[Row], kind: str) -> list[Row]:
    while len(rows) > 1 and _is_note(rows[-1], rows[-2]):
        rows.pop()
    has_total = kind in ("links", "options", "trips", "nodes") and rows and is_total(rows[-1][1][0])
    if has_total and (not all(rows[-1][1][1:3]) or _are_numbered(rows[:-1])):
        rows.pop()
    return rows[1:] if len(rows) > (kind == "settings") and _is_units(rows[0][1]) else rows


def _are_numbered(rows: list[Row]) -> bool:
    return len(rows) > 1 and all(cells[0].isdigit() for _, cells in rows)


def _wrong_length(cells: int, headings: int, separator: str) -> str:
    counts = f"{counted(cells, 'cell')} under {counted(headings, 'heading')}"
    if cells < headings:
        return f"short row: {counts}. Give every column a cell, an empty one for a default."
    comma = " A decimal comma (1,5) splits a cell: write 1.5, or save with semicolons." * (separator == ",")
    return f"long row: {counts}.{comma} Give every column a heading, and quote cells that hold the separator."


def is_total(label: str) -> bool:
    return spelling_of(label) in ("total", "totals", "sum", "grandtotal", "all")


def _is_units(cells: list[str]) -> bool:
    return cells[0] in ("", "-") and not any(char.isdigit() for cell in cells for char in cell)


def _is_note(row: Row, previous: Row) -> bool:
    """A sentence set apart below the table, such as a source."""
    (line, cells), (previous_line, previous_cells) = row, previous
    apart = line > previous_line + 1 or not any(previous_cells[1:])
    return apart and not any(cells[1:]) and bool(_NOTE.match(cells[0]))


def _rows(source: Source, separator: str, after: int = 0) -> Iterator[Row]:
    """The rows below line `after` that hold something, each with its first line."""
    if isinstance(source, Grid):
        return (row for row in enumerate(source.rows[after:], after + 1) if any(row[1]))
    return _text_rows(source, separator, after)


def _text_rows(source: Source, separator: str, after: int) -> Iterator[Row]:
    padding = re.compile(f'(?<=")[ \xa0]++(?={re.escape(separator)}|$)')

    def prepared(text: str) -> str:
        if separator == " ":
            return " ".join(text.split())
        return padding.sub("", text) + "\n" if '"' in text else text + "\n"

    lines = map(prepared, islice(source.lines, after, None))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    line = after + 1
    while True:
        try:
            cells = [cell.strip() for cell in next(reader)]
        except StopIteration:
            return
        except csv.Error as error:
            raise Fault(
                Place(source, line),
                f"a cell cannot be read ({printable(error)}). Close each quote, "
                "and double those inside a cell.",
            ) from None
        is_comment = cells and cells[0].startswith("#") and (cells[0][1:2] == " " or not any(cells[1:]))
        if any(cells) and not (is_comment and after) and not cells[0].startswith("```"):
            yield line, cells
        line = after + reader.line_num + 1


def _top(source: Source, separator: str) -> list[Row]:
    if isinstance(source, Grid):
        return list(islice(_rows(source, separator), _ROWS_ABOVE_HEADER))
    rows: list[Row] = []
    start = Source(source.name, source.text[:200_000])
    for _ in range(3):  # a title may hold a stray quote
        try:
            for row in islice(_rows(start, separator, rows[-1][0] if rows else 0), _ROWS_ABOVE_HEADER):
                rows.append(row)
            break
        except Fault as fault:
            rows.append((fault.place.line, [""]))
    return rows


def _tops(source: Source) -> dict[str, list[Row]]:
    return {one: _top(source, one) for one in ("," if isinstance(source, Grid) else _SEPARATORS)}


def top_spellings(source: Source) -> set[str]:
    """The spellings of all that could be its headings."""
    return {
        spelling_of(cell[:200])
        for rows in _tops(source).values()
        for _, row in rows[:5]
        for cell in row[:200]
    }


def find_header(source: Source) -> Header | None:
    tops, is_free = _tops(source), _is_typed_by_hand(source)
    for kind_of in (main_kind, other_kind):
        for separator, rows in tops.items():
            for position, (line, cells) in enumerate(rows if is_free else rows[:1]):
                below = [row for _, row in rows[position + 1 :]]
                # Spaces part the words of a title too, so there the next row has to bear the header out.
                if separator == " " and not (
                    below and len(below[0]) == len(cells) and not kind_of(below[0], [])
                ):
                    continue
                if kind := kind_of(cells, below):
                    return Header(separator, kind, line, cells)
    for separator, rows in tops.items():
        header = matrix_header([row for row in rows if any(row[1][1:])])
        if header and (is_free or header[0] == 1):
            return Header(separator, "matrix", *header)
    return None


def no_header(source: Source) -> Fault:
    def likeness(row: Row) -> tuple[int, int]:
        return sum(spelling_of(cell[:200]) in COLUMN_OF for cell in row[1]), -row[0]

    line, cells = max((row for rows in _tops(source).values() for row in rows), key=likeness, default=(1, []))
    return Fault(
        Place(source, line),
        f"no header says what this table is: the nearest to one is {listed(cells, 12) or 'empty'}. "
        f"Name its columns {HEADINGS_NEEDED['links']} for links; {HEADINGS_NEEDED['trips']} for trips; "
        f"{HEADINGS_NEEDED['options']} for the leader's options; or {HEADINGS_NEEDED['nodes']}. "
        "A matrix of trips has destinations along the top, origins down the side and an empty corner.",
    )

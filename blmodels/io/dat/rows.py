"""Checks that a run of words falls into whole rows, so that no value slides into the wrong column."""

from collections.abc import Iterator
from itertools import accumulate, groupby
from typing import NamedTuple

from blmodels.display.text import counted, printable, quoted
from blmodels.io.dat.statements import Statement
from blmodels.io.faults import Faults, Place


class _Line(NamedTuple):
    number: int
    start: int
    size: int


def whole_rows(
    statement: Statement, start: int, end: int, columns: list[str], faults: Faults
) -> tuple[list[str], list[int]]:
    """The words of the sound rows in `start:end`, and each row's line. The others become faults.

    A line holds whole rows. A row may go on over further lines only where the layout shows that this is
    meant: they hang to the right of its first word, or every row is broken in the same uneven way.
    """
    width = len(columns)
    first_lines = statement.lines[start:end:width]
    if first_lines == statement.lines[start + width - 1 : end : width]:  # no row runs over a line's end
        return statement.words[start:end], first_lines
    lines = list(_lines(statement, start, end))
    if _broken_alike([line.size for line in lines], width):
        return statement.words[start:end], first_lines
    words: list[str] = []
    row_lines: list[int] = []
    position = 0
    while position < len(lines):
        line = lines[position]
        size, position = _with_hanging_lines(statement, lines, position, width)
        row = statement.words[line.start : line.start + size]
        if size % width:
            faults.add(Place(statement.source, line.number), _complaint(row, columns))
        else:
            words += row
            row_lines += [line.number] * (size // width)
    return words, row_lines


def guess_width(statement: Statement, start: int, end: int, values: int) -> int:
    """The labels in a row when nothing declares them: one, unless every line says otherwise."""
    sizes = {line.size for line in _lines(statement, start, end)}
    if len(sizes) == 1 and (size := sizes.pop()) % (values + 1) and size >= values:
        return size - values
    return 1


def _lines(statement: Statement, start: int, end: int) -> Iterator[_Line]:
    for number, run in groupby(statement.lines[start:end]):
        size = len(list(run))
        yield _Line(number, start, size)
        start += size


def _broken_alike(sizes: list[int], width: int) -> bool:
    for count, total in enumerate(accumulate(sizes), 1):
        if total >= width:
            pattern = sizes[:count]
            return total == width and len(set(pattern)) > 1 and sizes == pattern * (len(sizes) // count)
    return False


def _with_hanging_lines(
    statement: Statement, lines: list[_Line], position: int, width: int
) -> tuple[int, int]:
    """The words in the row that starts on this line, and the position of the line after it."""
    first = lines[position]
    if first.size < width:
        margin = _indent(statement, first) + len(statement.words[first.start])
        size, after = first.size, position + 1
        while size < width and after < len(lines) and _indent(statement, lines[after]) >= margin:
            size += lines[after].size
            after += 1
        if size == width:
            return size, after
    return first.size, position + 1


def _indent(statement: Statement, line: _Line) -> int:
    text = statement.source.lines[line.number - 1][:1000].expandtabs()
    return len(text) - len(text.lstrip())


def _complaint(row: list[str], columns: list[str]) -> str:
    found = f"{quoted(' '.join(row[:40]))} has {counted(len(row), 'value')}"
    needed = f"a row has {len(columns)} ({printable(' '.join(columns[:40]), 100)})"
    if len(row) < len(columns):
        return (
            f"short row: {found}, but {needed}. Add what is missing, with `.` for a default; "
            "if the row goes on below, join its lines or indent the rest."
        )
    return (
        f"long row: {found}, but {needed}. Keep whole rows on a line, "
        "write numbers without spaces, and quote labels that have them."
    )

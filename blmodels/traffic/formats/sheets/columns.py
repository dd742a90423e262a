"""A sheet's columns under the names that the traffic tables use, and an account of those left over."""

import math
import re
from collections.abc import Sequence
from difflib import get_close_matches
from typing import Any

from blmodels.display.text import listed, quoted
from blmodels.io.containers.grid import Lengthened
from blmodels.io.data import Key
from blmodels.io.faults import Fault
from blmodels.io.labels import as_written
from blmodels.io.values import WordReader, read_bare_label
from blmodels.traffic.formats.format import TrafficData
from blmodels.traffic.formats.headings import read_heading, spelling_of, unit_of
from blmodels.traffic.formats.sheets.decimals import number_reader
from blmodels.traffic.formats.sheets.sheet import Sheet
from blmodels.traffic.formats.sheets.units import count_per_hour

_YES, _NO = ("1", "1.0", "true", "t", "yes", "y"), ("0", "0.0", "false", "f", "no", "n")
_EXPONENT = re.compile(r"[-+]?[0-9]++[eE][0-9]++")
_NULLS = ("NaN", "nan", "NULL", "null", "(null)")


def read_label(cell: str) -> Key:
    if not cell:
        raise ValueError("a cell is empty. Fill it in, or delete the row.")
    if _EXPONENT.fullmatch(cell) and math.isinf(float(cell)):  # a hexadecimal id such as 12e999
        return cell
    label = read_bare_label(word := cell[:-1] if isinstance(cell, Lengthened) else cell)
    return as_written(word, int(label) if isinstance(label, float) and label.is_integer() else label)


def read_flag(cell: str) -> bool:
    if cell.lower() not in _YES + _NO:
        raise ValueError(f"{quoted(cell)} is neither true nor false. Write 1 or 0.")
    return cell.lower() in _YES


class Columns:
    """A column counts as used once its cells have been asked for. A side is "ab" or "ba"."""

    def __init__(self, sheet: Sheet, data: TrafficData, numeric: Sequence[str] = ()) -> None:
        self.sheet, self.origin, self.data = sheet, sheet.origin, data
        self.spellings = [spelling_of(heading[:200]) for heading in sheet.header]
        self.headings = list(map(read_heading, sheet.header))
        self.used: set[int] = set()
        self._positions: dict[tuple[str, str], list[int]] = {}
        exact = {(one.column, one.side) for one in self.headings if not one.is_second_choice}
        for position, (column, side, is_second_choice) in enumerate(self.headings):
            if column and not (is_second_choice and (column, side) in exact):
                self._positions.setdefault((column, side), []).append(position)
        # GMNS and databases have words for a missing value. Elsewhere, such a word tells of a mistake.
        has_nulls = {"fromnodeid", "anode", "nodeid", "modeid", "use"}.intersection(self.spellings)
        self._blanks = {".", *(_NULLS if has_nulls else ())}
        self.read_numbers_as_in(
            [at for (name, _), own in self._positions.items() if name in numeric for at in own]
        )

    def read_numbers_as_in(self, positions: list[int]) -> None:
        cells = (row[at] for at in positions for row in self.sheet.rows)
        self.read_number = number_reader(cells, self.sheet.separator)

    def refuse_misspellings(self, optional: Sequence[str]) -> None:
        """A misspelt column would leave its default in place."""
        absent = {spelling_of(name): name for name in optional if not self.sides(name)}
        for heading, spelling, known in zip(self.sheet.header, self.spellings, self.headings, strict=True):
            if known.column:
                continue
            near = get_close_matches(spelling[:100], absent, n=1, cutoff=0.8)
            if near := near or [name for name in absent if len(name) > 1 and spelling.startswith(name)]:
                raise self.fault(
                    f"unknown column {quoted(heading)}. Did you mean `{absent[near[0]]}`? "
                    "If not, rename or delete it. A unit goes in brackets, as in `length (m)`."
                )

    def fault(self, message: str) -> Fault:
        return Fault(self.origin.place, message)

    def __contains__(self, name: str) -> bool:
        return (name, "") in self._positions

    def sides(self, name: str) -> list[str]:
        """The directions that the column is given for, with "" for both."""
        return [side for side in ("", "ab", "ba") if (name, side) in self._positions]

    def first(self, *names: str) -> str | None:
        return next((name for name in names if name in self), None)

    def heading(self, name: str, side: str | None = None) -> str:
        return self.sheet.header[self._positions[name, self.sides(name)[0] if side is None else side][0]]

    def unit(self, name: str) -> str:
        """The one that its headings give, if any. Path4GMNS's times are in minutes."""
        headings = [self.sheet.header[at] for side in self.sides(name) for at in self._positions[name, side]]
        is_vdf = {one: name == "free_time" and spelling_of(one).startswith("vdf") for one in headings}
        units = {one: unit for one in headings if (unit := unit_of(one) or "min" * is_vdf[one])}
        if len({count_per_hour(unit) or unit.lower() for unit in units.values()}) > 1:
            raise self.fault(f"{' and '.join(map(quoted, units))} are in different units. Put them in one.")
        return next(iter(units.values()), "")

    def at(self, position: int) -> list[str]:
        return ["" if row[position] in self._blanks else row[position] for row in self.sheet.rows]

    def is_empty(self, name: str, row: int) -> bool:
        """And not marked as having no value."""
        return not any(self.sheet.rows[row][at] for at in self._positions[name, ""])

    def peek(self, name: str, side: str = "") -> list[str]:
        return self.at(self._positions[name, side][0])

    def cells(self, name: str, side: str = "") -> list[str]:
        chosen, *others = self._positions[name, side]
        self.used.update((chosen, *others))
        cells = self.at(chosen)
        for other in others:
            for row, cell in enumerate(self.at(other)):
                if cell and cells[row] and not self._are_equal(cell, cells[row]):
                    both = " and ".join(quoted(self.sheet.header[at]) for at in (chosen, other))
                    raise self.fault(
                        f"the columns {both} both stand for `{name}`, and they differ. Rename or delete one."
                    )
                cells[row] = cells[row] or cell
        return cells

    def _are_equal(self, cell: str, other: str) -> bool:
        try:
            return cell == other or self.read_number(cell) == self.read_number(other)
        except ValueError:
            return False

    def labels(self, *names: str) -> list[Key]:
        name = self.first(*names) or names[0]
        return self.origin.column(self.cells(name), read_label, self.heading(name))

    def values(self, name: str, read: WordReader) -> list[Any]:
        """None where a cell is empty."""
        return self.origin.decoded(self.cells(name), read, self.heading(name), "")

    def numbers(self, name: str, side: str = "") -> list[Any]:
        return self.origin.column(self.cells(name, side), self.read_number, self.heading(name, side), "")

    def account_for(self, subject: str) -> None:
        title, header, account = self.sheet.source.title, self.sheet.header, self.data.account
        account.read.append(f"{title}: {subject} ({listed(header[at] for at in sorted(self.used))}).")
        rest = [at for at in range(len(header)) if at not in self.used and (header[at] or any(self.at(at)))]
        if rest:
            account.unused.append(f"{title}: {listed(header[at] or f'column {at + 1}' for at in rest)}")

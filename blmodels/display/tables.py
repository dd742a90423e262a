"""Numbers and tables as the page, the notebook and the plots show them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from blmodels.display.text import printable

MOST_ROWS = 1000


def amount(value: float | None, digits: int = 6) -> str:
    """For reading, with thousands separated. The summary's `number` is for copying."""
    if value is None or math.isnan(value):
        return "\N{EN DASH}"
    return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e12 else f"{value + 0.0:,.{digits}g}"


def largest(values: Mapping[str, float], count: int) -> list[str]:
    """The names in the model's order if there are at most `count`, or else all of them, largest first."""
    return list(values) if len(values) <= count else sorted(values, key=lambda name: -abs(values[name]))


@dataclass(frozen=True)
class Table:
    """Cells that are not strings are numbers. Rows past `open_rows` are folded away, or left out."""

    caption: str
    headings: Sequence[str]
    rows: Sequence[Sequence[Any]]
    open_rows: int = 12
    most_rows: int = MOST_ROWS
    digits: int = 6
    decimals: Mapping[str, int] = field(default_factory=dict)  # by heading, for columns that should line up

    @property
    def is_numeric(self) -> list[bool]:
        return [not isinstance(cell, str) for cell in self.rows[0]]

    @property
    def cells(self) -> list[list[str]]:
        return [list(map(self._text, self.headings, row)) for row in self.rows[: self.most_rows]]

    @property
    def left_out(self) -> int:
        return max(len(self.rows) - self.most_rows, 0)

    def _text(self, heading: str, cell: Any) -> str:
        if isinstance(cell, str):
            return printable(cell, 300)
        if heading in self.decimals and math.isfinite(cell):
            return f"{cell:z,.{self.decimals[heading]}f}"
        return amount(cell, self.digits)


def value_table(
    caption: str, heading: str, values: Mapping[str, float], open_rows: int, most_rows: int
) -> Table:
    caption += ", largest first" * (len(values) > open_rows)
    rows = [(name, values[name]) for name in largest(values, open_rows)]
    return Table(caption, ("Name", heading), rows, open_rows, most_rows)


class Section(NamedTuple):
    """A follower's own part of the report."""

    heading: str
    remarks: Sequence[str]
    image: str  # its address
    description: str  # of the image
    tables: Sequence[Table]
    footnote: str
    headlines: Sequence[tuple[str, str, str]]  # for the top of the page: a label, a figure and a remark
    on_duals: str

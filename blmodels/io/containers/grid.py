"""A table whose cells come already parted: a sheet, a database's table or a data frame."""

import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass

from blmodels.display.text import printable
from blmodels.io.faults import Source
from blmodels.io.text import normalised


@dataclass(frozen=True, eq=False, kw_only=True)
class Grid(Source):
    """Its cells are text, as in a CSV file, so that one reader serves both."""

    text: str = ""
    table: str  # its name within the file
    rows: Sequence[list[str]]
    is_typed_by_hand: bool = False  # a sheet may have titles and notes; else the first row is the header

    @property
    def title(self) -> str:
        return f"{super().title} ({printable(self.table)})" if self.name else printable(self.table)

    @property
    def stem(self) -> str:
        return self.table

    def locate(self, line: int) -> str:
        table = f"{printable(self.name, 500)} ({printable(self.table)})" if self.name else self.title
        row = line if self.is_typed_by_hand else line - 1
        return f"{table}, row {row}" if row else table

    def quote(self, line: int) -> str:
        return ",".join(self.rows[line - 1]) if line <= len(self.rows) else ""


class Lengthened(str):
    """A number with a 0 added, since 1.234 could pass for thousands. As a label it has none."""


def cell_text(value: object) -> str:
    """Empty for a missing value. A number keeps all its digits."""
    if isinstance(value, str):
        return normalised(value).strip()
    if isinstance(value, bool | numbers.Integral):
        return str(int(value))
    if isinstance(value, float | numbers.Real):
        text = "" if math.isnan(value) else repr(float(value)).removesuffix(".0")
        return Lengthened(text + "0") if text[-4:-3] == "." and "e" not in text else text
    if isinstance(value, bytes):
        return value.hex()
    text = "" if value is None else str(value)
    return "" if text in ("<NA>", "NaT") else text

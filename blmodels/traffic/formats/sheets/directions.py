"""Turns the rows of a table of links into links that run one way each."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from blmodels.display.text import counted, quoted
from blmodels.io.data import Key, Origin, shown
from blmodels.io.labels import derived
from blmodels.traffic.formats.sheets.columns import Columns, read_flag

_AB, _BA, _BOTH = 1, -1, 0
_DIRECTIONS = {"1": _AB, "ab": _AB, "-1": _BA, "ba": _BA, "0": _BOTH, "both": _BOTH}


@dataclass(frozen=True, eq=False)
class Ways:
    """For each link: its row, and whether it runs against that row, from B to A."""

    columns: Columns
    rows: list[int]
    is_reverse: list[bool]

    @cached_property
    def origin(self) -> Origin:
        return self.columns.origin.only(self.rows)

    @cached_property
    def is_second(self) -> list[bool]:
        """Per link, whether it is the second of the two links of a two-way row."""
        return [row == before for before, row in zip([-1, *self.rows], self.rows, strict=False)]

    def __contains__(self, name: str) -> bool:
        return bool(self.columns.sides(name))

    def spread(self, by_row: Any) -> list[Any]:
        return list(map(by_row.__getitem__, self.rows))

    def labels(self, by_row: Any) -> list[Key]:
        each = zip(self.spread(by_row), self.is_second, strict=True)
        return [derived("{}_ba", label) if is_second else label for label, is_second in each]

    def ends(self, a: list[Key], b: list[Key]) -> tuple[list[Key], list[Key]]:
        def pick(forward: list[Key], backward: list[Key]) -> list[Key]:
            return [
                (backward if own else forward)[row]
                for row, own in zip(self.rows, self.is_reverse, strict=True)
            ]

        return pick(a, b), pick(b, a)

    def numbers(self, name: str) -> list[Any]:
        """From the column for the link's own direction, and where that is empty from the one for both."""
        columns, sides = self.columns, self.columns.sides(name)
        values = self.spread(columns.numbers(name)) if "" in sides else [None] * len(self.rows)
        for side, is_reverse in (("ab", False), ("ba", True)):
            if side in sides:
                own = columns.numbers(name, side)
                for link, row in enumerate(self.rows):
                    if self.is_reverse[link] == is_reverse and own[row] is not None:
                        values[link] = own[row]
            elif sides and "" not in sides and is_reverse in self.is_reverse:
                raise columns.fault(
                    f"{quoted(columns.heading(name))} is for one direction, but some links run the other "
                    f"way. Add `{name}_{side}`, or head it `{name}` if it holds for both."
                )
        return values


def one_way_links(columns: Columns, a: list[Key], b: list[Key]) -> Ways:
    directions = _directions(columns)
    rows, is_reverse = [], []
    for row, direction in enumerate(directions):
        for way in (_AB, _BA) if direction == _BOTH else (direction,):
            rows.append(row)
            is_reverse.append(way == _BA)
    account, title = columns.data.account, columns.sheet.source.title
    two_way = [(a[row], b[row]) for row, direction in enumerate(directions) if direction == _BOTH]
    if two_way:
        account.applied.append(
            f"{counted(len(two_way), 'two-way row')} gave a link for each direction. "
            "The label of the one from B to A ends in _ba."
        )
    if _BA in directions:
        account.applied.append(f"{counted(directions.count(_BA), 'row')} gave a link from B to A alone.")
    known = set(two_way)
    mirrored = [ends for ends in two_way if ends[0] != ends[1] and ends[::-1] in known]
    if len(mirrored) > len(two_way) / 2:
        account.warnings.append(
            f"{title} has two-way rows that come in both directions, such as {shown(mirrored[0])}, so those "
            "roads count twice. If each row is one direction, mark it one-way."
        )
    if "shape_order" in columns and any(
        direction is None and order == "0"
        for direction, order in zip(directions, columns.peek("shape_order"), strict=True)
    ):
        account.warnings.append(
            f"{title} has links with a `dir_flag` of 0 and no `directed`. They run one way. "
            "If they are two-way, make `directed` false."
        )
    return Ways(columns, rows, is_reverse)


def _directions(columns: Columns) -> list[int | None]:
    """None where the table does not say."""
    readers = {
        "direction": _read_direction,
        "directed": lambda cell: _BA if cell == "-1" else _AB if read_flag(cell) else _BOTH,
        "two_way": lambda cell: _BOTH if read_flag(cell) else _AB,
    }
    names = [name for name in readers if name in columns]
    if "direction" in names and not _tells_of_ways(columns):
        names.remove("direction")
    directions: list[int | None] = [None] * len(columns.sheet.rows)
    for name in names:
        for row, own in enumerate(columns.values(name, readers[name])):
            if directions[row] is None:
                directions[row] = own
            elif own is not None and (own == _BOTH) != (directions[row] == _BOTH):
                both = " and ".join(quoted(columns.heading(one)) for one in (names[0], name))
                columns.origin.refuse(row, f"{both} disagree on whether this link is two-way. Correct one.")
    for at, heading in enumerate(columns.headings):
        if heading.column and heading.side == "ba":
            for row, cell in enumerate(columns.at(at)):
                if directions[row] is None and cell:
                    columns.origin.refuse(
                        row,
                        f"this row has {quoted(columns.sheet.header[at])}, but no `direction`. "
                        "Give it one: 1 from A to B, -1 from B to A, or 0 for both.",
                    )
    return directions


def _tells_of_ways(columns: Columns) -> bool:
    """Elsewhere than in AequilibraE's tables, a `direction` may be a point of the compass."""
    cells = {_plain(cell) for cell in columns.peek("direction") if cell}
    is_aequilibrae = "anode" in columns.spellings and any(cell in _DIRECTIONS for cell in cells)
    return is_aequilibrae or cells <= _DIRECTIONS.keys() or bool(cells & {"0", "-1"} and len(cells) > 1)


def _plain(cell: str) -> str:
    return cell.lower().replace("\u2212", "-").removeprefix("+").partition(",0")[0].partition(".0")[0]


def _read_direction(cell: str) -> int:
    if _plain(cell) not in _DIRECTIONS:
        raise ValueError(
            f"{quoted(cell)} is no direction. Write 1 from A to B, -1 from B to A, or 0 for both."
        )
    return _DIRECTIONS[_plain(cell)]

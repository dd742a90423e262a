"""Collects what is wrong with the input, so that one run reports all of it."""

from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property
from typing import NamedTuple

from blmodels.errors import DataError

MOST_FAULTS = 20


def printable(text: object, longest: int = 200) -> str:
    """The text with control characters escaped, so that it cannot drive a terminal."""
    whole = str(text)
    kept = "".join(
        char if char.isprintable() else " " if char in "\t\xa0" else ascii(char)[1:-1]
        for char in whole[:longest]
    )
    return kept + "..." if len(whole) > longest else kept


def quoted(text: object) -> str:
    return f"`{printable(text, 60)}`"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + "s" * (count != 1)


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or lists them when none is near."""
    by_lower_case = {candidate.lower(): candidate for candidate in known}
    in_blocks = [candidate for candidate in by_lower_case if candidate.endswith("." + name.lower())]
    if near := in_blocks or get_close_matches(name[:100].lower(), by_lower_case, n=1):
        return f"Did you mean {quoted(by_lower_case[near[0]])}?"
    return f"Remove it, or use one of: {printable(', '.join(by_lower_case.values()), 300) or '(none)'}."


@dataclass(frozen=True, eq=False)
class Source:
    name: str
    text: str

    @cached_property
    def lines(self) -> list[str]:
        return self.text.split("\n")


class Place(NamedTuple):
    source: Source
    line: int  # from 1

    def __str__(self) -> str:
        return f"{printable(self.source.name, 500)}, line {self.line}"


class Fault(Exception):
    """Abandons one statement or file. Whoever catches it adds it to `Faults` and carries on."""

    def __init__(self, place: Place, message: str) -> None:
        super().__init__(message)
        self.place = place
        self.message = message


class Faults:
    def __init__(self, files: Iterable[object] = ()) -> None:
        self._files = [str(file) for file in files]
        self._found: dict[str, tuple[int, int]] = {}  # report -> its rank by file and line
        self._count = 0  # with repeats, of which one long line can hold millions

    def __len__(self) -> int:
        return self._count

    def add(self, place: Place | None, message: str) -> None:
        """Record a fault; one without a place belongs to the files together. Raises when there are many."""
        if place is None:
            self.add_report(
                f"{printable(', '.join(self._files), 1000) or 'No data file was given'}: {message}"
            )
            return
        text = printable(place.source.lines[place.line - 1][:1000].strip(), 160)
        order = self._files.index(place.source.name) if place.source.name in self._files else 0
        self.add_report(f"{place}: {message}" + f"\n    {text}" * bool(text), (order, place.line))

    def add_report(self, report: str, rank: tuple[int, int] = (-1, 0)) -> None:
        self._found.setdefault(report, rank)
        self._count += 1
        if len(self._found) >= MOST_FAULTS or self._count >= 50 * MOST_FAULTS:
            self.raise_if_any()

    def raise_if_any(self) -> None:
        reports = sorted(self._found, key=self._found.__getitem__)
        if len(reports) >= MOST_FAULTS:
            reports.append(f"Stopped after {MOST_FAULTS} errors; there may be more.")
        if reports:
            raise DataError("\n".join(reports)) from None

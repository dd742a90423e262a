"""Goes through an MPS file before HiGHS does, which names no line and passes over much that is wrong.

It would ignore `OBJSENSE MAXIMIZE` on one line, `OBJNAME`, unknown rows and repeated entries, and make a
column of a mistyped name in BOUNDS. So it is given a plain copy, whose columns and rows are numbered.
"""

import math
import re
import warnings
from collections.abc import Callable
from contextlib import suppress

from blmodels.display.text import counted, quoted, suggestion
from blmodels.io.faults import Fault, Faults, Place, Source, given_twice
from blmodels.io.values import read_number
from blsolvers.backends.highs_files import SMALLEST_ENTRY
from blsolvers.problem.tolerances import INFINITY

SENSES = dict.fromkeys(("MIN", "MINIMIZE", "MINIMISE"), False) | dict.fromkeys(
    ("MAX", "MAXIMIZE", "MAXIMISE"), True
)
# MibS only minimises. So a maximum is written as the minimum of its negation, under this comment.
NEGATED = "* The objective is negated: blmodels reads it back as a maximum."
_SECTIONS = ("NAME", "OBJSENSE", "OBJNAME", "ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS", "ENDATA")
_QUADRATIC = ("QUADOBJ", "QMATRIX", "QSECTION", "QCMATRIX", "CSECTION")
_NOT_LINEAR = (*_QUADRATIC, "SOS", "SETS", "INDICATORS", "GENCONS", "PWLOBJ", "LAZYCONS", "USERCUTS")
_FIXED_FIELDS = ((1, 3), (4, 12), (14, 22), (24, 36), (39, 47), (49, 61))
_SENSE_IN_COMMENT = re.compile(r"^\*\s*SENSE\s*:\s*MAX", re.IGNORECASE | re.MULTILINE)  # as PuLP writes it
_LONGEST_HEAD = 10_000
_GIVEN = math.nan  # stands for the line's own number
_BOUNDS: dict[str, dict[str, float]] = {
    "LO": {"lower": _GIVEN},
    "LI": {"lower": _GIVEN},
    "UP": {"upper": _GIVEN},
    "UI": {"upper": _GIVEN},
    "FX": {"lower": _GIVEN, "upper": _GIVEN},
    "MI": {"lower": -math.inf},
    "PL": {"upper": math.inf},
    "FR": {"lower": -math.inf, "upper": math.inf},
    "BV": {"lower": 0.0, "upper": 1.0},
}


class Vetting:
    def __init__(self, source: Source, faults: Faults) -> None:
        self._place = Place(source, 1)
        self.is_maximised = False
        self.is_negated = NEGATED in source.text[:_LONGEST_HEAD].split("\n")
        self.columns: dict[str, int] = {}
        self.rows: dict[str, int] = {}  # without the objective and other free rows
        self.whole: set[int] = set()  # by their bounds
        self._objective: str | None = None
        self._places: dict[tuple[str, str], Place] = {}  # of all that may be given once
        self._set_names: dict[str, str] = {}
        self._copy: dict[str, list[str]] = {name: [] for name in ("ROWS", "COLUMNS", "RHS", "RANGES")}
        self._bounds: dict[str, dict[str, tuple[float, Place]]] = {}
        self._marked: list[str] = []
        self._is_marking, self._column, self._entries = False, "", dict[str, Place]()
        self._tiny: list[Place] = []
        self._read(source, faults)

    def plain_copy(self) -> str:
        lines = ["NAME plain"]
        for section, own in (self._copy | {"BOUNDS": self._bound_lines()}).items():
            lines += [section, *[" N obj"] * (section == "ROWS"), *own]
        return "\n".join([*lines, "ENDATA\n"])

    def warn(self) -> None:
        """Warns of what is read one way here, and may be meant in another."""
        if unbounded := [name for name in self._marked if name not in self._bounds]:
            warnings.warn(
                f"{self._places['column', unbounded[0]]}: an integer column with no bounds is binary. "
                f"That holds for {counted(len(unbounded), 'column')}, such as {quoted(unbounded[0])}.",
                stacklevel=2,
            )
        if negative := [ends["upper"][1] for ends in self._bounds.values() if _frees_below(ends)]:
            warnings.warn(
                f"{negative[0]}: a negative upper bound with no lower one makes that minus infinity. "
                f"That holds for {counted(len(negative), 'column')}.",
                stacklevel=2,
            )
        source = self._place.source
        if not self.is_maximised and (found := _SENSE_IN_COMMENT.search(source.text, 0, _LONGEST_HEAD)):
            warnings.warn(
                f"{Place(source, 1 + source.text.count(chr(10), 0, found.start()))}: this comment says to "
                "maximise, but the file minimises. To maximise, add a line OBJSENSE MAX before ROWS.",
                stacklevel=2,
            )
        if self._tiny:
            warnings.warn(
                f"{self._tiny[0]}: an entry of {SMALLEST_ENTRY:g} or less counts as 0. "
                f"The file has {len(self._tiny):,} of them. Rescale their rows if they matter.",
                stacklevel=2,
            )

    def _read(self, source: Source, faults: Faults) -> None:
        section = ""
        for number, line in enumerate(source.lines, 1):
            if not (words := line.split()) or line.startswith("*"):
                continue
            self._place, first = Place(source, number), words[0].upper()
            if first.startswith("*") and section not in ("COLUMNS", "RHS", "RANGES"):
                continue  # here no line begins with a name
            if not first.strip("*"):
                with suppress(Fault):  # stars alone are a name only if the rest bears that out
                    getattr(self, f"_in_{section.lower()}")(words)
                continue
            is_heading = len(words) == 1 or not section or (len(words) == 2 and not line[0].isspace())
            if is_heading and first in _NOT_LINEAR:
                raise Fault(
                    self._place, f"{first} is no part of a linear model. Write it as rows, or use Pyomo."
                )
            if is_heading and first in _SECTIONS:
                section, words = first, words[1:] if first.startswith("OBJ") else []
                faults.raise_if_any()  # they would only cause more
            if section == "ENDATA":
                return self._finish(faults)
            if not section:
                raise Fault(self._place, "an MPS file begins with NAME or ROWS. Start a comment with *.")
            if words:
                with faults.catching():
                    self._take(getattr(self, f"_in_{section.lower()}"), words, line)
        raise Fault(self._place, "the file ends without ENDATA, so it may be cut short. Copy it again.")

    def _take(self, read: Callable[[list[str]], None], words: list[str], line: str) -> None:
        """As free format, or else by the fixed fields, whose names may hold spaces."""
        try:
            read(words)
        except Fault as fault:
            fields = [field for start, end in _FIXED_FIELDS if (field := line[start:end].strip())]
            if fields == words or " ".join(fields).split() != words:
                raise
            try:
                read(fields)
            except Fault:
                raise fault from None

    def _finish(self, faults: Faults) -> None:
        if not self.columns:
            raise Fault(self._place, "the file has no COLUMNS. Check that it is the right one.")
        if self._objective is not None and ("row", self._objective) not in self._places:
            raise Fault(self._places["OBJNAME", ""], "ROWS has no such row of type N. Name one.")
        for name, ends in self._bounds.items():
            (lower, _), (upper, place) = (
                ends.get("lower", (-math.inf, None)),
                ends.get("upper", (math.inf, None)),
            )
            if lower > upper or lower == math.inf or upper == -math.inf:
                message = (
                    f"{quoted(name)} must be from {lower:g} to {upper:g}, which nothing is. Widen its bounds."
                )
                faults.add(place or ends["lower"][1], message)

    def _expect(self, is_right: bool, form: str) -> None:
        if not is_right:
            raise Fault(self._place, f"expected {form}. Mend the line; a comment has * in the first column.")

    def _once(self, kind: str, name: str, what: str) -> None:
        if (first := self._places.setdefault((kind, name), self._place)) is not self._place:
            raise Fault(self._place, given_twice(what, first))

    def _number(self, word: str, may_be_infinite: bool) -> float:
        try:
            number = float(read_number(word))
        except ValueError as error:
            raise Fault(self._place, str(error)) from None
        if abs(number) >= INFINITY and not may_be_infinite:
            raise Fault(self._place, f"{quoted(word)} counts as infinite. Keep it below {INFINITY:g}.")
        return number if abs(number) < INFINITY else math.copysign(math.inf, number)

    def _pairs(self, words: list[str], may_be_infinite: bool) -> list[tuple[str, float]]:
        for row in words[::2]:
            if ("row", row) not in self._places:
                raise Fault(self._place, f"ROWS has no row {quoted(row)}. {suggestion(row, self.rows)}")
        if len(words) == 4 and words[0] == words[2]:
            raise Fault(self._place, given_twice(f"row {quoted(words[0])}", self._place))
        return [
            (row, self._number(word, may_be_infinite))
            for row, word in zip(words[::2], words[1::2], strict=True)
        ]

    def _label(self, row: str) -> str | None:
        return f"r{self.rows[row]}" if row in self.rows else "obj" if row == self._objective else None

    def _same_set(self, section: str, name: str) -> None:
        if (first := self._set_names.setdefault(section, name)) != name:
            raise Fault(
                self._place, f"{section} has a second set, {quoted(name)}, beside {quoted(first)}. Keep one."
            )

    def _in_name(self, words: list[str]) -> None:
        self._expect(len(words) == 1, "ROWS")

    def _in_objsense(self, words: list[str]) -> None:
        self._expect(len(words) == 1 and words[0].upper() in SENSES, "MIN or MAX")
        self._once("OBJSENSE", "", "OBJSENSE")
        self.is_maximised = SENSES[words[0].upper()]

    def _in_objname(self, words: list[str]) -> None:
        self._expect(len(words) == 1 and self._objective is None, "one row's name, before ROWS")
        self._once("OBJNAME", "", "OBJNAME")
        self._objective = words[0]

    def _in_rows(self, words: list[str]) -> None:
        self._expect(
            len(words) == 2 and (kind := words[0].upper()) in ("N", "L", "G", "E"), "N, L, G or E, and a name"
        )
        kind, name = words[0].upper(), words[1]
        self._expect(kind == "N" or name != self._objective, "type N for the row that OBJNAME names")
        self._once("row", name, f"row {quoted(name)}")
        if kind != "N":
            self.rows[name] = len(self.rows)
            self._copy["ROWS"].append(f" {kind} {self._label(name)}")
        elif self._objective is None:
            self._objective = name

    def _in_columns(self, words: list[str]) -> None:
        words, copy = _without_comment(words), self._copy["COLUMNS"]
        if len(words) == 3 and words[1].upper().strip("'\"") == "MARKER" and words[1] not in self.rows:
            marker = words[2].upper().strip("'\"")
            self._expect(
                marker == ("INTEND" if self._is_marking else "INTORG"), "'INTORG' and 'INTEND' in turn"
            )
            self._is_marking = not self._is_marking
            copy.append(f" m 'MARKER' '{marker}'")
            return
        self._expect(len(words) in (3, 5), "a column, and one or two rows, each with a number")
        name, pairs = words[0], self._pairs(words[1:], False)
        if name != self._column:
            self._once("column", name, f"column {quoted(name)}, whose lines must follow each other,")
            self._column, self._entries, self.columns[name] = name, {}, len(self.columns)
            self._marked += [name] * self._is_marking
        for row, number in pairs:
            if (first := self._entries.setdefault(row, self._place)) is not self._place:
                raise Fault(self._place, given_twice(f"the entry in row {quoted(row)}", first))
            if is_tiny := row in self.rows and 0 < abs(number) <= SMALLEST_ENTRY:
                self._tiny.append(self._place)
            entry = f"{label} {number!r}" if (label := self._label(row)) and not is_tiny else "obj 0"
            copy.append(f" c{self.columns[name]} {entry}")

    def _in_rhs(self, words: list[str], section: str = "RHS") -> None:
        words = _without_comment(words)
        self._expect(2 <= len(words) <= 5, "a set's name, and one or two rows, each with a number")
        pairs = self._pairs(words[len(words) % 2 :], True)
        self._same_set(section, words[0] if len(words) % 2 else "")
        for row, number in pairs:
            self._once(section, row, f"row {quoted(row)} of {section}")
            if row in self.rows or (row == self._objective and section == "RHS"):
                self._copy[section].append(f" set {self._label(row)} {_written(number)}")

    def _in_ranges(self, words: list[str]) -> None:
        self._in_rhs(words, "RANGES")

    def _in_bounds(self, words: list[str]) -> None:
        kind, *rest = _without_comment(words)
        self._expect((kind := kind.upper()) in _BOUNDS, f"one of {', '.join(_BOUNDS)}")
        needs_number = _GIVEN in _BOUNDS[kind].values()
        # The set's name may be missing, and a kind that needs no number may have one.
        is_unnamed = len(rest) == 1 + needs_number or (
            len(rest) == 2 and rest[1] not in self.columns and rest[0] in self.columns
        )
        rest = ["", *rest] if is_unnamed else rest
        self._expect(
            2 + needs_number <= len(rest) <= 3, "the kind of bound, a set's name, a column and a number"
        )
        if needs_number and is_unnamed and rest[1] not in self.columns:
            self._expect(rest[2] not in self.columns, "a number after the column")
        if (name := rest[1]) not in self.columns:
            raise Fault(
                self._place, f"COLUMNS has no column {quoted(name)}. {suggestion(name, self.columns)}"
            )
        number = self._number(rest[2], True) if len(rest) == 3 else math.nan
        self._same_set("BOUNDS", rest[0])
        if kind in ("BV", "LI", "UI"):
            self.whole.add(self.columns[name])
        for side, end in _BOUNDS[kind].items():
            end = number if end is _GIVEN else end
            before, first = self._bounds.setdefault(name, {}).setdefault(side, (end, self._place))
            if math.isinf(before):  # as after FR, which many writers put first
                self._bounds[name][side] = end, self._place
            elif before != end:
                raise Fault(self._place, given_twice(f"the {side} bound of {quoted(name)}", first))

    def _bound_lines(self) -> list[str]:
        lines = []
        for name, ends in self._bounds.items():
            lines += [f" MI set c{self.columns[name]}"] * _frees_below(ends)
            for side, (end, _) in ends.items():
                lines.append(
                    f" {'LO' if side == 'lower' else 'UP'} set c{self.columns[name]} {_written(end)}"
                )
        return lines


def _without_comment(words: list[str]) -> list[str]:
    return next((words[:i] for i in range(3, len(words)) if words[i] == "$"), words)


def _frees_below(ends: dict[str, tuple[float, Place]]) -> bool:
    return "lower" not in ends and ends["upper"][0] < 0


def _written(number: float) -> str:
    return repr(max(-1e30, min(number, 1e30)))

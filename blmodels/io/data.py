"""What the files say, whatever their format, with the place where each thing was said."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

from blmodels.display.text import quoted, suggestion
from blmodels.io.faults import KEEP_ONE, Fault, Faults, Place, given_twice
from blmodels.io.labels import plain
from blmodels.io.values import WordReader, read_label, read_number

Key = Any  # None for a scalar, a label, or a tuple of labels

_PADDED = re.compile(" 0[0-9]")


class Declared(NamedTuple):
    """What a name stands for. A dimension of None is taken from the layout of the data."""

    kind: str  # "set" or "param"
    dimension: int | None  # of a set's members, or of a parameter's index
    read_value: WordReader = read_number
    is_ragged: bool = False  # a set whose members may differ in length


@dataclass(frozen=True)
class Schema:
    names: Collection[str]
    find: Callable[[str, str], Declared | None]  # given a name and the kind that the file takes it for
    read_label: WordReader = read_label

    def declared(self, name: str, kind: str, place: Place) -> Declared:
        found = self.find(name, kind)
        if found is None:
            complaint = f"unknown name {quoted(name)}: no set or parameter takes data under it."
            raise Fault(place, f"{complaint} {suggestion(name, self.names)}")
        if found.kind != kind:
            repair = f"Write {quoted(f'{found.kind} {name} := ...')}"
            if found.kind == "set":
                repair += f", or {quoted(f'param: {name}: columns := ...')} for a table"
            raise Fault(place, f"{quoted(name)} is a {found.kind}, not a {kind}. {repair}.")
        return found


def shown(key: Key) -> str:
    return quoted("(" + ", ".join(map(str, key)) + ")" if isinstance(key, tuple) else key)


def keys_of(columns: Sequence[list[Any]], count: int) -> list[Key]:
    if len(columns) == 1:
        return columns[0]
    return list(zip(*columns, strict=True)) if columns else [None] * count


class Origin(NamedTuple):
    """Where a table was given, and the line of each of its rows."""

    place: Place
    lines: Sequence[int]
    faults: Faults
    if_twice: str = KEEP_ONE  # the repair for an entry that was given before

    def row(self, number: int) -> Place:
        return Place(self.place.source, self.lines[number])

    def only(self, rows: Iterable[int]) -> Self:
        return self._replace(lines=[self.lines[row] for row in rows])

    def repeated(self, count: int) -> Self:
        """For so many entries that the table as a whole gives."""
        return self._replace(lines=[self.place.line] * count)

    def refuse(self, row: int, message: str) -> None:
        self.faults.add(self.row(row), message)

    def column(
        self, words: Sequence[str], read: WordReader, name: str, blank: str | None = None
    ) -> list[Any]:
        """As `decoded`, for a reader of numbers or labels."""
        digits = "".join(words)
        are_digits = digits.isascii() and digits.isdigit() and all(words) and max(map(len, words)) < 20
        if are_digits and not _PADDED.search(" " + " ".join(words)):
            return list(map(int, words))  # all of those take these alike, and they are most of a large file
        return self.decoded(words, read, name, blank)

    def decoded(self, words: Sequence[str], read: WordReader, name: str, blank: str | None) -> list[Any]:
        """Each word's value; None for the `blank` word, and for words that were reported as faults."""
        values, complaints = dict[str, Any].fromkeys(words), {}
        for word in values:
            try:
                values[word] = None if word == blank else read(word)
            except ValueError as error:
                complaints[word] = str(error)
        for row, word in enumerate(words if complaints else ()):
            if word in complaints:
                self.refuse(row, f"in {quoted(name)}, {complaints[word]}")
        return list(map(values.__getitem__, words))


@dataclass(eq=False)
class Entries:
    """A parameter's values or a set's members. A value is None where the file asks for the default."""

    place: Place
    values: dict[Key, Any] = field(default_factory=dict)
    default: Any = None
    default_place: Place | None = None
    # Parallel lists, searched only when something is wrong, cost far less than a place per entry.
    _batches: list[tuple[Sequence[Key], Origin]] = field(default_factory=list)
    _places: dict[Key, Place] = field(default_factory=dict)

    def extend(self, name: str, keys: Sequence[Key], values: Sequence[Any], origin: Origin) -> bool:
        """Add the entries, unless one is a repeat."""
        added = dict(zip(keys, values, strict=True))
        if len(added) < len(keys) or not self.values.keys().isdisjoint(added):
            self._report_repeats(name, keys, origin)
            return False
        if self.values:
            self.values.update(added)
        else:
            self.values = added
        self._batches.append((keys, origin))
        return True

    def rename(self, name: str, new: Mapping[Key, Key], faults: Faults | None) -> None:
        """Give each key its new one. Two that get the same are a fault, unless there are no `faults`."""
        firsts: dict[Key, Key] = {}
        for key in self.values:
            if (first := firsts.setdefault(new[key], key)) is not key and faults is not None:
                faults.add(
                    self.place_of(key), given_twice(f"{shown(key)} in {quoted(name)}", self.place_of(first))
                )
        self.values = {key: self.values[first] for key, first in firsts.items()}
        self._batches = [([new.get(key) for key in keys], origin) for keys, origin in self._batches]
        self._places = {new.get(key): place for key, place in self._places.items()}

    def stated(self) -> dict[Key, Any]:
        return {key: value for key, value in self.values.items() if value is not None}

    def place_of(self, key: Key) -> Place:
        while self._batches:
            keys, origin = self._batches.pop()
            self._places.update((one, origin.row(row)) for row, one in enumerate(keys))
        return self._places.get(key, self.default_place or self.place)

    def _report_repeats(self, name: str, keys: Sequence[Key], origin: Origin) -> None:
        if keys[0] is not None and len(keys) > 1 and all(key in self.values for key in keys):
            origin.faults.add(origin.place, given_twice(quoted(name), self.place, origin.if_twice))
            return
        first_rows: dict[Key, int] = {}
        for row, key in enumerate(keys):
            if first_rows.setdefault(key, row) < row or key in self.values:
                first = self.place_of(key) if key in self.values else origin.row(first_rows[key])
                what = quoted(name) if key is None else f"{shown(key)} in {quoted(name)}"
                origin.refuse(row, given_twice(what, first, origin.if_twice))


@dataclass(eq=False)
class Data:
    faults: Faults
    sets: dict[str, dict[Key, Entries]] = field(default_factory=dict)  # name -> index, or None -> members
    params: dict[str, Entries] = field(default_factory=dict)

    def members(self, name: str) -> Entries | None:
        return self.sets.get(name, {}).get(None)

    def add_set(self, name: str, index: Key, members: Sequence[Key], origin: Origin) -> bool:
        family = self.sets.setdefault(name, {})
        if index in family:
            what = quoted(name) if index is None else f"{quoted(name)} at {shown(index)}"
            self.faults.add(origin.place, given_twice(what, family[index].place, origin.if_twice))
            return False
        family[index] = Entries(origin.place)
        return family[index].extend(name, members, members, origin)

    def add_table(
        self, name: str | None, keys: Sequence[Key], columns: dict[str, Any], origin: Origin
    ) -> None:
        """Add parameters that share their keys, which also make up the set if one is named."""
        if name is not None:
            known = self.members(name)
            # A wide table may be written as several narrow ones over the same members.
            continued = known is not None and set(map(plain, known.values)) == set(map(plain, keys))
            if not continued and not self.add_set(name, None, keys, origin):
                return
        for column, values in columns.items():
            if not self.params.setdefault(column, Entries(origin.place)).extend(column, keys, values, origin):
                return

    def set_default(self, name: str, value: Any, place: Place) -> None:
        entries = self.params.setdefault(name, Entries(place))
        if entries.default_place is not None and entries.default != value:
            first = entries.default_place
            self.faults.add(place, f"{quoted(name)} has another default in {first}. Keep one.")
        entries.default, entries.default_place = value, place


def sound_keys(columns: Sequence[list[Any]], count: int) -> list[Key] | None:
    """None if a label was reported as a fault."""
    return None if any(None in column for column in columns) else keys_of(columns, count)

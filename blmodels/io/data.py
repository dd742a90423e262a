"""What the files say, whatever their format, with the place where each thing was said."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from blmodels.io.faults import Fault, Faults, Place, quoted, suggestion
from blmodels.io.values import WordReader, read_label, read_number

Key = Any  # None for a scalar, a label, or a tuple of labels


class Declared(NamedTuple):
    """What a name stands for. A dimension of None is taken from the layout of the data."""

    kind: str  # "set" or "param"
    dimension: int | None  # of a set's members, or of a parameter's index
    read_value: WordReader = read_number


@dataclass(frozen=True)
class Schema:
    names: Collection[str]
    find: Callable[[str, str], Declared | None]  # given a name and the kind that the file takes it for
    read_label: WordReader = read_label

    def declared(self, name: str, kind: str, place: Place) -> Declared:
        found = self.find(name, kind)
        if found is None:
            raise Fault(
                place,
                f"unknown name {quoted(name)}: no set or parameter takes data under it. "
                f"{suggestion(name, self.names)}",
            )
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


@dataclass(eq=False)
class Entries:
    """A parameter's values or a set's members. A value is None where the file asks for the default."""

    place: Place
    values: dict[Key, Any] = field(default_factory=dict)
    default: Any = None
    default_place: Place | None = None
    # Parallel lists, searched only when something is wrong, cost far less than a place per entry.
    _batches: list[tuple[Place, Sequence[Key], Sequence[int]]] = field(default_factory=list)
    _places: dict[Key, Place] = field(default_factory=dict)

    def extend(
        self,
        name: str,
        keys: Sequence[Key],
        values: Sequence[Any],
        place: Place,
        lines: Sequence[int],
        faults: Faults,
    ) -> bool:
        """Add the entries, unless one is a repeat."""
        added = dict(zip(keys, values, strict=True))
        if len(added) < len(keys) or not self.values.keys().isdisjoint(added):
            self._report_repeats(name, keys, place, lines, faults)
            return False
        if self.values:
            self.values.update(added)
        else:
            self.values = added
        self._batches.append((place, keys, lines))
        return True

    def place_of(self, key: Key) -> Place:
        while self._batches:
            place, keys, lines = self._batches.pop()
            self._places.update((k, Place(place.source, line)) for k, line in zip(keys, lines, strict=True))
        return self._places.get(key, self.default_place or self.place)

    def _report_repeats(
        self, name: str, keys: Sequence[Key], place: Place, lines: Sequence[int], faults: Faults
    ) -> None:
        if keys[0] is not None and len(keys) > 1 and all(key in self.values for key in keys):
            faults.add(place, f"{quoted(name)} is given twice; first in {self.place}. Keep one.")
            return
        first_lines: dict[Key, int] = {}
        for key, line in zip(keys, lines, strict=True):
            if key in self.values or key in first_lines:
                first = self.place_of(key) if key in self.values else Place(place.source, first_lines[key])
                what = quoted(name) if key is None else f"{shown(key)} in {quoted(name)}"
                faults.add(Place(place.source, line), f"{what} is given twice; first in {first}. Keep one.")
            first_lines.setdefault(key, line)


@dataclass(eq=False)
class Data:
    faults: Faults
    sets: dict[str, dict[Key, Entries]] = field(default_factory=dict)  # name -> index, or None -> members
    params: dict[str, Entries] = field(default_factory=dict)

    def members(self, name: str) -> Entries | None:
        return self.sets.get(name, {}).get(None)

    def add_set(
        self, name: str, index: Key, members: Sequence[Key], place: Place, lines: Sequence[int]
    ) -> bool:
        family = self.sets.setdefault(name, {})
        if index in family:
            what = quoted(name) if index is None else f"{quoted(name)} at {shown(index)}"
            self.faults.add(place, f"{what} is given twice; first in {family[index].place}. Keep one.")
            return False
        family[index] = Entries(place)
        return family[index].extend(name, members, members, place, lines, self.faults)

    def add_table(
        self,
        set_name: str | None,
        keys: Sequence[Key],
        columns: dict[str, list[Any]],
        place: Place,
        lines: Sequence[int],
    ) -> None:
        """Add parameters that share their keys, which also make up the set if one is named."""
        if set_name is not None:
            known = self.members(set_name)
            # A wide table may be written as several narrow ones over the same members.
            continued = known is not None and known.values.keys() == set(keys)
            if not continued and not self.add_set(set_name, None, keys, place, lines):
                return
        for name, values in columns.items():
            entries = self.params.setdefault(name, Entries(place))
            if not entries.extend(name, keys, values, place, lines, self.faults):
                return

    def set_default(self, name: str, value: Any, place: Place) -> None:
        entries = self.params.setdefault(name, Entries(place))
        if entries.default_place is not None and entries.default != value:
            self.faults.add(
                place, f"{quoted(name)} has another default in {entries.default_place}. Keep one."
            )
        entries.default, entries.default_place = value, place

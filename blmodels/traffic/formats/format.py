"""What a format is, what it is recognised by, and what it is read into."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import PurePath
from typing import Any, NamedTuple, Self

from blmodels.io.data import Data, Entries, Key, Origin
from blmodels.io.faults import Source
from blmodels.traffic.parts import Account, Label, Shape

_LOOKED_AT = 20_000
_FIRST_LINE = re.compile(r"^[^\S\n]*+([^\s#].{0,500})", re.MULTILINE)


class Glance(NamedTuple):
    source: Source
    suffix: str
    start: str
    first_line: str  # that is no comment

    @classmethod
    def at(cls, source: Source) -> Self:
        first = _FIRST_LINE.search(start := source.text[:_LOOKED_AT])
        return cls(source, PurePath(source.name).suffix.lower(), start, first[1].strip() if first else "")


@dataclass(eq=False)
class TrafficData(Data):
    """The tables, and what is known of a network that no table holds."""

    account: Account = field(init=False)
    zones: dict[Label, Label] = field(default_factory=dict)
    zone_nodes: dict[Label, bool] = field(default_factory=dict)  # unmarked, and whether surely a centroid
    reverse_of: dict[Label, Label] = field(default_factory=dict)
    shapes: dict[Label, Shape] = field(default_factory=dict)
    node_count: int = 0  # the nodes up to this number were declared, though not listed
    times_per_hour: float = 0.0  # 60 if the links' times are in minutes, and 0 if their unit is not known

    def __post_init__(self) -> None:
        self.account = Account(warnings=self.faults.warnings)

    def stated(self, column: str, key: Key = None) -> Any:
        """None where no file gives a value or a default."""
        if (entries := self.params.get(column)) is None:
            return None
        return entries.default if entries.values.get(key) is None else entries.values[key]

    def add_members(self, name: str, members: Sequence[Key], origin: Origin) -> None:
        """To a set that another file may have begun."""
        entries = self.sets.setdefault(name, {}).setdefault(None, Entries(origin.place))
        rows = [row for row, member in enumerate(members) if member not in entries.values]
        new = [members[row] for row in rows]
        entries.extend(name, new, new, origin.only(rows))

    def add_rows(self, name: str, keys: Sequence[Key], columns: dict[str, Any], origin: Origin) -> None:
        """To a table that another file may have begun."""
        if self.members(name) is not None:
            self.add_members(name, keys, origin)
        self.add_table(None, keys, columns, origin)


class Format(NamedTuple):
    name: str
    read: Callable[[Sequence[Source], TrafficData], None]
    is_joint: bool = False  # its files refer to each other, and are read together after all others

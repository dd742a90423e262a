"""The names in traffic data, and their values as checked arrays."""

from typing import Any

import numpy as np

from blmodels.io.data import Data, Declared, Entries, Key, Schema, shown
from blmodels.io.faults import Place
from blmodels.io.values import read_label
from blsolvers.problem import Flags, Floats

TABLES = {
    "LINKS": ("tail", "head", "free_time", "capacity", "b", "delay", "power", "length", "fixed_toll"),
    "TRIPS": ("demand",),
    "TOLLED": ("toll_min", "toll_max"),
    "EXPANDABLE": ("add_min", "add_max", "unit_cost"),
    "NODES": ("x", "y"),
}
SETTINGS = {
    "theta": 1.0,
    "cost_power": 1.0,
    "budget": None,
    "demand_scale": 1.0,
    "first_thru_node": None,
    "distance_weight": 0.0,
    "toll_weight": 0.0,
}

_DECLARED = {
    **{name: Declared("set", 1) for name in TABLES},
    **{column: Declared("param", 1) for columns in TABLES.values() for column in columns},
    **{name: Declared("param", 0) for name in SETTINGS},
    "TRIPS": Declared("set", 2),
    "demand": Declared("param", 2),
    "tail": Declared("param", 1, read_label),
    "head": Declared("param", 1, read_label),
}
SCHEMA = Schema(_DECLARED, lambda name, _: _DECLARED.get(name))


class Table:
    """One table's rows: the members of its set or, if no file lists them, the keys of its columns."""

    def __init__(self, data: Data, name: str, noun: str) -> None:
        self.faults, self.name, self.noun = data.faults, name, noun
        self.members = data.members(name)
        self.columns = {column: data.params[column] for column in TABLES[name] if column in data.params}
        rows: dict[Key, Any] = {}
        if self.members is not None:
            rows = self.members.values
            self._report_strays(self.members)
        else:
            for column, entries in self.columns.items():
                if name != "LINKS" or column in ("tail", "head"):
                    rows |= entries.values
        self.keys = list(rows)
        if self.members is None and self.keys:
            self._report_strays(Entries(self.place(0), rows))

    def _report_strays(self, members: Entries) -> None:
        for entries in self.columns.values():
            if not entries.values.keys() <= members.values.keys():
                for key, value in entries.values.items():
                    if key not in members.values and value is not None and (value or self.name != "TRIPS"):
                        self.faults.add(
                            entries.place_of(key),
                            f"{self.noun} {shown(key)} is not in {self.name} ({members.place}). "
                            "Add it there, or correct the label.",
                        )

    def place(self, row: int, column: str | None = None) -> Place:
        """Where the row's value in this column was given, or else the row itself."""
        key = self.keys[row]
        preferred = self.columns.get(column or "")
        if preferred is not None and (key in preferred.values or preferred.default_place):
            return preferred.place_of(key)
        givers = [self.members] if self.members else self.columns.values()
        return next(entries.place_of(key) for entries in givers if key in entries.values)

    def values(self, column: str) -> list[Any]:
        """None where no file gives a value or a default."""
        if (entries := self.columns.get(column)) is None:
            return [None] * len(self.keys)
        return [entries.default if value is None else value for value in map(entries.values.get, self.keys)]

    def numbers(self, column: str, default: float = np.nan) -> Floats:
        numbers = np.array(self.values(column), dtype=float)
        return np.where(np.isnan(numbers), default, numbers)

    def require(self, column: str, missing: Flags) -> None:
        if column not in self.columns and missing.any():
            place = self.members.place if self.members else self.place(0)
            self.faults.add(place, f"`{column}` is missing from {self.name}. Add it as a column.")
        else:
            self.refuse(missing, column, f"has no `{column}`. Give it one.")

    def refuse_row(self, row: int, column: str | None, complaint: str) -> None:
        self.faults.add(self.place(row, column), f"{self.noun} {shown(self.keys[row])} {complaint}")

    def refuse(self, wrong: Flags, column: str | None, complaint: str) -> None:
        for row in np.flatnonzero(wrong).tolist():
            self.refuse_row(row, column, complaint)

    def refuse_values(self, column: str, numbers: Floats, wrong: Flags, wanted: str) -> None:
        for row in np.flatnonzero(wrong).tolist():
            self.refuse_row(row, column, f"has `{column}` {numbers[row]:.12g}. Make it {wanted}.")

    def amounts(self, column: str, default: float = np.nan) -> Floats:
        """The column's numbers, which must be finite and not negative."""
        numbers = self.numbers(column, default)
        self.refuse_values(column, numbers, numbers < 0, "0 or more, not negative")
        self.refuse_values(column, numbers, numbers == np.inf, "finite")
        return numbers


def read_settings(data: Data) -> dict[str, Any]:
    settings: dict[str, Any] = dict(SETTINGS)
    for name in SETTINGS:
        if (entries := data.params.get(name)) is None:
            continue
        value = entries.default if entries.values.get(None) is None else entries.values[None]
        if value is None or (name == "budget" and value == np.inf):
            continue
        positive = name in ("cost_power", "demand_scale")
        if value < 0 or value == np.inf or (positive and value == 0):
            wanted = "above 0" if positive else "0 or more, not negative"
            data.faults.add(entries.place_of(None), f"`{name}` is {value:.12g}. Make it finite and {wanted}.")
        else:
            settings[name] = value if name == "first_thru_node" else float(value)
    return settings

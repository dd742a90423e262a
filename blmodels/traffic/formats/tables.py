"""The names in traffic data, and their values as checked arrays."""

from typing import Any

import numpy as np

from blmodels.io.data import Data, Declared, Entries, Key, Schema, shown
from blmodels.io.faults import Place
from blmodels.io.labels import as_written, plain
from blmodels.io.values import read_label
from blsolvers.assignment.graph import Curve
from blsolvers.problem import Flags, Floats, Ints

LINK_NUMBERS = ("free_time", "capacity", "b", "delay", "power", "length", "fixed_toll")
CURVE_NUMBERS = ("period", "delay_parameter")
CURVES = {curve.name.lower(): curve for curve in Curve} | {"akçelik": Curve.AKCELIK}
TABLES = {
    "LINKS": ("tail", "head", *LINK_NUMBERS, "curve", *CURVE_NUMBERS),
    "TRIPS": ("demand", "slope", "decay"),
    "CLASSES": ("value_of_time", "share", "pce", "toll_factor", "class_distance_weight"),
    "CLASS_TRIPS": ("class_demand", "class_slope", "class_decay"),
    "BARRED": (),
    "TOLLED": ("toll_min", "toll_max"),
    "EXPANDABLE": ("add_min", "add_max", "unit_cost"),
    "CANDIDATES": ("build_cost", "project"),
    "NODES": ("x", "y"),
    "CENTROIDS": (),
}
SETTINGS = {
    "theta": 1.0,
    "cost_power": 1.0,
    "budget": None,
    "demand_scale": 1.0,
    "first_thru_node": None,
    "distance_weight": 0.0,
    "toll_weight": 0.0,
    "max_tolled": None,
    "tolls_by_class": 0,
    "through_centroids": None,
    "crs": None,
    "id_type": None,
}
WORDS = ("crs", "id_type")  # the settings that are no numbers


def _read_label(word: str) -> Key:
    return as_written(word, read_label(word))


_DIMENSIONS = {"TRIPS": 2, "CLASS_TRIPS": 3, "BARRED": 2}
_DECLARED = {
    **{name: Declared("set", _DIMENSIONS.get(name, 1)) for name in TABLES},
    **{one: Declared("param", _DIMENSIONS.get(name, 1)) for name, own in TABLES.items() for one in own},
    **{name: Declared("param", 0) for name in SETTINGS},
    **{name: Declared("param", 1, _read_label) for name in ("tail", "head", "curve", "project")},
    **{name: Declared("param", 0, read_label) for name in WORDS},
}
SCHEMA = Schema(_DECLARED, lambda name, _: _DECLARED.get(name), _read_label)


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
                    if (
                        key not in members.values
                        and value is not None
                        and (value or "TRIPS" not in self.name)
                    ):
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
        if column not in self.columns:
            return np.full(len(self.keys), default, dtype=float)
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

    def positives(self, column: str, default: float = np.nan) -> Floats:
        numbers = self.numbers(column, default)
        self.refuse_values(column, numbers, (numbers <= 0) | (numbers == np.inf), "finite and above 0")
        return numbers

    def rows_in(self, other: "Table", labels: list[Key] | None = None) -> Ints:
        """The rows of `other` that its own keys, or these labels of theirs, name; -1 where they name none."""
        number = {key: row for row, key in enumerate(other.keys)} if self.keys else {}
        rows = np.array([number.get(key, -1) for key in labels or self.keys], dtype=int)
        fault = f"names a {other.noun} that does not exist" if labels else "does not exist"
        known = " to ".join(dict.fromkeys(map(shown, other.keys[:1] + other.keys[-1:])))
        repair = f"Use a label from {other.name} ({known})." if known else f"List it in {other.name}."
        self.refuse(rows < 0, None, f"in {self.name} {fault}. {repair}")
        return rows


def read_settings(data: Data) -> dict[str, Any]:
    settings: dict[str, Any] = dict(SETTINGS)
    for name in SETTINGS:
        if (entries := data.params.get(name)) is None:
            continue
        value = entries.default if entries.values.get(None) is None else entries.values[None]
        if value is None or (name in ("budget", "max_tolled") and value == np.inf):
            continue
        positive = name in ("cost_power", "demand_scale")
        if name == "id_type" and str(value).lower() not in ("string", "integer"):
            data.faults.add(entries.place_of(None), f"`{name}` is {shown(value)}. Make it string or integer.")
        elif name in WORDS:
            settings[name] = plain(value)
        elif value < 0 or value == np.inf or (positive and value == 0):
            wanted = "above 0" if positive else "0 or more, not negative"
            data.faults.add(entries.place_of(None), f"`{name}` is {value:.12g}. Make it finite and {wanted}.")
        elif name == "max_tolled" and value % 1:
            data.faults.add(entries.place_of(None), f"`{name}` is {value:.12g}. Make it a whole number.")
        elif name in ("tolls_by_class", "through_centroids") and value not in (0, 1):
            data.faults.add(entries.place_of(None), f"`{name}` is {value:.12g}. Make it 1 for yes, or 0.")
        elif name in ("max_tolled", "tolls_by_class"):
            settings[name] = int(value)
        else:
            settings[name] = value if name == "first_thru_node" else float(value)
    return settings

"""Reads the tables and settings that are given to `Network.from_tables`."""

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from blmodels.display.text import listed, quoted, suggestion
from blmodels.errors import DataError
from blmodels.io.containers.frames import as_grid
from blmodels.io.containers.grid import Grid, cell_text
from blmodels.io.faults import Faults, Place
from blmodels.traffic.formats.format import TrafficData
from blmodels.traffic.formats.sheets.choice import Found
from blmodels.traffic.formats.sheets.kinds import HEADINGS_NEEDED, SETTING_OF
from blmodels.traffic.formats.sheets.reading import read_found
from blmodels.traffic.formats.sheets.sheet import find_header
from blmodels.traffic.formats.tables import SETTINGS, WORDS

_KINDS = {
    "links": "links",
    "trips": "trips",
    "nodes": "nodes",
    "tolled": "options",
    "expandable": "options",
    "candidates": "options",
    "classes": "classes",
    "class_trips": "trips",
    "class_demand": "trips",
    "barred": "barred",
    "config": "settings",
    "geometry": "shapes",
    "modes": "uses",
    "use_definition": "uses",
    "use_group": "use_groups",
}
_TUPLES = {
    "trips": ("origin", "destination", "demand"),
    "class_trips": ("class", "origin", "destination", "demand"),
    "class_demand": ("class", "origin", "destination", "demand"),
    "barred": ("class", "link"),
    "tolled": ("link", "toll_max"),
    "candidates": ("link", "build_cost"),
    "config": ("setting", "value"),
}


def read_tables(given: Mapping[str, Any]) -> TrafficData:
    data, found, settings = TrafficData(Faults(["from_tables"])), [], []
    for argument, value in given.items():
        name = argument.lower()
        if name not in _KINDS and name not in SETTING_OF.values():
            known = suggestion(name, [*_KINDS, *SETTING_OF.values()])
            raise DataError(f"from_tables: there is no table or setting {quoted(argument)}. {known}")
        if value is not None and name not in _KINDS:
            settings.append([name, _setting(name, value)])
        elif value is not None:
            found += _table(name, value, data)
    if settings:
        grid = Grid("", table="settings", rows=[["setting", "value"], *settings])
        found.append(Found(grid, find_header(grid)))
    data.faults.raise_if_any()
    read_found(found, data)
    data.faults.raise_if_any()
    return data


def _setting(name: str, value: object) -> str:
    if (
        name in SETTINGS
        and name not in WORDS
        and not (isinstance(value, numbers.Real | np.bool_) and value == value)
    ):
        raise DataError(f"from_tables: `{name}` is {quoted(repr(value))}. Make it a number.")
    return cell_text(value)


def _table(name: str, table: Any, data: TrafficData) -> list[Found]:
    """Nothing for a table with no rows."""
    grid, kind = as_grid(name, table, _TUPLES.get(name, ())), _KINDS[name]
    if not grid.rows[1:]:
        return []
    if (header := find_header(grid)) is None or Found(grid, header).kind != kind:
        complaint = f"the headings {listed(map(quoted, grid.rows[0]), 12)} do not make this table."
        data.faults.add(Place(grid, 1), f"{complaint} Name its columns {HEADINGS_NEEDED[kind]}.")
    return [Found(grid, header)]

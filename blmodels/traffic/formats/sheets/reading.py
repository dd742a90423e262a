"""Reads sheets and OMX files into the traffic tables, in the order in which they refer to each other."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from blmodels.display.text import counted
from blmodels.io.containers.omx import Omx
from blmodels.io.data import Key
from blmodels.io.faults import Source
from blmodels.traffic.formats.classes import class_in, class_named, declared_classes
from blmodels.traffic.formats.format import TrafficData
from blmodels.traffic.formats.headings import read_heading
from blmodels.traffic.formats.sheets.choice import Found, chosen, recognised
from blmodels.traffic.formats.sheets.classes import (
    add_trips,
    convert_values_of_time,
    read_barred,
    read_classes,
    with_classes,
)
from blmodels.traffic.formats.sheets.columns import Columns
from blmodels.traffic.formats.sheets.links import read_links, read_options
from blmodels.traffic.formats.sheets.nodes import read_nodes
from blmodels.traffic.formats.sheets.omx import read_omx
from blmodels.traffic.formats.sheets.settings import read_setting_table
from blmodels.traffic.formats.sheets.sheet import Sheet, read_sheet
from blmodels.traffic.formats.sheets.trips import Trips, read_list, read_matrix
from blmodels.traffic.formats.sheets.uses import Uses
from blmodels.traffic.formats.sheets.vehicles import TRAVEL
from blmodels.traffic.formats.sheets.zones import on_nodes
from blmodels.traffic.formats.spellings import match_labels
from blmodels.traffic.formats.tables import TABLES
from blmodels.traffic.parts import Label

# Trips name the classes, which links admit; and only the links tell which labels are nodes.
_ORDER = (
    "settings",
    "uses",
    "use_groups",
    "shapes",
    "classes",
    "barred",
    "nodes",
    "trips",
    "links",
    "options",
)


def read_sheets(sources: Sequence[Source], data: TrafficData) -> None:
    read_found(recognised(sources, data), data)


def read_found(found: list[Found], data: TrafficData) -> None:
    reader = _Reader(data)
    headers = (one.header.cells for one in found if one.header and one.kind == "links")
    have_uses = any(read_heading(cell).column == "uses" for cells in headers for cell in cells)
    for kind in _ORDER:
        own = chosen(found, kind, data, reader.are_named_as_classes)
        if kind == "trips":
            reader.trips = with_classes(list(reader.read_trips(own)), data, reader.uses, have_uses)
            continue
        for source, header in own:
            assert header is not None
            with data.faults.catching():
                reader.read(read_sheet(source, header, data))
    convert_values_of_time(reader.value_heading, data)
    node_of = match_labels(data)
    for source in dict.fromkeys(one.origin.place.source for one in reader.trips):
        own_trips = [one for one in reader.trips if one.origin.place.source is source]
        for trips in on_nodes(own_trips, reader.zones, node_of, data):
            add_trips(trips, data)
    data.zones = data.zones or {node_of(one): node_of(one) for trips in reader.trips for one in trips.labels}


@dataclass
class _Reader:
    """Holds what one table needs of another."""

    data: TrafficData
    uses: Uses = field(default_factory=Uses)
    units: dict[str, str] = field(default_factory=dict)
    shapes: dict[str, str] = field(default_factory=dict)
    zones: dict[Key, list[Key]] = field(default_factory=dict)
    trips: list[Trips] = field(default_factory=list)
    value_heading: str = ""

    def read(self, sheet: Sheet) -> None:
        data = self.data
        match sheet.kind:
            case "settings":
                self.units |= read_setting_table(sheet, data)
            case "uses":
                self.uses.define(Columns(sheet, data, TABLES["CLASSES"]))
            case "use_groups":
                self.uses.group(Columns(sheet, data))
            case "shapes":
                columns = Columns(sheet, data)
                self.shapes.update(zip(columns.cells("shape_id"), columns.cells("shape"), strict=True))
                columns.account_for(counted(len(sheet.rows), "shape"))
            case "classes":
                self.value_heading = read_classes(sheet, data, self.uses)
            case "barred":
                read_barred(sheet, data)
            case "nodes":
                self.zones |= read_nodes(sheet, data)
            case "links":
                read_links(sheet, data, self.uses, self.units, self.shapes)
            case "options":
                read_options(sheet, data)

    def read_trips(self, found: list[Found]) -> Iterator[Trips]:
        """A file may be named after its class, unless it is the only one and the classes are declared."""
        by_file = self.are_named_as_classes(found) and (len(found) > 1 or not declared_classes(self.data))
        for source, header in found:
            with self.data.faults.catching():
                if header is None:
                    assert isinstance(source, Omx)
                    tables = read_omx(source, self.data)
                elif (sheet := read_sheet(source, header, self.data)).kind == "matrix":
                    tables = read_matrix(sheet, self.data)
                else:
                    tables = read_list(sheet, self.data, self._is_class)
                name = class_in(source.stem, self._classes)
                if by_file and len(tables) == 1 and name is not None and not self._is_class(tables[0].name):
                    tables = [tables[0]._replace(name=name)]
                yield from tables

    def are_named_as_classes(self, found: list[Found]) -> bool:
        """Each after another one. With a table CLASSES, one may hold the trips that the rest share."""
        names = [class_in(one.source.stem, self._classes) for one in found if one.kind == "trips"]
        is_shared = None in names and not declared_classes(self.data)
        return len(set(names)) == len(found) and not is_shared

    @property
    def _classes(self) -> Sequence[Label]:
        return declared_classes(self.data) or sorted({*TRAVEL, *self.uses.numbers})

    def _is_class(self, name: Key) -> bool:
        return name is not None and any(
            class_named(one, self._classes) is not None for one in (name, self.uses.use_of(name))
        )

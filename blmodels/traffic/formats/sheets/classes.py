"""Reads the tables of classes, and gives each table of trips its class."""

from collections.abc import Collection

from blmodels.display.text import counted, listed, printable, quoted
from blmodels.io.data import Key, sound_keys
from blmodels.traffic.formats.classes import class_named, complete_classes, declared_classes, plain_name
from blmodels.traffic.formats.format import TrafficData
from blmodels.traffic.formats.headings import heading_words, unit_of
from blmodels.traffic.formats.sheets.columns import Columns
from blmodels.traffic.formats.sheets.sheet import Sheet, is_total
from blmodels.traffic.formats.sheets.trips import Trips
from blmodels.traffic.formats.sheets.units import count_per_hour, rate_parts
from blmodels.traffic.formats.sheets.uses import Uses
from blmodels.traffic.formats.sheets.vehicles import CARS, OFF_ROAD
from blmodels.traffic.formats.tables import TABLES

_ADD_THEM_UP = (
    "Keep one; or if both count, add them up, or make them classes by a `class` column or by files such as "
    "demand_car.csv and demand_truck.csv."
)


def read_classes(sheet: Sheet, data: TrafficData, uses: Uses) -> str:
    """Returns the heading of the values of time, if it has them."""
    columns = Columns(sheet, data, TABLES["CLASSES"])
    columns.refuse_misspellings(TABLES["CLASSES"])
    names = columns.labels("class")
    table = {name: columns.numbers(name) for name in TABLES["CLASSES"] if name in columns}
    if None not in names:
        data.add_table("CLASSES", names, table, sheet.origin)
    if "use" in columns:
        uses.of_class |= {name: use for name, use in zip(names, columns.cells("use"), strict=True) if use}
    columns.account_for("classes")
    return columns.heading("value_of_time") if "value_of_time" in columns else ""


def read_barred(sheet: Sheet, data: TrafficData) -> None:
    columns = Columns(sheet, data)
    entries = sound_keys([columns.labels("class"), columns.labels("link")], len(sheet.rows))
    if entries is not None:
        rows = list({entry: row for row, entry in enumerate(entries)}.values())
        data.add_members("BARRED", [entries[row] for row in rows], sheet.origin.only(rows))
    columns.account_for(f"{counted(len(sheet.rows), 'link')} barred to a class")


def with_classes(tables: list[Trips], data: TrafficData, uses: Uses, have_uses: bool) -> list[Trips]:
    """Each under the name of its class, or under None as the trips of all. The classes are then declared.

    `have_uses` tells whether the links admit some vehicles and not others.
    """
    declared = declared_classes(data)
    known = {one.name: named for one in tables if (named := class_named(one.name, declared)) is not None}
    tables = _road_traffic(tables, known, data, uses)
    if len(tables) == 1 and (lone := tables[0].name) not in known:
        use = uses.use_of(lone)
        if not (have_uses and uses.is_known(use)) or plain_name(use) in CARS:
            tables = [tables[0]._replace(name=None)]
            uses.of_all = use if plain_name(use) in CARS else ""
    tables = [one._replace(name=known.get(one.name, one.name)) for one in tables]
    own = [one.name for one in tables if one.name is not None]
    if not declared and (strange := [name for name in own if not uses.is_known(uses.use_of(name))]):
        data.account.warnings.append(
            f"The trips under {listed(map(quoted, strange), 8)} are taken for classes of cars, all on the "
            "road together. If some are other periods or no road traffic, leave them out. "
            "To confirm them, or to pick among matrices, list the classes in a table CLASSES."
        )
    defaults = {name: uses.numbers.get(plain_name(uses.use_of(name)), {}) for name in declared or own}
    defaults |= {name: {"value_of_time": 1.0} | defaults[name] for name in own if name in defaults}
    if defaults and tables:
        complete_classes(data, defaults, tables[0].origin)
    return tables


def _road_traffic(
    tables: list[Trips], declared: Collection[Key], data: TrafficData, uses: Uses
) -> list[Trips]:
    """Without those of people who do not drive, or a total, unless that leaves none."""

    def is_off_road(name: Key) -> bool:
        return plain_name(uses.use_of(name)) in OFF_ROAD

    def is_a_total(name: Key) -> bool:
        """Whether it is the total of all classes, which `all_trucks` is not."""
        is_general = plain_name(uses.use_of(name)) in (plain_name(name), "vehicle")
        return is_general and any(map(is_total, heading_words(str(name))))

    for is_left_out, why in ((is_off_road, "are not road traffic"), (is_a_total, "would count twice")):
        names = dict.fromkeys(
            one.name for one in tables if one.name not in declared and is_left_out(one.name)
        )
        if names and (kept := [one for one in tables if one.name not in names]):
            data.account.unused.append(f"the trips of {listed(names)}, which {why}")
            tables = kept
    return tables


def convert_values_of_time(heading: str, data: TrafficData) -> None:
    """To money per unit of the links' times, if their heading says per what."""
    per_hour = count_per_hour(rate_parts(unit_of(heading))[1])
    if per_hour and not data.times_per_hour:
        data.account.warnings.append(
            f"{quoted(heading)} is used as it is, per unit of the links' times, since that unit is not "
            "named. To have it converted, name that in brackets, as in `free_time (min)`."
        )
    elif per_hour and per_hour != data.times_per_hour and "value_of_time" in data.params:
        values, factor = data.params["value_of_time"].values, per_hour / data.times_per_hour
        values.update({name: value * factor for name, value in values.items() if value is not None})
        data.account.units.append(f"{printable(heading)} is converted to money per unit of the times.")


def add_trips(trips: Trips, data: TrafficData) -> None:
    own = () if trips.name is None else (trips.name,)
    keys = [(*own, *ends) for ends in zip(trips.origins, trips.destinations, strict=True)]
    origin = trips.origin._replace(if_twice=_ADD_THEM_UP)
    if trips.name is None:
        data.add_table("TRIPS", keys, trips.numbers, origin)
    elif keys:
        data.add_rows(
            "CLASS_TRIPS", keys, {f"class_{name}": one for name, one in trips.numbers.items()}, origin
        )
    else:  # a trip of 0 says that the class has trips of its own
        nowhere = (trips.name, *[trips.labels[0] if trips.labels else 0] * 2)
        data.add_rows("CLASS_TRIPS", [nowhere], {"class_demand": [0]}, origin.repeated(1))

"""A link's free time and capacity, from whichever columns its row has, and their units."""

import math
import re
from collections.abc import Mapping
from statistics import median
from typing import Any, NamedTuple

from blmodels.display.text import counted, printable, quoted
from blmodels.traffic.formats.headings import spelling_of, unit_of
from blmodels.traffic.formats.sheets.directions import Ways
from blmodels.traffic.formats.sheets.units import TIME_NAMES, count_per_hour, metres_an_hour, metres_in

_LONGEST_USUAL_HOURS = 1.0


class _Journeys(NamedTuple):
    """Each link's length / speed."""

    hours: list[Any]
    formula: str  # in the table's words
    length_unit: str
    are_hours: bool  # for certain, as both units are known


def free_times(ways: Ways, units: Mapping[str, str], is_open: list[bool]) -> list[Any]:
    """Where a row has no time, it is length / speed, in the unit of the other rows' times."""
    data, name = ways.columns.data, _time_column(ways)
    times = ways.numbers(name) if name else [None] * len(is_open)
    missing = [link for link, time in enumerate(times) if time is None and is_open[link]]
    heading = ways.columns.heading(name) if name else ""
    per_hour = count_per_hour(ways.columns.unit(name)) if name else 0.0
    unit = TIME_NAMES.get(per_hour, f"the unit of {printable(heading)}, which is not named")
    sentence = f"Times are in {unit}."
    if missing and "length" in ways and "speed" in ways:
        journeys, has_times = _journeys(ways, units), any(time is not None for time in times)
        factor = per_hour or (_implied_factor(ways, heading, times, journeys) if has_times else 1.0)
        for link in missing:
            times[link] = None if journeys.hours[link] is None else factor * journeys.hours[link]
        _require_speeds(ways, [link for link in missing if times[link] is None])
        formula = f"{factor:g} x " * (factor != 1) + journeys.formula
        if has_times:
            where = f"On {counted(len(missing), 'link')} with no {printable(heading)}"
            data.account.applied.append(f"{where}, it is {formula}.")
        else:
            doubt = " if the speed is so many lengths an hour" * (not journeys.are_hours)
            sentence = f"Times are {formula}, in {TIME_NAMES[factor]}{doubt}."
        if per_hour or not has_times:  # else the other rows have borne the factor out
            _doubt_units(ways, journeys, missing)
        per_hour = per_hour or factor * journeys.are_hours
    data.account.units.append(sentence)
    data.times_per_hour = per_hour
    return [time if is_open[link] else math.inf for link, time in enumerate(times)]


def _time_column(ways: Ways) -> str | None:
    """A `travel_time` may be a result. It comes before length / speed only in AequilibraE's form."""
    if "free_time" in ways:
        return "free_time"
    is_input = any(ways.columns.sides("travel_time")) or "speed" not in ways or "length" not in ways
    return "travel_time" if "travel_time" in ways and is_input else None


def _journeys(ways: Ways, units: Mapping[str, str]) -> _Journeys:
    columns = ways.columns
    headings = [columns.heading("length"), columns.heading("speed")]
    is_aequilibrae = "anode" in columns.spellings and spelling_of(headings[0]) == "distance"
    length_unit = columns.unit("length") or units.get("long_length", "m" * is_aequilibrae)
    speed_unit = columns.unit("speed") or units.get("speed", "")
    are_hours = bool(metres_in(length_unit) and metres_an_hour(speed_unit))
    if speed_unit and "long_length" in units and not are_hours:
        raise columns.fault(
            f"lengths in {quoted(length_unit)} and speeds in {quoted(speed_unit)} cannot be turned into "
            "times. Use mile, km, meter or foot, and mph, kph or m/s."
        )
    factor = metres_in(length_unit) / metres_an_hour(speed_unit) if are_hours else 1.0
    hours = [
        factor * length / speed if length is not None and speed is not None and 0 < speed < math.inf else None
        for length, speed in zip(ways.numbers("length"), ways.numbers("speed"), strict=True)
    ]
    terms = (
        printable(heading + f" ({unit})" * bool(unit and not unit_of(heading)))
        for heading, unit in zip(headings, (length_unit, speed_unit), strict=True)
    )
    return _Journeys(hours, " / ".join(terms), length_unit, are_hours)


def _require_speeds(ways: Ways, lacking: list[int]) -> None:
    if lacking:
        speeds = " or ".join(
            quoted(ways.columns.heading("speed", side)) for side in ways.columns.sides("speed")
        )
        others = f" The same goes for {counted(len(lacking) - 1, 'more link')}." * bool(lacking[1:])
        complaint = f"the free time is length / speed here. Give a length, and a speed above 0 in {speeds}."
        ways.origin.refuse(lacking[0], complaint + others)


def _implied_factor(ways: Ways, heading: str, times: list[Any], journeys: _Journeys) -> float:
    """Metres may come with km/h or m/s."""
    ratios = [time / own for time, own in zip(times, journeys.hours, strict=True) if time and own]
    scales = (1.0,) if journeys.are_hours else (1.0, 1 / 1000, 1 / 3600)
    for factor in (per_hour * scale for scale in scales for per_hour in TIME_NAMES if ratios):
        if math.isclose(median(ratios), factor, rel_tol=0.25):
            return factor
    raise ways.columns.fault(
        f"{quoted(heading)} is empty in some rows, and length / speed cannot stand in, as its unit is not "
        f"known. Fill it in, or put each unit in its heading, as in {quoted(heading + ' (min)')}."
    )


def _doubt_units(ways: Ways, journeys: _Journeys, links: list[int]) -> None:
    columns, unit = ways.columns, printable(journeys.length_unit)
    usual, title = (
        median([own for link in links if (own := journeys.hours[link])] or [0]),
        columns.sheet.source.title,
    )
    repair = "They are used as given. To convert them, set `long_length` and `speed` in config.csv."
    if not journeys.are_hours and 0 < metres_in(unit) < metres_in("km"):
        doubt = f"The lengths in {title} are in {unit}, but the speeds have no unit, so times may be far off."
        columns.data.account.warnings.append(f"{doubt} {repair}")
    elif usual > _LONGEST_USUAL_HOURS and (journeys.are_hours or "fromnodeid" in columns.spellings):
        stated = f", and not in {unit} as stated" * (metres_in(unit) >= metres_in("km"))
        columns.data.account.warnings.append(
            f"The lengths and speeds in {title} look absurd together: a typical link takes {usual:.3g} "
            f"hours. The lengths may be in feet or metres{stated}. {repair}"
        )


def capacities(ways: Ways, is_open: list[bool]) -> list[Any]:
    """The capacities of whole links."""
    whole = ways.numbers("total_capacity")
    if "capacity" not in ways or None not in whole:
        return whole
    own = ways.numbers("capacity")
    if _is_per_lane(ways):
        ways.columns.data.account.units.append("Capacity is per lane, and is multiplied by the lanes.")
        lanes = ways.numbers("lanes")
        if laneless := [
            link
            for link, count in enumerate(lanes)
            if count == 0 and own[link] and is_open[link] and whole[link] is None
        ]:
            ways.columns.data.account.warnings.append(
                f"`lanes` is 0 on {counted(len(laneless), 'open link')}, so the capacity there is 0."
            )
        own = [
            capacity if capacity is None or count is None else capacity * float(count) if count else 0
            for capacity, count in zip(own, lanes, strict=True)
        ]
    return [fallback if capacity is None else capacity for capacity, fallback in zip(whole, own, strict=True)]


def _is_per_lane(ways: Ways) -> bool:
    """GMNS gives capacity per lane, and other files may say so in its heading."""
    heading = ways.columns.heading("capacity")
    if re.search(r"total|all lanes", heading, re.IGNORECASE):
        return False
    says_so = bool(re.search(r"lane|/\s*ln\b|phpl", heading, re.IGNORECASE))
    if says_so and "lanes" not in ways:
        raise ways.columns.fault(
            f"{quoted(heading)} is per lane, but there is no `lanes` column. Add one, or head it `capacity`."
        )
    return "lanes" in ways and (says_so or "fromnodeid" in ways.columns.spellings)

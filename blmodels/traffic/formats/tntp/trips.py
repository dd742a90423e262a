"""Reads a trips file."""

import math
import re
from decimal import Decimal, InvalidOperation
from typing import NamedTuple

from blmodels.display.text import quoted
from blmodels.io.data import Origin
from blmodels.io.faults import Fault, Place
from blmodels.io.labels import plain
from blmodels.io.values import read_number
from blmodels.traffic.formats.format import TrafficData
from blmodels.traffic.formats.tntp.file import (
    ORIGIN,
    File,
    broken_promise,
    read_node,
)
from blmodels.traffic.parts import Label

_TRIP = re.compile(r"([^\s:;]++)\s*+:\s*+([^\s:;]++)[\s;]*+|([^\s;][^;]*+)")


class Trips(NamedTuple):
    file: File
    pairs: list[tuple[Label, Label]]
    demand: list[float]
    origin: Origin


def read_trips(file: File, data: TrafficData) -> Trips | None:
    """None if a fault was reported."""
    source, faults = file.source, data.faults
    faults_before = len(faults)
    origin = None
    origins: list[Label] = []
    destination_words: list[str] = []
    trip_words: list[str] = []
    lines: list[int] = []
    for line, text in file.body:
        if heading := ORIGIN.match(text):
            try:
                origin = read_node(heading[1])
            except ValueError as error:
                raise Fault(Place(source, line), f"after `Origin`, {error}") from None
            text = text[heading.end() :]
        elif origin is None:
            raise Fault(
                Place(source, line), "these trips have no origin. Put a line such as `Origin 1` above them."
            )
        for destination, trips, rest in _TRIP.findall(text):
            if rest:
                cut = " The file may be cut short." if line == file.end.line else ""
                faults.add(
                    Place(source, line), f"{quoted(rest)} is not a trip.{cut} Write `destination : trips;`."
                )
                continue
            origins.append(origin)
            destination_words.append(destination)
            trip_words.append(trips)
            lines.append(line)
    rows = file.origin(lines, data)
    destinations = rows.column(destination_words, read_node, "destination")
    demand = rows.column(trip_words, read_number, "trips")
    if len(faults) > faults_before:
        return None
    pairs = list(zip(origins, destinations, strict=True))
    if all(0 <= trips < 1e200 for trips in demand):
        _check_total(file, pairs, demand)
    remark = ""
    if multiplier := file.number("demandmultiplier"):
        if not 0 < multiplier[0] < math.inf:
            raise Fault(
                multiplier[1], "this multiplier leaves no trips to count. Make it finite and above 0."
            )
        demand, remark = [multiplier[0] * trips for trips in demand], f", times {multiplier[0]:g}"
    data.account.read.append(f"{source.title}: trips{remark}.")
    return Trips(file, pairs, demand, rows)


def _check_total(file: File, pairs: list[tuple[Label, Label]], demand: list[float]) -> None:
    claimed = file.number("totalodflow")
    if claimed is None:
        closed = sum(text.endswith(";") for _, text in file.body)
        if closed and not file.body[-1][1].endswith(";") and ":" in file.body[-1][1]:
            raise Fault(
                file.end,
                "the last trip has no semicolon; the file may be cut short. If it is whole, add `;`.",
            )
        return
    text = file.tags["totalodflow"][0]
    try:
        last_digit = float(Decimal(1).scaleb(min(int(Decimal(text).as_tuple().exponent), 300)))
    except (InvalidOperation, ValueError):
        last_digit = 0.0
    total = math.fsum(demand)
    within_zones = math.fsum(
        trips for (start, end), trips in zip(pairs, demand, strict=True) if plain(start) == plain(end)
    )
    # Headers round the total, and some were summed before the trips were rounded.
    allowed = last_digit / 2 + 1e-5 * total
    if min(abs(claimed[0] - total), abs(claimed[0] - total + within_zones)) > allowed:
        raise Fault(claimed[1], broken_promise(f"{text} trips", claimed[0], total, "total"))

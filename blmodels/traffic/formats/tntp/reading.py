"""Reads TNTP files together, since several trips files are classes, and their tags overrule the network's."""

import math
from collections.abc import Sequence

from blmodels.display.text import listed
from blmodels.io.faults import Fault, Place, Source, given_twice
from blmodels.io.labels import as_written
from blmodels.traffic.formats.classes import class_in, complete_classes, declared_classes
from blmodels.traffic.formats.format import TrafficData
from blmodels.traffic.formats.headings import columns_in, heading_words
from blmodels.traffic.formats.tntp.file import (
    FLOW_COLUMNS,
    ORIGIN,
    File,
    is_node_header,
    split,
)
from blmodels.traffic.formats.tntp.links import read_links, read_nodes
from blmodels.traffic.formats.tntp.trips import Trips, read_trips
from blmodels.traffic.parts import Label

_FIRST_THRU_TAGS = ("firstthrunode", "firstthroughnode")
_FACTORS = {"distance_weight": "distancefactor", "toll_weight": "tollfactor"}


def read_tntp(sources: Sequence[Source], data: TrafficData) -> None:
    files, networks, trips = list[File](), list[File](), list[Trips]()
    for source in sources:
        with data.faults.catching():
            files.append(file := split(source))
            match _kind(file):
                case "trips":
                    trips += filter(None, [read_trips(file, data)])
                case "nodes":
                    read_nodes(file, data)
                case "links":
                    read_links(file, data)
                    networks.append(file)
                case "flows":  # an answer, not an input; it comes along with `*.tntp`
                    file.unused = {"": "all of it"}
    with data.faults.catching():
        _add_trips_and_settings(networks[:1], trips, data)
    data.account.unused += [
        f"{one.source.title}: {listed(one.unused.values())}" for one in files if one.unused
    ]


def _kind(file: File) -> str:
    first = file.body[0][1]
    headers = [columns_in(text) for text in (first[:1000], *(text for _, text in file.comments))]
    has_three_values = len(first.replace(";", " ").split()) == 3
    if ":" in first or ORIGIN.match(first) or "totalodflow" in file.tags:
        return "trips"
    if FLOW_COLUMNS in headers:
        return "flows"
    is_nodes = any(map(is_node_header, headers)) or (has_three_values and "numberoflinks" not in file.tags)
    return "nodes" if is_nodes else "links"


def _add_trips_and_settings(network: list[File], trips: list[Trips], data: TrafficData) -> None:
    """Tags give only what no .dat file has said. Settings become defaults, so that a later table may too."""
    if data.stated("first_thru_node") is None and (first := _tag(network, *_FIRST_THRU_TAGS)):
        data.set_default("first_thru_node", *first)
    by_class = {}
    for name, tag in _FACTORS.items():
        if data.stated(name) is None:
            tags = [_tag([*own, *network], tag) for own in [[one.file] for one in trips] or [[]]]
            factors = [_factor(one) for one in tags]
            if len(set(factors)) > 1:
                by_class[name] = factors
            elif given := next(filter(None, tags), None):
                data.set_default(name, *given)
    if len(trips) == 1:
        data.add_table("TRIPS", trips[0].pairs, {"demand": trips[0].demand}, trips[0].origin)
    elif trips:
        _add_classes(trips, by_class, data)


def _tag(files: list[File], *tags: str) -> tuple[float, Place] | None:
    return next((found for file in files for tag in tags if (found := file.number(tag))), None)


def _factor(tag: tuple[float, Place] | None) -> float:
    if tag and not 0 <= tag[0] < math.inf:
        raise Fault(tag[1], f"this factor is {tag[0]:.12g}. Make it finite and 0 or more, not negative.")
    return tag[0] if tag else 0.0


def _add_classes(trips: list[Trips], factors: dict[str, list[float]], data: TrafficData) -> None:
    """`factors` are those that differ by class. A toll factor is then the inverse of a value of time."""
    names, defaults, texts = _class_names(trips, data), {}, dict[str, Place]()
    for number, (name, one) in enumerate(zip(names, trips, strict=True)):
        if (first := texts.setdefault(one.file.source.text, one.origin.place)) != one.origin.place:
            raise Fault(one.origin.place, given_twice("this table of trips", first))
        keys = [(name, *pair) for pair in one.pairs]
        data.add_rows("CLASS_TRIPS", keys, {"class_demand": one.demand}, one.origin)
        defaults[name] = own = {"value_of_time": 1.0}
        if "distance_weight" in factors:
            own["class_distance_weight"] = factors["distance_weight"][number]
        if "toll_weight" in factors and data.stated("value_of_time", name) is not None:
            one.file.unused["tollfactor"] = "the toll factor, as its class has a value of time"
        elif "toll_weight" in factors:
            toll = factors["toll_weight"][number]
            own |= {"value_of_time": 1 / toll} if toll else {"toll_factor": 0.0}
    complete_classes(data, defaults, trips[0].origin)
    if "toll_weight" in factors:
        data.set_default("toll_weight", 1.0, trips[0].origin.place)
    data.account.applied.append("Each trips file is a class, and all are on the road together.")


def _class_names(trips: list[Trips], data: TrafficData) -> Sequence[Label]:
    """The names in CLASSES, or else the words in which the files' names differ, or else their numbers."""
    stems = [one.file.source.stem for one in trips]
    if declared := declared_classes(data):
        for stem, one in zip(stems, trips, strict=True):
            if class_in(stem, declared) is None:
                raise Fault(
                    one.origin.place,
                    f"several trips files are a class each, but this one's name holds none of CLASSES "
                    f"({listed(declared, 12)}). Put its class in its name, as in trips_{declared[0]}.tntp.",
                )
        return [name for stem in stems if (name := class_in(stem, declared)) is not None]
    words = list(map(heading_words, stems))
    common = set(words[0]).intersection(*words)
    names = ["_".join(word for word in own if word not in common) or "_".join(own) for own in words]
    labels = [as_written(name, int(name)) if name.isdecimal() else name for name in names]
    return labels if len(set(labels)) == len(labels) and all(names) else range(1, len(labels) + 1)

"""Recognises a TNTP file, and splits it into its tags, its comments and its body."""

import re
from collections import deque
from dataclasses import dataclass, field

from blmodels.display.text import quoted
from blmodels.io.data import Origin
from blmodels.io.faults import Fault, Place, Source, given_twice
from blmodels.io.labels import as_written
from blmodels.io.values import plain_number, read_number
from blmodels.traffic.formats.format import Glance, TrafficData
from blmodels.traffic.formats.headings import columns_in, spelling_of
from blmodels.traffic.parts import Label

FLOW_COLUMNS = ["tail", "head", "demand", "cost"]
_IDLE_TAGS = ("endofmetadata", "originalheader", "numberofzones", "numberofnodes")
_TAG = re.compile(r"<([^<>]*)>([^~]*)")
ORIGIN = re.compile(r"origin\s*([^\s:;]*)[\s:;]*", re.IGNORECASE)
_MARK = re.compile(
    r"^[^\S\n]*+(?:<[^\S\n]*+(?:number|end|total|first)\b|origin[^\S\n]++\d+\s++\d+\s*+:)",
    re.MULTILINE | re.IGNORECASE,
)


@dataclass
class File:
    source: Source
    tags: dict[str, tuple[str, Place]] = field(default_factory=dict)
    comments: deque[tuple[int, str]] = field(default_factory=lambda: deque(maxlen=20))  # just above the data
    body: list[tuple[int, str]] = field(default_factory=list)
    unused: dict[str, str] = field(default_factory=dict)  # the tags and columns not yet asked for, as written

    def number(self, tag: str) -> tuple[float, Place] | None:
        if tag not in self.tags:
            return None
        text, place = self.tags[tag]
        self.unused.pop(tag, None)
        try:
            return read_number(text), place
        except ValueError as error:
            raise Fault(place, str(error)) from None

    def origin(self, lines: list[int], data: TrafficData) -> Origin:
        return Origin(Place(self.source, self.body[0][0]), lines, data.faults)

    @property
    def end(self) -> Place:
        return Place(self.source, self.source.text.rstrip().count("\n") + 1)


def begins_as_tntp(file: Glance) -> bool:
    return file.first_line.startswith("~") or (file.first_line.startswith("<") and file.suffix != ".csv")


def is_marked_as_tntp(file: Glance) -> bool:
    return bool(_MARK.search(file.start)) or file.suffix == ".tntp"


def has_tntp_header(file: Glance) -> bool:
    line = file.first_line
    columns = [] if re.search("[,;|]", line.rstrip(";")) else columns_in(line)
    return columns == FLOW_COLUMNS or (is_node_header(columns) and line.endswith(";"))


def is_node_header(columns: list[str]) -> bool:
    return sorted(columns[:3]) == ["node", "x", "y"]


def split(source: Source) -> File:
    file = File(source)
    for line, text in enumerate(source.lines, 1):
        text = text.strip()
        if text.startswith(("~", "#")):
            if not file.body:
                file.comments.append((line, text[1:1000]))
        elif tag := _TAG.match(text):
            name, place = spelling_of(tag[1]), Place(source, line)
            if name in file.tags:
                raise Fault(place, given_twice(quoted(tag[1]), file.tags[name][1]))
            if not file.tags and not any(text[0].isdigit() for _, text in file.body):
                file.body.clear()  # a title
            file.tags[name] = (tag[2].strip("; \t\xa0"), place)
            if name not in _IDLE_TAGS:
                file.unused[name] = f"<{tag[1]}>"
        elif text := text.partition("~")[0].partition("#")[0].strip():
            file.body.append((line, text))
    if "networkfile" in file.tags:
        raise Fault(
            file.tags["networkfile"][1],
            "this is a TAP-B parameters file, and no file may open another. "
            "Give the network and trips files that it names.",
        )
    if not file.body:
        raise Fault(file.end, "no data follow the header; the file may be cut short. Get the whole file.")
    return file


def read_node(word: str) -> Label:
    number = plain_number(word)
    if number is None or number != int(number):
        raise ValueError(f"{quoted(word)} is not a node number. TNTP nodes are whole numbers.")
    return as_written(word, int(number))


def broken_promise(promise: str, promised: float, found: float, figure: str) -> str:
    repair = "The file may be cut short. Get the whole file, or correct" if promised > found else "Correct"
    return f"the header promises {promise}, but the file has {found:.10g}. {repair} the {figure}."

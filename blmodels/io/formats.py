"""Tells a file's format from its content; the name only settles what the content leaves open."""

import re
from pathlib import PurePath
from typing import Literal

from blmodels.io.faults import Source
from blmodels.io.headings import columns_in
from blmodels.io.sheet import has_header

_LOOKED_AT = 20_000
_FIRST_LINE = re.compile(r"^[^\S\n]*+([^\s#].{0,500})", re.MULTILINE)
_STATEMENT = re.compile(
    r"^[^\S\n]*+(?:(?:param|set|table)\b[^;\n]{0,300}:=|param\s*+:|param \S+ default |data\s*+;\s*$|/\*)",
    re.MULTILINE | re.IGNORECASE,
)
_TNTP_MARK = re.compile(
    r"^[^\S\n]*+(?:<[^\S\n]*+(?:number|end|total|first)\b|origin[^\S\n]++\d+\s++\d+\s*+:)",
    re.MULTILINE | re.IGNORECASE,
)


def format_of(source: Source) -> Literal[".dat", "TNTP", "CSV"]:
    suffix = PurePath(source.name).suffix.lower()
    start = source.text[:_LOOKED_AT]
    first = _FIRST_LINE.search(start)
    line = first[1].strip() if first else ""
    if line.startswith("~") or (line.startswith("<") and suffix != ".csv"):
        return "TNTP"
    if _STATEMENT.search(start):
        return ".dat"
    if _TNTP_MARK.search(start) or suffix == ".tntp":
        return "TNTP"
    if suffix in (".csv", ".tsv"):
        return "CSV"
    if ":=" in start or not line:
        return ".dat"
    if not re.search("[,;|]", line.rstrip(";")):
        columns = columns_in(line)
        if is_flow_header(columns) or (is_node_header(columns) and line.endswith(";")):
            return "TNTP"
    return "CSV" if has_header(source) else ".dat"


def is_node_header(columns: list[str]) -> bool:
    return sorted(columns[:3]) == ["node", "x", "y"]


def is_flow_header(columns: list[str]) -> bool:
    return columns == ["tail", "head", "demand", "cost"]

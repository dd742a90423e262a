"""What a format is, and what it is recognised by."""

import re
from collections.abc import Callable, Sequence
from pathlib import PurePath
from typing import NamedTuple, Self

from blmodels.io.data import Data
from blmodels.io.faults import Source

_LOOKED_AT = 20_000
_FIRST_LINE = re.compile(r"^[^\S\n]*+([^\s#].{0,500})", re.MULTILINE)


class Glance(NamedTuple):
    source: Source
    suffix: str
    start: str
    first_line: str  # that is no comment

    @classmethod
    def at(cls, source: Source) -> Self:
        first = _FIRST_LINE.search(start := source.text[:_LOOKED_AT])
        return cls(source, PurePath(source.name).suffix.lower(), start, first[1].strip() if first else "")


class Format(NamedTuple):
    name: str
    read: Callable[[Sequence[Source], Data], None]
    is_joint: bool = False  # its files refer to each other, and are read together after all others

"""The AUX file as it is written: in sections, in keys, or in a mix of them."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import takewhile
from typing import NamedTuple

from blmodels.display.text import counted, quoted, suggestion
from blmodels.io.faults import Fault, Place, Source, given_twice
from blmodels.io.mps.vetting import SENSES
from blmodels.io.values import read_number

_SYNONYMS = {"@NUMVARS": "N", "@NUMCONSTRS": "M", "@NUMCONSTR": "M", "@OBJSENSE": "OS", "@LP": "@MPS"}
_SINGLE, _LISTED, _WHOLE_LINE = ("N", "M", "OS", "IB"), ("LC", "LR", "LO", "IC"), ("@NAME", "@MPS")
_ROW_SECTIONS = ("@CONSTRS", "@CONSTR", "@CONSTS")
_BEGINNINGS = {"@VARSBEGIN": ("LC", "LO")} | {f"{name}BEGIN": ("LR",) for name in _ROW_SECTIONS}
_ENDS = ("@VARSEND", *(f"{name}END" for name in _ROW_SECTIONS))
_KEYS = (*_SINGLE, *_LISTED, *_WHOLE_LINE, *_SYNONYMS, *_BEGINNINGS, *_ENDS)
_LARGEST = 1e20


class Word(NamedTuple):
    text: str
    place: Place
    is_name: bool = False  # in a section, even one of digits is no index

    @property
    def number(self) -> float:
        try:
            number = float(read_number(self.text))
        except ValueError as error:
            raise Fault(self.place, str(error)) from None
        if not math.fabs(number) < _LARGEST:
            raise Fault(self.place, f"{quoted(self.text)} counts as infinite. Keep it below {_LARGEST:g}.")
        return number


@dataclass
class Auxiliary:
    """By the keys of the older form."""

    start: Place
    single: dict[str, Word] = field(default_factory=dict)
    listed: dict[str, list[Word]] = field(default_factory=lambda: {key: [] for key in _LISTED})

    @property
    def is_maximised(self) -> bool:
        if (word := self.single.get("OS")) is None or word.text.upper() in SENSES:
            return word is not None and SENSES[word.text.upper()]
        if word.text.lstrip("+-").rstrip("0").rstrip(".") != "1" or abs(word.number) != 1:
            raise Fault(word.place, f"{quoted(word.text)} is no sense. Write 1 or MIN, or else -1 or MAX.")
        return word.number < 0


def read_auxiliary(source: Source) -> Auxiliary:
    """A word such as `*x` begins a comment, unless the counts show that it is a name."""
    try:
        return _read(source, _lines(source, lambda word: word[0] in "#*"))
    except Fault as fault:
        try:
            return _read(source, _lines(source, lambda word: not word.strip("#*")))
        except Fault:
            raise fault from None


def _read(source: Source, lines: Iterator[list[Word]]) -> Auxiliary:
    found = Auxiliary(Place(source, 1))
    section: tuple[str, ...] = ()
    for words in lines:
        if section and not _is_key(words):
            if len(words) % len(section):
                raise Fault(words[0].place, "expected a column's name and its cost. Mend the line.")
            for i, word in enumerate(words):
                found.listed[section[i % len(section)]].append(word._replace(is_name=True))
            continue
        while words:
            word = words.pop(0)
            key = _SYNONYMS.get(word.text.upper(), word.text.upper())
            if key not in _KEYS:
                raise Fault(
                    word.place, f"{quoted(word.text)} is no key of an AUX file. {suggestion(key, _KEYS)}"
                )
            section = _BEGINNINGS.get(key, ())
            if section or key in _ENDS:
                continue
            words = words or next(lines, [])
            if not words or (words[0].text.startswith("@") and words[0].text.upper() in _KEYS):
                if key == "@NAME":
                    continue
                raise Fault(word.place, f"{word.text} has no value. Write one after it.")
            count = len(words) if key in _WHOLE_LINE else 1
            value, words = words[0]._replace(text=" ".join(one.text for one in words[:count])), words[count:]
            if key in _LISTED:
                found.listed[key].append(value)
            elif (first := found.single.setdefault(key, value)) is not value:
                raise Fault(word.place, given_twice(word.text, first.place))
    _require_counts(found)
    return found


def _lines(source: Source, is_comment: Callable[[str], bool]) -> Iterator[list[Word]]:
    for number, line in enumerate(source.lines, 1):
        if (words := list(takewhile(lambda word: word != "#", line.split()))) and not is_comment(words[0]):
            place = Place(source, number)
            yield [Word(text, place) for text in words]


def _is_key(words: list[Word]) -> bool:
    """Within a section, whose end may be missing. A column may well be called N."""
    first = words[0].text.upper()
    return first.startswith("@") and first in _KEYS


def _require_counts(found: Auxiliary) -> None:
    for key, also, listed, what in (("N", "@NUMVARS", "LC", "column"), ("M", "@NUMCONSTRS", "LR", "row")):
        if (word := found.single.get(key)) is None:
            raise Fault(
                found.start, f"the number of the follower's {what}s is missing. Add {also}, or {key}."
            )
        if word.number != (count := len(found.listed[listed])):
            raise Fault(
                word.place,
                f"the count is {word.text}, but the file lists {counted(count, what)} of the follower's. "
                "Make them agree.",
            )
    columns, costs = found.listed["LC"], found.listed["LO"]
    if not columns:
        raise Fault(found.single["N"].place, "the follower has no column. List at least one.")
    if len(costs) != len(columns):
        raise Fault(
            (costs or columns)[-1].place,
            f"there are {counted(len(costs), 'cost')} for {counted(len(columns), 'column')}. "
            "Give an LO for each LC.",
        )

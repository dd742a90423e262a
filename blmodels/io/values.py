"""Reads one word of a file as a number or a label. A word that is neither raises `ValueError`."""

import math
import re
from collections.abc import Callable
from typing import Any

from blmodels.display.text import quoted

WordReader = Callable[[str], Any]

LONGEST_WORD = 1000
QUOTES = {'"': '"', "'": "'", "\u201c": "\u201d", "\u2018": "\u2019"}

_NUMBER = re.compile(r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_INFINITY = re.compile(r"[-+]?(?:inf|infinity|\u221e)", re.IGNORECASE | re.ASCII)
_RANGE = re.compile(r"[0-9]*\.\.\.?[0-9]*")
_CONTROL = re.compile(r"[\x00-\x08\x0a-\x1f\x7f-\x9f]")
_TYPESET = str.maketrans(  # minus signs and dashes, and full-width digits
    dict.fromkeys("\u2212\u2010\u2011\u2012\u2013", "-")
    | {chr(ord(char) + 0xFEE0): char for char in "+-.0123456789"}
)
_FORTRAN_EXPONENT = str.maketrans("dD", "ee")
_LOOKALIKES = str.maketrans("OolI", "0011")
COMMA_NUMBER = re.compile(r"[-+\u2212]?[0-9.]+(?:,[0-9.]+)+(?:[eE][-+]?[0-9]+)?")


def plain_number(word: str) -> int | float | None:
    """The number as Pyomo reads it (whole unless it has a point or a fraction), or None."""
    if len(word) > LONGEST_WORD:
        raise ValueError(
            f"{quoted(word)} is longer than the limit of {LONGEST_WORD:,} characters. Shorten it."
        )
    if not word.isascii():
        word = word.translate(_TYPESET)
    if not _NUMBER.fullmatch(word):
        return None
    number = float(word)
    if math.isinf(number):
        raise ValueError(
            f"{quoted(word)} is too large for a number. Write Infinity, or quote it if it is text."
        )
    if "." in word or not number.is_integer():
        return number
    return int(number) if "e" in word or "E" in word else int(word)


def any_number(word: str) -> int | float | None:
    """Also takes `1D3` and `Infinity`, which stay words where a label is expected."""
    number = plain_number(word)
    if number is not None:
        return number
    word = word.translate(_TYPESET)
    if _INFINITY.fullmatch(word):
        return -math.inf if word[0] == "-" else math.inf
    return plain_number(word.translate(_FORTRAN_EXPONENT))


def read_number(word: str) -> int | float:
    number = any_number(word)
    if number is None:
        raise ValueError(not_a_number(word))
    return number


def mistyped_number(word: str) -> str | None:
    """The number meant by a word such as `1O`, in which letters stand for digits."""
    repaired = word.translate(_LOOKALIKES)
    return repaired if _NUMBER.fullmatch(repaired) and any(map(str.isdigit, word)) else None


def not_a_number(word: str) -> str:
    if COMMA_NUMBER.fullmatch(word):
        point = f"{quoted(word.replace(',', '.'))} for a decimal, " * (word.count(",") == 1)
        return (
            f"{quoted(word)} has a decimal comma or a thousands separator. "
            f"Write {point}thousands without commas, or a space between two values."
        )
    if meant := mistyped_number(word):
        return f"{quoted(word)} is not a number: it has a letter for a digit. Did you mean {meant}?"
    if word[:1] in QUOTES and any_number(word[1:-1]) is not None:
        return f"{quoted(word)} is text, not a number. Remove the quotes."
    return f"{quoted(word)} is not a number. Write one such as 12, 0.5 or 1e3, with no unit."


def read_bare_label(word: str) -> int | float | str:
    number = plain_number(word)
    return _checked_text(word) if number is None else number


def read_label(word: str) -> int | float | str:
    """A .dat label: quotes make it text, and a doubled quote stands for itself."""
    if closing := QUOTES.get(word[0]):
        return _checked_text(word[1:-1].replace(closing * 2, closing))
    if word == ".":
        raise ValueError("`.` stands for a default value and cannot be a label. Write the label.")
    if ".." in word and _RANGE.fullmatch(word):
        raise ValueError(f"{quoted(word)} is a range, which data cannot hold. List the members one by one.")
    return read_bare_label(word)


def _checked_text(text: str) -> str:
    if _CONTROL.search(text):
        raise ValueError(f"{quoted(text)} holds a control character. Remove it.")
    return text

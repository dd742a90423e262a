"""The array types used throughout."""

from collections.abc import Iterable
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer]
Flags = NDArray[np.bool_]


def finite(values: Floats) -> Floats:
    """The values with 0 in place of NaN and infinity."""
    return np.where(np.isfinite(values), values, 0.0)


class Bounds(NamedTuple):
    lower: Floats
    upper: Floats
    row_lower: Floats
    row_upper: Floats


def power_of_two(size: Floats) -> Floats:
    """Scaling by one rounds nothing. A size of 0 tells nothing, and becomes 1."""
    return np.exp2(np.round(np.log2(np.where(size > 0, size, 1.0))))


Arrays = TypeVar("Arrays", bound=tuple[NDArray[Any], ...])


def in_sequence(records: Iterable[Arrays]) -> Arrays:
    """Named tuples of arrays, such as Bounds, joined field by field."""
    first, *others = records
    return type(first)(*map(np.concatenate, zip(first, *others, strict=True)))


def selected(record: Arrays, chosen: Ints | Flags) -> Arrays:
    """The same entries of each field."""
    return type(record)(*(field[chosen] for field in record))


def totals(group: Ints, values: Floats | Flags, count: int) -> Floats:
    """The sum of the values in each group."""
    return np.bincount(group, values, count).astype(float)


def maxima(group: Ints, values: Floats, count: int) -> Floats:
    """The largest value in each group, and at least 0."""
    np.maximum.at(largest := np.zeros(count), group, values)
    return largest


def rounded(x: Floats, integer: Flags, lower: Floats, upper: Floats) -> Floats:
    """The nearest point within the bounds whose integer variables are whole. It has no -0."""
    return np.clip(np.where(integer, np.round(x), x), lower, upper) + 0.0

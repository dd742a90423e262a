"""Rows that a point may miss, and boxes in which it may move."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from blsolvers.problem.arrays import Flags, Floats, Ints, finite


class Misses(NamedTuple):
    """Each row must change by between `least` and `most`. NaN where it is undefined."""

    least: Floats
    most: Floats
    rounding: Floats

    @property
    def excess(self) -> Floats:
        excess = np.maximum(np.maximum(self.least, -self.most), 0.0)
        return np.where(np.isnan(excess + self.rounding), np.inf, excess)

    @property
    def broken(self) -> Flags:
        return self.excess > finite(self.rounding)


class Rows(Protocol):
    def misses(self, point: Floats) -> Misses: ...

    def jacobian(self, point: Floats) -> sparse.csr_array: ...


class Box(NamedTuple):
    """A move by `unit` costs `price`, and the cheapest moves are made."""

    lower: Floats
    upper: Floats
    unit: Floats
    price: Floats

    @property
    def free_unit(self) -> Floats:
        """0 for a variable that is held."""
        return np.where(self.lower < self.upper, self.unit, 0.0)

    def starts(self, point: Floats, places: Ints) -> Iterator[Floats]:
        """The point, and then with 0 for those of these values that may be a solver's noise around it."""
        yield point
        noise = places[((self.lower <= 0) & (self.upper >= 0) & (point != 0))[places]]
        if noise.size:
            yield np.where(np.isin(np.arange(point.size), noise), 0.0, point)

    def part(self, places: Ints) -> "Box":
        return Box(*(side[places] for side in self))

    def holding(self, places: Ints | slice | Flags, point: Floats) -> "Box":
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[places] = upper[places] = point[places]
        return self._replace(lower=lower, upper=upper)

    def clip(self, point: Floats) -> Floats:
        return np.clip(point, self.lower, self.upper) + 0.0


def box_around(point: Floats, radius: Floats, lower: Floats, upper: Floats) -> Box:
    """Within the bounds, even if the point is far outside them."""
    ends = (np.clip(point + sign * radius, lower, upper) for sign in (-1, 1))
    return Box(next(ends), next(ends), radius, np.ones(point.size))

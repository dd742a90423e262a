"""Finding a point in a small box at which all rows hold together.

Slopes only suggest where to look. A row holds if it does so when evaluated, to its own rounding error.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from blsolvers.arrays import Flags, Floats, Ints, finite
from blsolvers.backends.highs import Milp
from blsolvers.backends.milp import solve_milp
from blsolvers.engines.protocol import Reply
from blsolvers.meter import Meter
from blsolvers.nlp import Bounds

_MOST_STEPS = 24
_STEPS_WITHOUT_PROGRESS = 4
_CANCELLED = 1e-7  # what is left of a step that was meant to end at 0 or on a bound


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


def stacked(parts: Iterable[Misses]) -> Misses:
    return Misses(*map(np.concatenate, zip(*parts, strict=True)))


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


def box_around(point: Floats, leeway: Floats, lower: Floats, upper: Floats) -> Box:
    """Within the bounds, even if the point is far outside them."""
    ends = (np.clip(point + sign * leeway, lower, upper) for sign in (-1, 1))
    return Box(next(ends), next(ends), leeway, np.ones(point.size))


def joined(boxes: Sequence[Box]) -> Box:
    return Box(*map(np.concatenate, zip(*boxes, strict=True)))


class Stack(NamedTuple):
    """Several sets of rows, each with the places of its variables in one long point."""

    parts: Sequence[tuple[Rows, Ints]]

    def misses(self, point: Floats) -> Misses:
        return stacked(rows.misses(point[places]) for rows, places in self.parts)

    def jacobian(self, point: Floats) -> sparse.csr_array:
        blocks = []
        for rows, places in self.parts:
            own = rows.jacobian(point[places])
            blocks.append(
                sparse.csr_array((own.data, places[own.indices], own.indptr), (own.shape[0], point.size))
            )
        return sparse.vstack(blocks, format="csr")


def nearby_point(rows: Rows, start: Floats, box: Box, meter: Meter | None = None) -> tuple[Floats, bool]:
    """By Newton steps, and whether all rows hold there. Rows that are out of reach are left broken."""
    point, previous, least, idle = box.clip(start), np.zeros(start.size), np.inf, 0
    unit = box.free_unit
    for _ in range(_MOST_STEPS):
        misses = rows.misses(point)
        if not (broken := misses.broken).any():
            return point, True
        slopes = rows.jacobian(point)
        slopes = sparse.csr_array((finite(slopes.data), slopes.indices, slopes.indptr), slopes.shape)
        width = np.minimum(box.upper - box.lower, 1e30 * unit)
        sizes = abs(slopes)
        in_reach = ~broken | (misses.excess <= 2 * (sizes @ width))
        if not (broken := broken & in_reach).any():
            break
        worst = float((misses.excess[broken] / (sizes @ unit)[broken]).max())
        least, idle = min(least, worst), 0 if worst < 0.5 * least else idle + 1
        if not in_reach.all():
            slopes, misses = slopes[np.flatnonzero(in_reach)], Misses(*(side[in_reach] for side in misses))
        step = _cheapest_step(slopes, misses, point, box._replace(unit=worst * unit), meter or Meter())
        if step is None or idle > _STEPS_WITHOUT_PROGRESS:
            break
        # Towards a multiple root the steps shrink by a steady ratio, so their sum is known (Aitken).
        ratio = np.divide(step, previous, out=np.zeros(step.size), where=previous != 0)
        is_steady = (ratio > 0.45) & (ratio < 0.97)
        step, previous = step / (1 - ratio * is_steady), np.where(is_steady, 0.0, step)
        point = point + step
        for target in (0.0, box.lower, box.upper):
            point = np.where(np.abs(point - target) <= _CANCELLED * np.abs(step), target, point)
        point = box.clip(point)
    return point, False


def _cheapest_step(
    slopes: sparse.csr_array, misses: Misses, point: Floats, box: Box, meter: Meter
) -> Floats | None:
    slack, rounding = misses.excess == 0, finite(misses.rounding)
    # Rows that say the same may differ by rounding, so none is asked for more than half of that.
    give = np.where(misses.broken | slack, 0.5 * rounding, np.maximum(misses.excess, 0.5 * rounding))
    unit = np.where(box.unit > 0, box.unit, 1.0)
    bounds = Bounds(
        np.zeros(2 * point.size),
        np.r_[box.upper - point, point - box.lower],
        misses.least - give,
        misses.most + give,
    )
    if (step := _single_move(slopes, misses, bounds, box.unit / box.price)) is not None:
        return step
    ups_and_downs = Milp(
        np.tile(box.price / unit, 2),
        sparse.hstack([slopes, -slopes], format="csr"),
        bounds,
        np.zeros(2 * point.size, dtype=bool),
        np.tile(unit, 2),
    )
    found = solve_milp(ups_and_downs, meter)
    return np.subtract(*np.split(found.point, 2)) if found.reply is Reply.SOLVED else None


def _single_move(
    slopes: sparse.csr_array, misses: Misses, bounds: Bounds, cheapness: Floats
) -> Floats | None:
    """Often one row is broken, and the variable that mends it most cheaply breaks no other."""
    i, step = int(misses.broken.argmax()), np.zeros(cheapness.size)
    entries = slice(slopes.indptr[i], slopes.indptr[i + 1])
    k = slopes.indptr[i] + (np.abs(slopes.data[entries]) * cheapness[slopes.indices[entries]]).argmax()
    j = slopes.indices[k]
    step[j] = np.clip(0.0, misses.least[i], misses.most[i]) / slopes.data[k]
    change = slopes @ step
    fits = -bounds.upper[step.size + j] <= step[j] <= bounds.upper[j]
    return (
        step if fits and (bounds.row_lower <= change).all() and (change <= bounds.row_upper).all() else None
    )

"""The geometry of a front: which points belong to it, and where to look next. Everything here minimises."""

import itertools
from collections import Counter
from typing import NamedTuple

import numpy as np

from blsolvers.problem import Floats

# Both are shares of each objective's range.
_NO_WORSE = 1e-6
_SAME = 1e-4
_SLACK = 0.02  # of a gap's length, on the objectives that are not being traded
_URGENCY = (1.0, 0.75, 0.5)  # of a gap after each fruitless probe


class Probe(NamedTuple):
    """Minimise objective `primary`, with the others at or below their `limits`."""

    primary: int
    limits: Floats


def ranges(values: Floats) -> Floats:
    """Each objective's extent over the points, or its size where that extent is only rounding."""
    extent, size = np.ptp(values, axis=0), np.abs(values).max(axis=0)
    return np.where(extent > 1e-9 * size + 1e-14, extent, np.maximum(size, 1.0))


def non_dominated(unit: Floats) -> list[int]:
    """The rows that stay, given in units of the ranges. Of near twins the earlier stays, unless beaten."""
    kept: list[int] = []
    for i, point in enumerate(unit):
        if any(np.all(unit[j] <= point + _NO_WORSE) for j in kept):
            continue
        others = [j for j in kept if not np.all(point <= unit[j] + _NO_WORSE)]
        if len(others) < len(kept) or all(np.abs(point - unit[j]).max() > _SAME for j in others):
            kept = [*(j for j in others if np.abs(point - unit[j]).max() > _SAME), i]
    return kept


class Gaps:
    """Aims at the widest gap between neighbouring points, and remembers the gaps that proved empty."""

    def __init__(self) -> None:
        self._probed: Counter[tuple[bytes, bytes]] = Counter()

    def next_probe(self, front: Floats, wanted: int) -> Probe | None:
        """`wanted` more points are to come. None if no gap is left to try."""
        scale = ranges(front)
        unit = (front - front.min(axis=0)) / scale
        keys = {(a, b): (front[a].tobytes(), front[b].tobytes()) for a, b in _neighbours(unit)}
        pairs = [pair for pair, key in keys.items() if self._probed[key] < len(_URGENCY)]
        if not pairs:
            return None
        lengths = np.array([np.linalg.norm(unit[a] - unit[b]) for a, b in pairs])
        urgency = lengths * [_URGENCY[self._probed[keys[pair]]] for pair in pairs]
        widest = int(urgency.argmax())
        tries = self._probed[keys[pairs[widest]]]
        self._probed[keys[pairs[widest]]] += 1
        a, b = pairs[widest]
        step = unit[b] - unit[a]
        # One end meets every limit, so a probe is never infeasible.
        held = int(np.abs(step).argmax())
        primary = int((step * np.sign(step[held])).argmin())
        share = _even_share(urgency, widest, wanted) if front.shape[1] == 2 else 0.5
        if tries == 1:  # it fell back to one end, so come from the other
            held, primary, share = primary, held, 0.5
        elif tries == 2:  # anything at all between the ends
            share = 0.999
        low, high = np.minimum(front[a], front[b]), np.maximum(front[a], front[b])
        limits = high + _SLACK * lengths[widest] * scale
        limits[held], limits[primary] = low[held] + share * (high - low)[held], np.inf
        return Probe(primary, limits)


def _neighbours(unit: Floats) -> list[tuple[int, int]]:
    """The pairs with no third point inside the sphere that they span (the Gabriel graph)."""
    return [
        (a, b)
        for a, b in itertools.combinations(range(len(unit)), 2)
        if ((unit - unit[a]) * (unit - unit[b])).sum(axis=1).min() >= 0
    ]


def _even_share(lengths: Floats, chosen: int, wanted: int) -> float:
    """Where to cut one gap of a curve so that the points still to come can end up evenly spaced."""
    pieces = np.ones(lengths.size)
    for _ in range(wanted):
        pieces[(lengths / pieces).argmax()] += 1
    return float(pieces[chosen] // 2 / pieces[chosen])

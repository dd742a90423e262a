"""Local search over integer variables."""

import itertools

import numpy as np

from blsolvers.problem import Floats
from blsolvers.problem.tasks import Outcome, Steps, Try, rank
from blsolvers.search.region import Region

_BATCH = 8
_MOST_SWAPS = 200


def climb(region: Region, start: Outcome, tried: set[bytes], rng: np.random.Generator) -> Steps[Outcome]:
    """Move to a better neighbour until there is none, trying longer strides after each gain.

    Points in `tried` are skipped, and new ones added.
    """
    best, waiting = start, _neighbours(region, start.x, rng)
    while waiting := [x for x in waiting if x.tobytes() not in tried]:
        batch = waiting[:_BATCH]
        tried.update(x.tobytes() for x in batch)
        better = min(
            (yield [Try(x, (best.answers,), seed=int(rng.integers(2**32))) for x in batch]), key=rank
        )
        if better.rank < best.rank:
            further = [region.rounded(better.x + 2**k * (better.x - best.x)) for k in range(-3, 5)]
            further = [x for x in {x.tobytes(): x for x in further}.values() if region.violation(x) == 0]
            best, waiting = better, further + _neighbours(region, better.x, rng)
    return best


def _neighbours(region: Region, x: Floats, rng: np.random.Generator) -> list[Floats]:
    """One variable up or down, and then one up with another down, as a budget demands."""
    ups, downs = (
        rng.permutation(np.flatnonzero(region.integer & can)) for can in (x < region.upper, x > region.lower)
    )
    steps = [{i: 1} for i in ups] + [{i: -1} for i in downs]
    swaps = [{i: 1, j: -1} for i, j in itertools.product(ups[:_MOST_SWAPS], downs[:_MOST_SWAPS]) if i != j]
    steps += [swaps[k] for k in rng.permutation(len(swaps))[:_MOST_SWAPS]]
    neighbours = []
    for step in steps:
        moved = x.copy()
        moved[list(step)] += list(step.values())
        if region.violation(moved) > 0 and region.continuous.any():
            moved = region.repair(moved, rng)
        if region.violation(moved) <= region.violation(x):
            neighbours.append(moved)
    return neighbours

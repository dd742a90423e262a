"""Local search over integer variables."""

import itertools
import math

import numpy as np
from scipy import sparse

from blsolvers.heuristics.trend import Trend
from blsolvers.problem import Floats
from blsolvers.problem.region import Region
from blsolvers.problem.tasks import Evaluate, Outcome, Steps, rank

_BATCH = 8
_MOST_SWAPS = 200
_LEAPS_DRAWN, _LEAPS_FAVOURED, _LEAPS_IN_A_BATCH = 2000, 200, 4
_MOST_EACH_WAY = 3  # variables that go up in a leap, and that go down


def climb(
    region: Region, start: Outcome, tried: set[bytes], trend: Trend, rng: np.random.Generator
) -> Steps[Outcome]:
    """Move to a better neighbour until there is none, trying longer strides after each gain.

    The trend decides the order, and adds leaps of several variables. Points in `tried` are skipped, and new
    ones added.
    """
    best, further, waiting = start, list[Floats](), neighbours(region, start.x, rng)
    while waiting := _untried([*further, *waiting], tried):
        gradient = trend.gradient(best.x)
        waiting.sort(key=gradient.dot)
        leaps = _leaps(region, best.x, gradient, tried, rng)
        batch, further = _untried([*further, *leaps, *waiting], tried)[:_BATCH], []
        tried.update(x.tobytes() for x in batch)
        outcomes = yield [
            Evaluate(x, (best.responses,), seed=int(rng.integers(2**32)), cutoff=best.cutoff) for x in batch
        ]
        trend.learn(outcomes)
        if (better := min(outcomes, key=rank)).rank < best.rank:
            further = [region.rounded(better.x + 2**k * (better.x - best.x)) for k in range(-3, 5)]
            further = [x for x in further if region.violation(x) == 0]
            best, waiting = better, neighbours(region, better.x, rng)
    return best


def _untried(points: list[Floats], tried: set[bytes]) -> list[Floats]:
    return [x for key, x in {x.tobytes(): x for x in points}.items() if key not in tried]


def _leaps(
    region: Region, x: Floats, gradient: Floats, tried: set[bytes], rng: np.random.Generator
) -> list[Floats]:
    """Of many random ones that the leader's own rows allow, those that the trend favours."""
    moves, each = sparse.csr_array((_LEAPS_DRAWN, x.size)), np.arange(_LEAPS_DRAWN)
    for sign, can in ((1.0, x < region.upper), (-1.0, x > region.lower)):
        if (places := np.flatnonzero(region.integer & can)).size:
            leap = np.repeat(each, 1 + rng.binomial(_MOST_EACH_WAY - 1, 0.5, each.size))
            moves += sparse.csr_array(
                (np.full(leap.size, sign), (leap, rng.choice(places, leap.size))), moves.shape
            ).sign()
    moves = moves[np.flatnonzero(region.allows(x, moves))]
    favoured = np.argsort(moves @ gradient, kind="stable")[:_LEAPS_FAVOURED]
    points = x + moves[favoured].toarray()
    fresh = (one for one in points if one.tobytes() not in tried and region.violation(one) == 0)
    return list(itertools.islice(fresh, _LEAPS_IN_A_BATCH))


def neighbours(region: Region, x: Floats, rng: np.random.Generator, most: float = math.inf) -> list[Floats]:
    """One variable up or down, and then one up with another down, as a budget demands."""
    ups, downs = (
        rng.permutation(np.flatnonzero(region.integer & can)) for can in (x < region.upper, x > region.lower)
    )
    steps = [{i: 1} for i in ups] + [{i: -1} for i in downs]
    swaps = [{i: 1, j: -1} for i, j in itertools.product(ups[:_MOST_SWAPS], downs[:_MOST_SWAPS]) if i != j]
    steps += [swaps[k] for k in rng.permutation(len(swaps))[:_MOST_SWAPS]]
    found: list[Floats] = []
    for step in steps:
        if len(found) >= most:
            break
        moved = x.copy()
        moved[list(step)] += list(step.values())
        if region.violation(moved) > 0 and region.continuous.any():
            moved = region.repair(moved, rng)
        if region.violation(moved) <= region.violation(x):
            found.append(moved)
    return found

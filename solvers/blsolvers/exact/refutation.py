"""An attempt to refute a tree's claim, by plain trials that share no relaxation, cut or response with it."""

import numpy as np

from blsolvers.heuristics.neighbours import neighbours
from blsolvers.problem import Floats, Problem
from blsolvers.problem.region import Region
from blsolvers.problem.tasks import Evaluate, Outcome, Steps, rank

_MOST_TRIALS, _LEAST_TRIALS = 24, 2
_WORK = 1000  # trials times the followers' variables
_LEAST_REACH = 10.0
_LEAST_STRIDE = 1e-4  # of a variable's range


def refutation(problem: Problem, best: Outcome | None, rng: np.random.Generator) -> Steps[Outcome | None]:
    """The best of its trials, or `best` if none is better. A claim that it beats must be withdrawn.

    It tries every point if they are few. Otherwise half are the best point and its neighbours.
    """
    count = int(np.clip(_WORK // sum(one.size for one in problem.followers), _LEAST_TRIALS, _MOST_TRIALS))
    region = Region(problem, _LEAST_REACH)
    if best is not None and best.feasible:
        region = Region(problem, max(_LEAST_REACH, 2 * region.reach_of(best.x)))
    if (points := region.every_point(count)) is None:
        points = _around(region, best.x, count // 2, rng) if best is not None and best.feasible else []
        points += region.sample(count - len(points), rng)
    distinct = {x.tobytes(): x for x in points if region.violation(x) == 0}
    trials = yield [Evaluate(x, seed=int(rng.integers(2**32)), afresh=True) for x in distinct.values()]
    return min(filter(None, [best, *trials]), key=rank, default=None)


def _around(region: Region, x: Floats, count: int, rng: np.random.Generator) -> list[Floats]:
    points = [x, *neighbours(region, x, rng, most=count // 2 if region.continuous.any() else count)]
    while len(points) < count and region.continuous.any():
        strides = _LEAST_STRIDE ** rng.random() * region.width * region.continuous
        points.append(region.repair(x + strides * rng.standard_normal(x.size), rng))
    return points[:count]

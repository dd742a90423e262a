"""The first search where the followers have `work`: their solves converge step by step, and may be dear."""

import numpy as np

from blsolvers.heuristics.jumps import JumpSearch
from blsolvers.heuristics.surrogate import search_by_fit
from blsolvers.problem import Problem
from blsolvers.problem.region import Region
from blsolvers.problem.tasks import Evaluate, Outcome, Steps, rank

_WORK_WITHOUT_GAIN = 3e8  # after which a search ends


def from_doing_nothing(
    problem: Problem, region: Region, known: Outcome | None, rng: np.random.Generator
) -> Steps[Outcome]:
    """The best point. Doing nothing comes first, so that one solve is enough for a response."""
    x = region.repair(np.zeros(region.lower.size), rng)
    (nothing,) = yield [Evaluate(x, (known.responses,) if known else ())]
    best, most_idle = min(known or nothing, nothing, key=rank), _WORK_WITHOUT_GAIN / problem.work
    if region.continuous.any():
        return (yield from JumpSearch(region, nothing.objective, most_idle, rng).steps(best))
    return (yield from search_by_fit(region, best, most_idle, rng)) if region.width.any() else best

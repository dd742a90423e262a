"""Whether the leader's only interest in the followers is that they do badly, as in interdiction."""

import numpy as np

from blsolvers.problem.arrays import Floats, Ints, maxima
from blsolvers.problem.bilevel import Problem
from blsolvers.problem.tolerances import EQUALITY


def opposition(problem: Problem) -> Floats | None:
    """How much the leader gains by each follower's cost, if it gains by each and sees nothing else of it."""
    known, size = problem.switched, problem.lower.size
    if known is None or known.leader is None:
        return None
    stakes, costs = (
        one.monomials.where(one.monomials.first >= size) for one in (known.leader, known.objectives)
    )
    if not all(map(np.array_equal, stakes[:3], costs[:3])):
        return None
    owner, ratios = owners(problem)[costs.first], -stakes.factor / costs.factor
    weights = maxima(owner, ratios, len(problem.followers))
    is_reverse = (ratios > 0).all() and np.allclose(ratios, weights[owner], rtol=EQUALITY, atol=0)
    return weights if is_reverse else None


def owners(problem: Problem) -> Ints:
    """The follower of each entry of x and z; -1 for the leader's."""
    sizes = [problem.lower.size, *(one.size + one.shown_duals for one in problem.followers)]
    return np.repeat(np.arange(-1, len(sizes) - 1), sizes)

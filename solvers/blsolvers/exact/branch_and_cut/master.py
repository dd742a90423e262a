"""The programme whose tree SCIP grows: the relaxation, less what interdiction cuts make needless."""

from collections.abc import Iterable

import numpy as np

from blsolvers.backends.highs import Milp
from blsolvers.backends.milp import descent_ray
from blsolvers.problem import Budget
from blsolvers.reformulations.high_point import Form, LinearFollower


def with_values_alone(form: Form, followers: Iterable[LinearFollower]) -> Milp:
    """Each of these followers' rows go, and one of its columns carries its whole objective.

    The leader must care for nothing else, and the lower bounds must be a response whatever the leader does.
    """
    milp = form.relaxation
    lower, upper, integer = milp.bounds.lower.copy(), milp.bounds.upper.copy(), milp.integer.copy()
    is_gone = np.zeros(lower.size)
    for follower in followers:
        columns = follower.columns[form.is_free[follower.columns]]
        carrier = int(np.abs(follower.costs).argmax())
        worst = follower.costs[columns] @ lower[columns] / follower.costs[carrier]
        lower[columns], upper[columns], integer[columns], is_gone[columns] = 0.0, 0.0, False, 1.0
        lower[carrier], upper[carrier] = (worst, np.inf) if follower.costs[carrier] < 0 else (-np.inf, worst)
    rest = milp._replace(bounds=milp.bounds._replace(lower=lower, upper=upper), integer=integer)
    return rest.only_rows(np.flatnonzero(abs(milp.matrix) @ is_gone == 0))


def has_no_limit(milp: Milp, budget: Budget) -> bool:
    is_open = np.isinf(np.where(milp.costs > 0, *milp.bounds[:2])) & (milp.costs != 0)
    return bool(is_open.any()) and descent_ray(milp, budget) is not None

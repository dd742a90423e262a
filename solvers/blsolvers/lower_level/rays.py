"""Evidence that an objective has no limit: it falls without slowing at feasible points far along a ray."""

import math
from collections.abc import Callable

import numpy as np

from blsolvers.lower_level.feasibility import row_violations
from blsolvers.problem import Floats, Program
from blsolvers.problem.tolerances import VAST

_HORIZON = 1e30
_GROWTH = 1e3
MOST_PROBES = 12


def runaway(near: Floats, far: Floats, lower: Floats, upper: Floats) -> Floats:
    """The step from `near` to `far`, in the variables that it takes far and that no bound would stop."""
    step = far - near
    is_open = np.isinf(np.where(step > 0, upper, lower))
    least = np.maximum(0.5 * np.abs(near), max(1e-3, 1e-7 * np.abs(step).max(initial=0.0)))
    return np.where(is_open & (np.abs(step) > least), step, 0.0)


def falls_without_limit(objective: Callable[[float], float], first: float, step: Floats) -> bool:
    """`objective(t)` is t steps beyond where it is `first`: infinite if infeasible, and NaN if not known."""
    length, latest, drop, times = float(np.abs(step).max(initial=0.0)), first, 0.0, 1.0
    for _ in range(MOST_PROBES if length else 0):
        value = objective(times * _GROWTH)
        if math.isnan(value):
            return drop > 0 and times * length >= VAST  # where solvers may fail
        if not latest - value > 0.99 * drop:
            return False
        latest, drop, times = value, latest - value, times * _GROWTH
        if value == -math.inf or (times * length >= _HORIZON and times > _GROWTH):
            return True
    return False


def has_no_limit(program: Program, x: Floats, y: Floats) -> bool:
    step = runaway(np.clip(0.0, program.lower, program.upper), y, program.lower, program.upper)

    def objective(times: float) -> float:
        point = y + times * step
        return math.inf if row_violations(program, x, point).any() else program.objective(x, point)

    if not step.any() or not math.isfinite(first := objective(0.0)):
        return False
    return falls_without_limit(objective, first, step)

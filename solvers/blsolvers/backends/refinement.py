"""Iterative refinement: a linear programme's solution, made to keep its rows to their rounding error.

A miss within HiGHS's tolerance is worth a whole decision beside a penalty, and fails the check beside tiny
values. So the programme is solved again for the correction, magnified (Gleixner, Steffy and Wolter).
"""

from dataclasses import replace

import numpy as np

from blsolvers.backends.highs import Milp, MilpSolution, run_highs
from blsolvers.problem import Bounds, Budget, Floats
from blsolvers.problem.tolerances import EQUALITY, LEAST_SIZE, ROUNDING

_MAGNIFICATION = 2.0**-15  # of the units, which brings HiGHS's tolerance near the rounding error
_MOST_ROUNDS = 2


def refined_solution(milp: Milp, budget: Budget, presolve: bool) -> MilpSolution:
    """The solution, refined unless the programme has integer variables."""
    size, row_size = milp.units
    found = run_highs(milp, (size, row_size), budget, presolve)
    if not found.solved or milp.integer.any():
        return found
    for turn in range(1 + _MOST_ROUNDS):
        point = np.clip(found.point, *milp.bounds[:2])
        if not milp.broken_rows(point, EQUALITY, LEAST_SIZE * size).any():
            return found
        if turn == _MOST_ROUNDS:
            break
        factor = _MAGNIFICATION ** (1 + turn)
        step = run_highs(_around(milp, point), (factor * size, factor * row_size), budget, presolve=False)
        if not step.solved:
            break
        before = float(milp.costs @ point)
        point = _on_bounds(point + step.point, step.point, milp.bounds)
        found = replace(step, point=point, objective=float(milp.costs @ point), bound=before + step.bound)
    return replace(found, is_rough=True)


def _around(milp: Milp, point: Floats) -> Milp:
    """In the move from `point`, starting at no move."""
    rows, (lower, upper, row_lower, row_upper) = milp.matrix @ point, milp.bounds
    return milp._replace(
        bounds=Bounds(lower - point, upper - point, row_lower - rows, row_upper - rows),
        start=np.zeros(point.size),
        rounding=milp.rounding + ROUNDING * (abs(milp.matrix) @ np.abs(point)),
    ).without_noise()


def _on_bounds(point: Floats, step: Floats, bounds: Bounds) -> Floats:
    """A step to a bound must end on it exactly."""
    for end in bounds[:2]:
        point = np.where(np.abs(point - end) <= ROUNDING * np.abs(step), end, point)
    return point

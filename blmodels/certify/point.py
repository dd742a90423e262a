"""One level's rows and objective around the point being checked."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr

from blmodels.certify.certificate import Residual
from blmodels.certify.evaluation import Evaluation
from blmodels.model.expressions import terms, variables_in
from blmodels.model.levels import Level
from blmodels.model.rows import Row, bounds_of
from blsolvers.arrays import Floats

_ROUNDING = 1e-14
_NEARLY_FEASIBLE = 1e-6
_FEASIBLE = 1e-10
_MOST_PROJECTIONS = 60
_LARGEST_DENSE = 300


def finite(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, 0.0)


class LevelAtPoint:
    """The level's own variables come first in `point`, and their bounds follow the constraints as rows.

    Every allowance is what a move of the variables by `tolerance`, relative to their size, could change.
    So none depends on how an objective or a constraint is scaled.
    """

    def __init__(self, level: Level, tolerance: float, *, is_leader: bool = False) -> None:
        self.level, self.tolerance, self.own = level, tolerance, len(level.variables)
        self.rows: list[Row] = [*level.rows, *map(bounds_of, level.variables)]
        self.lower, self.upper = (np.array([row[side] for row in self.rows], dtype=float) for side in (2, 3))
        own = set(map(id, level.variables))
        in_play = [row.body for row in level.rows] + ([] if is_leader else [level.objective.expr])
        self.variables = [*level.variables, *(v for v in variables_in(*in_play) if id(v) not in own)]
        self.point = np.array([variable.value for variable in self.variables], dtype=float)
        is_whole = np.array([variable.is_integer() for variable in self.variables], dtype=bool)
        self.point = np.where(is_whole, np.round(self.point), self.point)  # integrality is tested apart
        # Whole numbers, and a leader's values on their bounds, are exact.
        # Were they allowed to move, a big-M row would hold whatever its other variables do.
        is_given = [not is_leader and id(v) not in own and v.value in v.bounds for v in self.variables]
        self._looseness = np.where(is_whole | np.array(is_given, dtype=bool), _ROUNDING / tolerance, 1.0)
        # A follower takes the leader's values as data: even a tiny one may decide its answer.
        self._floor = np.array([_least_size(v) if is_leader or id(v) in own else 0.0 for v in self.variables])
        self.bodies = Evaluation([row.body for row in self.rows], self.variables)
        self.body_values = self.bodies.values(self.point)
        self.jacobian = self.bodies.jacobian(self.point)
        self.size = np.maximum(np.abs(self.point), self._floor)
        self.leeway = tolerance * self.size * self._looseness  # how far each variable may be off
        self.row_allowance = self._reach(self.jacobian, self.leeway)

    @cached_property
    def objective(self) -> Evaluation:
        """The part of the objective that the level's own variables affect, to be minimised."""
        own = set(map(id, self.level.variables))
        parts = terms(self.level.objective.expr, self.level.sign)
        mattering = [
            f * node for f, node in parts if any(id(variable) in own for variable in variables_in(node))
        ]
        return Evaluation([sum(mattering)], self.variables)

    def gradient(self, point: Floats) -> Floats:
        return self.objective.jacobian(point).toarray()[0]

    def with_own(self, values: Floats) -> Floats:
        return np.r_[values, self.point[self.own :]]

    def within_bounds(self, point: Floats) -> Floats:
        first = len(self.level.rows)
        return np.r_[np.clip(point[: self.own], self.lower[first:], self.upper[first:]), point[self.own :]]

    def excess(self, bodies: Floats) -> Floats:
        """By how much each row is broken; infinite where it is undefined."""
        excess = np.maximum(np.maximum(self.lower - bodies, bodies - self.upper), 0.0)
        return np.where(np.isfinite(bodies), excess, math.inf)

    def made_feasible(self, point: Floats) -> Floats | None:
        """A point that is nearly feasible, moved onto the rows that it breaks; None for any other.

        Where constraints only touch, a violation of 1e-10 would buy a rival a move of 1e-5.
        """
        best, least, idle, watched = None, math.inf, 0, np.zeros(len(self.rows), dtype=bool)
        size = np.maximum(np.abs(point), self._floor) * np.maximum(self._looseness, 1e-4)
        freedom = size[: self.own] * (self._looseness[: self.own] == 1)
        for _ in range(_MOST_PROJECTIONS):
            bodies = self.bodies.values(point)
            if not (excess := self.excess(bodies)).any():
                return point
            jacobian = self.bodies.jacobian(point)
            reach = self._reach(jacobian, size)
            worst = (excess / reach)[excess > 0].max()
            if not worst <= _NEARLY_FEASIBLE:
                break
            idle = 0 if worst < 0.7 * least else idle + 1
            if worst <= least:
                best, least = point, worst
            if worst <= 2e-16 or idle > 3:
                break
            watched |= excess > 0
            rows = jacobian[watched][:, : self.own] * freedom / reach[watched, None]
            misses = ((np.clip(bodies, self.lower, self.upper) - bodies) / reach)[watched]
            if not np.isfinite(rows.data).all():
                break
            is_small = max(rows.shape) <= _LARGEST_DENSE
            step = (np.linalg.lstsq(rows.toarray(), misses) if is_small else lsqr(rows, misses))[0]
            point = self.within_bounds(self.with_own(point[: self.own] + step * freedom))
        return best if least <= _FEASIBLE else None

    def row_name(self, i: int, lower_side: bool) -> str:
        row = self.rows[i]
        return row.owner.name + ("" if row.owner is not row.body else ".lb" if lower_side else ".ub")

    def feasibility(self) -> list[Residual]:
        residuals, excess = [], self.excess(self.body_values)
        for i, row in enumerate(self.rows):
            body, allowed = self.body_values[i], float(self.row_allowance[i])
            if row.owner is not row.body:
                residuals.append(Residual(row.owner.name, "feasibility", float(excess[i]), allowed))
                continue
            for is_lower, end in ((True, row.lower), (False, row.upper)):
                if math.isfinite(end):
                    amount = max(0.0, float(end - body if is_lower else body - end))
                    residuals.append(Residual(self.row_name(i, is_lower), "feasibility", amount, allowed))
        for variable in self.level.variables:
            if variable.is_integer():
                off = abs(variable.value - round(variable.value))
                residuals.append(Residual(variable.name, "integrality", off, self.tolerance))
        return residuals

    @staticmethod
    def _reach(jacobian: sparse.csr_array, size: Floats) -> Floats:
        slopes = abs(jacobian)
        slopes.data = finite(slopes.data)
        return slopes @ size


def _least_size(variable: Any) -> float:
    lower, upper = variable.bounds
    return 1.0 if lower is None or upper is None or lower == upper else min(1.0, upper - lower)


def explain_infeasibility(residuals: Sequence[Residual], whose: str) -> list[str]:
    broken = sorted(
        (residual for residual in residuals if not residual.ok), key=lambda residual: -residual.value
    )
    sentences = []
    for residual in broken[:3]:
        if residual.kind == "integrality":
            sentences.append(f"{residual.name} must be a whole number, and is {residual.value:.3g} from one.")
        elif math.isinf(residual.value):
            sentences.append(f"{whose} constraint {residual.name} is undefined at this point.")
        else:
            sentences.append(f"{whose} constraint {residual.name} is broken by {residual.value:.6g}.")
    return sentences + ([f"{len(broken) - 3} more are broken."] if len(broken) > 3 else [])

"""The leader's objective and constraints as the user wrote them, for the search for a worst case."""

import math
from collections.abc import Sequence
from functools import cache, cached_property

import numpy as np
from pyomo.core.base import VarData
from scipy import sparse

from blmodels.certify.bounds import written
from blmodels.certify.evaluation import Evaluation
from blmodels.certify.point import Point
from blmodels.model.analysis import Degrees
from blmodels.model.expressions import variables_in
from blmodels.model.levels import Level
from blmodels.model.rows import limits
from blsolvers.backends.polynomial import Polynomial
from blsolvers.backends.scip_algebra import Algebra
from blsolvers.lower_level.optimal_sets.leader_functions import Worst
from blsolvers.problem import Floats, Ints, finite


class UserFunctions:
    """The leader's objective and rows, as functions of all variables in play."""

    def __init__(self, level: Level, point: Point) -> None:
        self._level, self._point = level, point
        self._expressions = [level.sign * level.objective.expr, *(row.body for row in level.rows)]
        self.row_lower, self.row_upper = limits(level.rows)
        place = {id(variable): j for j, variable in enumerate(point.variables)}
        self._places = [
            np.array([place[id(one)] for one in variables_in(expression) if id(one) in place], dtype=int)
            for expression in self._expressions
        ]
        self._evaluation = cache(
            lambda i: Evaluation([self._expressions[i]], self._variables(self._places[i]))
        )

    def _variables(self, places: Ints) -> list[VarData]:
        return [self._point.variables[j] for j in places]

    @cached_property
    def pattern(self) -> sparse.csr_array:
        columns, starts = np.concatenate(self._places), np.cumsum([0, *map(len, self._places)])
        return sparse.csr_array(
            (np.ones(columns.size), columns, starts), (len(starts) - 1, self._point.values.size)
        )

    def value(self, z: Floats, which: int) -> float:
        return float(self._evaluation(which).at(z[self._places[which]]).values[0])

    def gradient(self, z: Floats, which: int) -> Floats:
        gradient, places = np.zeros(z.size), self._places[which]
        gradient[places] = self._evaluation(which).at(z[places]).gradient
        return gradient

    def is_linear_in(self, places: Ints, which: int) -> bool:
        return (
            Degrees(self._variables(np.intersect1d(places, self._places[which])))(self._expressions[which])
            <= 1
        )

    def written(self, algebra: Algebra, z: Sequence[Polynomial | float], which: int) -> Polynomial:
        return written(self._evaluation(which), [z[j] for j in self._places[which]], algebra)[0]

    def allowed(self, z: Floats, which: int) -> float:
        """What the values' own imprecision could change."""
        rounding = finite(self._evaluation(which).at(z[self._places[which]]).rounding)[0]
        return float(np.abs(finite(self.gradient(z, which))) @ self._point.radius + rounding)

    def is_broken(self, worst: Worst, z: Floats) -> bool:
        which, sign = worst.criterion
        limit = self.row_upper[which - 1] if sign > 0 else -self.row_lower[which - 1]
        return worst.value > max(limit, sign * self.value(z, which)) + self.allowed(z, which)

    def describe(self, worst: Worst, z: Floats) -> str:
        point, (which, sign), level = self._point, worst.criterion, self._level
        moves = np.abs(worst.z - z) / point.sizes(z, slice(None))
        moved = [j for j in np.argsort(-moves, kind="stable").tolist() if moves[j] > point.tolerance]
        listed = ", ".join(f"{point.name(point.variables[j])} = {worst.z[j]:.7g}" for j in sorted(moved[:4]))
        listed += f" and {len(moved) - 4} more changes" * (len(moved) > 4)
        if which:
            harm = f"breaks the leader's {point.row_name(level.rows[which - 1], sign < 0)}"
        elif math.isinf(worst.value):
            harm = "is worse for the leader, whose loss from such ties has no limit"
        else:
            harm = f"makes the leader's objective {level.sign * worst.value + 0.0:.7g}"
        return f"The followers do just as well at {listed}, which {harm}."

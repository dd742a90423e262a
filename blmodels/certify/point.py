"""The point being checked, the box in which its witness may lie, and each level's rows on it."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from pyomo.core.base import VarData
from scipy import sparse

from blmodels.certify.evaluation import Evaluation, less
from blmodels.model.expressions import Expression, variables_in
from blmodels.model.levels import Level, Levels
from blmodels.model.rows import Row, bounds_of, integrality, limits
from blsolvers.problem import Budget, Floats, Ints
from blsolvers.problem.domain import sizes
from blsolvers.problem.rows import Box, Misses, box_around

_UNIT_IN_VALUES, _UNIT_IN_TERMS = 1e3, 20.0  # the most that a small variable's unit may be
_ROUND = 1e-3  # of its radius is left to a leader's round number: it was chosen, not rounded
_LEAST_UNIT = 1e-9


class UserRows:
    """Rows as functions of some variables."""

    def __init__(self, rows: Sequence[Row], variables: Sequence[VarData], budget: Budget) -> None:
        lower, upper = limits(rows)
        nearer = np.where(np.abs(lower) < np.abs(upper), lower, upper)
        nearer[np.isinf(nearer)] = 0.0
        self.lower, self.upper = lower - nearer, upper - nearer
        pairs = zip(rows, nearer.tolist(), strict=True)
        self.bodies = Evaluation([less(row.body, limit) for row, limit in pairs], variables, budget)

    def misses(self, point: Floats) -> Misses:
        at = self.bodies.at(point)
        return Misses(self.lower - at.values, self.upper - at.values, at.rounding)

    def jacobian(self, point: Floats) -> sparse.csr_array:
        return self.bodies.at(point).jacobian


class Point:
    """The values of all variables in play. Whole numbers are rounded, since integrality is tested apart."""

    def __init__(self, levels: Levels[Level], tolerance: float, budget: Budget) -> None:
        """At the deadline of `budget`, the search for a witness is given up."""
        self.tolerance, self.budget, self.name = tolerance, budget, levels.name
        self.variables = [variable for level in levels.all for variable in level.variables]
        self._place = {id(variable): j for j, variable in enumerate(self.variables)}
        for variable in (*levels.prices, *variables_in(*(row.body for row in levels.leader.rows))):
            if id(variable) not in self._place:
                self._place[id(variable)] = len(self.variables)
                self.variables.append(variable)
        self.bounds = [bounds_of(variable) for variable in budget.timed(self.variables)]
        self.lower, self.upper = limits(self.bounds)
        self.integer = integrality(self.variables)
        values = np.array([variable.value for variable in self.variables], dtype=float)
        self.values = np.where(self.integer, np.round(values), values) + 0.0
        self.leaders = len(levels.leader.variables)  # they come first
        self.given = np.r_[np.arange(self.leaders), self.places(levels.coupling)]  # to a follower's engine
        self.is_game = bool(levels.coupling)
        self._leader = np.arange(self.values.size) < self.leaders
        self._plain_units = sizes(np.zeros(self.values.size), self.lower, self.upper)
        self._is_noise = np.abs(self.values) <= tolerance * self._plain_units
        self._units = np.minimum(
            self._plain_units, np.where(self._is_noise, np.inf, _UNIT_IN_VALUES * np.abs(self.values))
        )

    def row_name(self, row: Row, lower_side: bool) -> str:
        return self.name(row.owner) + ("" if row.owner is not row.body else ".lb" if lower_side else ".ub")

    def places(self, variables: Sequence[VarData]) -> Ints:
        return np.array([self._place[id(variable)] for variable in variables], dtype=int)

    def learn_units(self, expressions: Evaluation, places: Ints, sums: Ints | None = None) -> None:
        """A variable's unit is less than 1 where a move by that much would swamp an expression's terms.

        If the expressions are terms themselves, `sums` tells what each is a term of.
        """
        given = self.values[places]
        quiet = np.where(self._is_noise[places], 0.0, given)
        values = given if np.isnan(expressions.at(quiet).values).any() else quiet
        magnitudes, jacobian = expressions.at(values).magnitudes
        if sums is not None:
            adding = sparse.csr_array(
                (np.ones(sums.size), (sums, np.arange(sums.size))), (sums.max(initial=0) + 1, sums.size)
            )
            magnitudes, jacobian = adding @ magnitudes, adding @ jacobian
        entries = jacobian.tocoo()
        row, column, slope = (side[entries.data > 0] for side in (*entries.coords, entries.data))
        # Where all terms are 0, the yardstick is what the gentlest variable could add.
        gentlest = np.full(magnitudes.size, np.inf)
        np.minimum.at(gentlest, row, slope * self._plain_units[places[column]])
        self.limit_units(places[column], np.where(magnitudes > 0, magnitudes, gentlest)[row] / slope)

    def limit_units(self, places: Ints, typical: Floats) -> None:
        least = _LEAST_UNIT * self._plain_units[places]
        np.fmin.at(self._units, places, np.maximum(_UNIT_IN_TERMS * typical, least))

    def sizes(self, values: Floats, places: Ints | slice) -> Floats:
        return np.maximum(np.abs(values), self._units[places])

    @cached_property
    def radius(self) -> Floats:
        """How far each value may be off. To be asked only once all units are learnt."""
        digits = int(-math.log10(self.tolerance) / 2)
        share = np.where(self.integer, 0.0, self.tolerance)
        for j, number in enumerate(self.values[: self.leaders].tolist()):
            share[j] *= _ROUND if digits and number and float(f"{number:.{digits}g}") == number else 1.0
        return share * self.sizes(self.values, slice(None))

    @property
    def box(self) -> Box:
        """A leader's value on its bound is exact, and its others move only where the followers' cannot."""
        box = box_around(self.values, self.radius, self.lower, self.upper)
        is_exact = self._leader & ((self.values <= self.lower) | (self.values >= self.upper))
        is_outside = np.abs(box.clip(self.values) - self.values) > self.radius  # which fails the check anyway
        box = box.holding(is_exact | is_outside, np.where(is_outside, self.values, box.clip(self.values)))
        return box._replace(price=np.where(self._leader, 1e3, 1.0))


class LevelRows(UserRows):
    """A level's own variables come first."""

    def __init__(self, level: Level, point: Point, *more: Expression) -> None:
        point.budget.seconds_left()
        self.level, self.own = level, len(level.variables)
        own = set(map(id, level.variables))
        others = [v for v in variables_in(*(row.body for row in level.rows), *more) if id(v) not in own]
        self.variables = [*level.variables, *others]
        self.places = point.places(self.variables)
        super().__init__(level.rows, self.variables, point.budget)
        point.learn_units(self.bodies, self.places)

    def hold(self, values: Floats) -> bool:
        """`values` are those of all variables in play."""
        return not self.misses(values[self.places]).broken.any()

"""The followers' ties that are worst for the leader's objective, and for each of its rows."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from blsolvers.lower_level.optimal_sets.leader_functions import Criterion, LeaderFunctions, Seen, Worst, z_at
from blsolvers.lower_level.optimal_sets.nonlinear import climbed, proved
from blsolvers.problem import Budget, Flags, Floats
from blsolvers.problem.tolerances import FEASIBILITY

OBJECTIVE = Criterion(0, 1.0)
_FEW = 2  # criteria, which cost no more than finding out what can move


class WorstCaseSearch:
    def __init__(self, functions: LeaderFunctions, z: Floats, sets: Sequence[Seen], budget: Budget) -> None:
        """`z` belongs to the sets' own points."""
        self._functions, self._z, self._sets, self._budget = functions, z, list(sets), budget
        self._met: list[tuple[int, Floats]] = []
        # One linear programme then settles the objective, which so rests on no narrowing.
        self._for_objective = list(sets) if self._is_linear(OBJECTIVE) else self._sets
        if len(criteria := self._exposed()) > _FEW or not all(map(self._is_linear, criteria)):
            used = functions.pattern.sum(axis=0)
            for i, (ties, effect) in enumerate(sets):
                narrow, met = ties.narrowed(used @ abs(effect) > 0, budget)
                self._sets[i] = Seen(narrow, effect)
                self._met += [(i, point) for point in met]

    def worst_objective(self, for_proof: bool) -> Worst:
        """Unless `for_proof`, an objective that is nonlinear in the ties gets a local search alone."""
        return self._worst(OBJECTIVE, self._for_objective, for_proof)

    def worst_rows(self, for_proof: bool) -> Iterator[Worst]:
        """The worst tie for each limit that ties can move a row towards."""
        return (self._worst(one, self._sets, for_proof) for one in self._exposed() if one.which)

    def _moving_in(self, sets: Sequence[Seen]) -> Flags:
        return sum((abs(effect) @ ties.is_open for ties, effect in sets), 0 * self._z) > 0

    def _exposed(self) -> list[Criterion]:
        functions = self._functions
        lower, upper = np.r_[-np.inf, functions.row_lower], np.r_[0.0, functions.row_upper]
        return [
            Criterion(which, sign)
            for which in np.flatnonzero(functions.pattern @ self._moving_in(self._sets)).tolist()
            for sign, limit in ((1.0, upper[which]), (-1.0, lower[which]))
            if math.isfinite(limit)
        ]

    def _is_linear(self, criterion: Criterion) -> bool:
        return self._functions.is_linear_in(np.flatnonzero(self._moving_in(self._sets)), criterion.which)

    def _worst(self, criterion: Criterion, sets: Sequence[Seen], for_proof: bool) -> Worst:
        functions, z, budget, moving = self._functions, self._z, self._budget, self._moving_in(sets)
        value = criterion.sign * functions.value(z, criterion.which)
        here = Worst(criterion, value, [ties.point for ties, _ in sets], z, True)
        if not (functions.pattern[[criterion.which]] @ moving).any():
            return here
        if not self._is_linear(criterion):
            found = climbed(functions, here, sets, self._met, budget)
            found = proved(functions, z, found, sets, budget) if for_proof else found
        else:
            gradient = criterion.sign * functions.gradient(z, criterion.which)
            ends = [ties.furthest(gradient @ effect, budget) for ties, effect in sets]
            there = z_at(z, sets, points := [end.point for end in ends])
            is_unbounded = any(end.is_unbounded for end in ends)
            value = math.inf if is_unbounded else criterion.sign * functions.value(there, criterion.which)
            found = Worst(criterion, value, points, there, is_unbounded or all(end.is_proved for end in ends))
        tolerance = FEASIBILITY * np.abs(functions.gradient(z, criterion.which)) @ (np.abs(z) * moving)
        return here._replace(is_proved=found.is_proved) if found.value <= here.value + tolerance else found

"""The followers' ties that are worst for the leader's objective, and for each of its rows."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from blsolvers.backends.highs import TOLERANCE
from blsolvers.problem import Budget, Flags, Floats
from blsolvers.worst_case.curved import climbed, proved
from blsolvers.worst_case.stakes import Aim, Seen, Stakes, Worst, z_at

OBJECTIVE = Aim(0, 1.0)
_FEW = 2  # aims, which cost no more than finding out what can move


class Examination:
    def __init__(self, stakes: Stakes, z: Floats, sets: Sequence[Seen], budget: Budget) -> None:
        """`z` belongs to the sets' own points."""
        self._stakes, self._z, self._sets, self._budget = stakes, z, list(sets), budget
        self._met: list[tuple[int, Floats]] = []
        # One linear programme then settles the objective, which so rests on no narrowing.
        self._for_objective = list(sets) if self._is_linear(OBJECTIVE) else self._sets
        if len(aims := self._exposed()) > _FEW or not all(map(self._is_linear, aims)):
            used = stakes.pattern.sum(axis=0)
            for i, (ties, effect) in enumerate(sets):
                narrow, met = ties.narrowed(used @ abs(effect) > 0, budget)
                self._sets[i] = Seen(narrow, effect)
                self._met += [(i, point) for point in met]

    def worst_objective(self, for_proof: bool) -> Worst:
        """Unless `for_proof`, an objective that is nonlinear in the ties gets a local search alone."""
        return self._worst(OBJECTIVE, self._for_objective, for_proof)

    def worst_rows(self, for_proof: bool) -> Iterator[Worst]:
        """Of each limit that ties can move a row towards."""
        return (self._worst(aim, self._sets, for_proof) for aim in self._exposed() if aim.which)

    def _moving_in(self, sets: Sequence[Seen]) -> Flags:
        return sum((abs(effect) @ ties.is_open for ties, effect in sets), 0 * self._z) > 0

    def _exposed(self) -> list[Aim]:
        stakes = self._stakes
        lower, upper = np.r_[-np.inf, stakes.row_lower], np.r_[0.0, stakes.row_upper]
        return [
            Aim(which, sign)
            for which in np.flatnonzero(stakes.pattern @ self._moving_in(self._sets)).tolist()
            for sign, limit in ((1.0, upper[which]), (-1.0, lower[which]))
            if math.isfinite(limit)
        ]

    def _is_linear(self, aim: Aim) -> bool:
        return self._stakes.is_linear_in(np.flatnonzero(self._moving_in(self._sets)), aim.which)

    def _worst(self, aim: Aim, sets: Sequence[Seen], for_proof: bool) -> Worst:
        stakes, z, budget, moving = self._stakes, self._z, self._budget, self._moving_in(sets)
        here = Worst(aim, aim.sign * stakes.value(z, aim.which), [ties.point for ties, _ in sets], z, True)
        if not (stakes.pattern[[aim.which]] @ moving).any():
            return here
        if not self._is_linear(aim):
            found = climbed(stakes, here, sets, self._met, budget)
            found = proved(stakes, z, found, sets, budget) if for_proof else found
        else:
            slopes = aim.sign * stakes.slopes(z, aim.which)
            ends = [ties.furthest(slopes @ effect, budget) for ties, effect in sets]
            there = z_at(z, sets, points := [end.point for end in ends])
            is_limitless = any(end.is_limitless for end in ends)
            value = math.inf if is_limitless else aim.sign * stakes.value(there, aim.which)
            found = Worst(aim, value, points, there, is_limitless or all(end.is_proved for end in ends))
        blur = TOLERANCE * np.abs(stakes.slopes(z, aim.which)) @ np.where(moving, np.abs(z), 0.0)
        return here._replace(is_proved=found.is_proved) if found.value <= here.value + blur else found

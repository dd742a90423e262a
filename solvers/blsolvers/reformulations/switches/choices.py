"""The leader's choices, as flips of switches from the states that spend none of its budgets."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from blsolvers.problem import Flags, Floats
from blsolvers.problem.sharing import Shared
from blsolvers.problem.tolerances import EQUALITY


@dataclass(frozen=True, eq=False)
class Choices(Shared):
    """Flips are allowed if `flips @ uses <= limits`."""

    unflipped: Floats  # the switches' values
    uses: Floats  # by switch and row
    limits: Floats
    is_free: Flags

    @classmethod
    def of(cls, matrix: Floats, limits: Floats, box: tuple[Floats, Floats], usual: Floats) -> Self:
        """For the rows `matrix @ switches <= limits`. A switch that is in no budget starts as `usual`."""
        limits = limits + EQUALITY * np.abs(matrix).max(axis=1, initial=0.0) * (matrix % 1).any(axis=1)
        least, span = np.minimum(matrix, 0.0).sum(axis=1), np.abs(matrix).sum(axis=1)
        binds = limits < least + span
        share = ((limits - least) / np.maximum(span, EQUALITY))[binds]  # of its range, that a row allows
        matrix, limits = matrix[binds], limits[binds]
        unflipped = usual.copy()
        for i in np.argsort(-share, kind="stable").tolist():  # the tightest row has the last word
            if share[i] < 0.5 and np.count_nonzero(matrix[i]) > 1:
                unflipped = np.where(matrix[i] == 0, unflipped, matrix[i] < 0)
        unflipped = np.clip(unflipped, *box)
        uses = np.ascontiguousarray((matrix * (1 - 2 * unflipped)).T)
        return cls(unflipped, uses, limits - matrix @ unflipped, box[0] < box[1])

    @cached_property
    def spends(self) -> Floats:
        return np.maximum(self.uses, 0.0)

    @cached_property
    def refunds(self) -> Floats | None:
        """What flips give back to the rows, if any does."""
        return np.maximum(-self.uses, 0.0) if (self.uses < 0).any() else None

    def slack(self, flips: Flags) -> Floats:
        return self.limits - self.uses[flips].sum(axis=0)

    def allows(self, flips: Flags) -> bool:
        return bool((self.slack(flips) >= 0).all())

    def menders(self, flips: Flags, among: Flags) -> Flags:
        """One of these must flip too, for the broken row that has the fewest."""
        helps = (self.uses[:, self.slack(flips) < 0] < 0) & among[:, None]
        return helps[:, helps.sum(axis=0).argmin()]

    def completed(self, flips: Flags, among: Flags, rng: np.random.Generator) -> Flags | None:
        """With further flips that mend the rows, if they are readily found."""
        flips = flips.copy()
        while not self.allows(flips):
            if not (menders := np.flatnonzero(self.menders(flips, among & ~flips))).size:
                return None
            flips[rng.choice(menders)] = True
        return flips

    @cached_property
    def count(self) -> float:
        """No fewer than there are."""
        uses = np.sort(self.uses[self.is_free], axis=0).cumsum(axis=0)
        fits = np.flatnonzero((uses <= self.limits).all(axis=1))
        choices = sum(math.comb(len(uses), size) for size in range(fits.max(initial=-1) + 2))
        return float(min(choices, 10**300))

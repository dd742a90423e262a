"""The general search's population, and how it breeds."""

import numpy as np

from blsolvers.heuristics.deblp import cross, halfway_back, mutate
from blsolvers.problem import Floats, Outcome, rank
from blsolvers.problem.region import Region

_NOTABLE_GAIN = 10  # in tolerances
_SAME_PLACE = 1e-4  # of the box's width


class Population:
    def __init__(self, region: Region, members: list[Outcome], precision: float = 1e-6) -> None:
        self._region, self.members, self._precision = region, members, precision
        self._spread = 0.0
        self._measure_spread()

    @property
    def best(self) -> Outcome:
        return min(self.members, key=rank)

    def by_rank(self) -> list[int]:
        return sorted(range(len(self.members)), key=lambda i: self.members[i].rank)

    def _measure_spread(self) -> None:
        values = [member.objective for member in self.members if member.responded]
        self._spread = float(np.median(values) - min(values)) if values else 0.0

    @property
    def tolerance(self) -> float:
        """The least gain worth having. A constant in the objective does not inflate it."""
        size = abs(self.best.objective) if self.best.responded else 0.0
        return self._precision * min(self._spread, max(size, 1e-3 * self._spread)) + 1e-12 * size

    def clearly_beats(self, first: Outcome, second: Outcome) -> bool:
        if first.feasible and second.feasible:
            return first.objective < second.objective - _NOTABLE_GAIN * self.tolerance
        return first.rank < (second.rank[0], 0.5 * second.rank[1])

    def child(self, i: int, rng: np.random.Generator) -> Floats:
        """A trial vector for member i, built on one of the best members or on any."""
        points = np.array([member.x for member in self.members])
        bases = self.by_rank()[: len(points) // 4 if rng.random() < 0.6 else None]
        mutant = mutate(points[rng.choice(bases)], points, i, rng.uniform(0.4, 1.0), rng)
        child = cross(points[i], mutant, rng.choice([0.3, 0.9]), rng)
        if rng.random() < 0.5:  # otherwise it will be clipped: optima are often on a bound
            child = halfway_back(child, points[i], self._region.lower, self._region.upper)
        return child

    def offer(self, i: int, outcome: Outcome) -> None:
        """Replace member i if `outcome` is better. A twin stands in for it, so no optimum is held twice."""
        reach = np.where(self._region.width > 0, _SAME_PLACE * self._region.width, np.inf)
        i = next((j for j, one in enumerate(self.members) if (abs(one.x - outcome.x) <= reach).all()), i)
        displaced = self.members[i]
        if outcome.rank < displaced.rank:
            self.members[i] = outcome
            worst = self.by_rank()[-1]
            if displaced.trusted and not outcome.trusted and displaced.rank < self.members[worst].rank:
                self.members[worst] = displaced  # the newcomer may yet fall to a multistart
        if self._spread == 0:
            self._measure_spread()

    def revise(self, member: Outcome, tested: Outcome) -> None:
        self.members[self.members.index(member)] = tested

"""The bounds that the default search asks for on a quadratic problem."""

import numpy as np

from blsolvers.problem import Floats, Problem
from blsolvers.problem.tasks import GAP, NO_BOUND, Branch, Outcome, Relax, Steps
from blsolvers.search.population import Population

_SECOND_TRY = 4  # times the nodes of the first


class Bounder:
    def __init__(self, problem: Problem, gap: float = GAP, second_try: int = _SECOND_TRY) -> None:
        self.are_offered, self._gap = problem.is_quadratic, gap
        self._bound, self._tries = NO_BOUND, [1, second_try]

    @property
    def has_bound(self) -> bool:
        return bool(np.isfinite(self._bound.value))

    def is_met_by(self, best: Outcome) -> bool:
        return best.feasible and self._bound.is_met_by(best.objective, self._gap)

    def relax(self, fallback: Floats) -> Steps[Outcome]:
        (relaxed,) = yield [Relax(fallback)]
        self._bound = max(self._bound, relaxed.bound)
        return relaxed

    def branch(self, population: Population, rng: np.random.Generator) -> Steps[None]:
        """Twice at most. A point that it finds joins the population."""
        if not self.are_offered or not self._tries or self.is_met_by(best := population.best):
            return
        starts, seed = (best.answers,) * best.feasible, int(rng.integers(2**32))
        (branched,) = yield [Branch(best.x, starts, seed, self._gap, self._tries.pop(0))]
        self._bound = max(self._bound, branched.bound)
        population.offer(population.by_rank()[-1], branched)

"""The bounds that the default search asks for on a quadratic or mixed-integer linear problem."""

import math
from collections.abc import Sequence

import numpy as np

from blsolvers.heuristics.population import Population
from blsolvers.problem import Floats, Problem
from blsolvers.problem.tasks import NO_BOUND, Branch, Evaluate, Outcome, Relax, Steps, rank
from blsolvers.problem.tolerances import GAP, MARGIN

_TRIES, _MIXED_INTEGER_TRIES = (1, 4), (1, 4, 32)  # times the nodes that are cheap
_PESSIMISTIC_GAP = 10 * MARGIN  # the bound is the optimistic leader's, and a step off the ties has its price


class Bounder:
    def __init__(self, problem: Problem, gap: float = GAP, tries: Sequence[float] | None = None) -> None:
        self.are_offered = problem.is_quadratic or problem.is_mixed_integer_linear
        usual = _MIXED_INTEGER_TRIES if problem.is_mixed_integer_linear else _TRIES
        gap = max(gap, _PESSIMISTIC_GAP * problem.is_pessimistic)
        self._gap, self._bound, self._tries = gap, NO_BOUND, tries or usual
        self._relaxed: Outcome | None = None
        self.has_opened, self._trees = False, 0

    @property
    def has_bound(self) -> bool:
        return bool(np.isfinite(self._bound.value))

    @property
    def awaits_second_tree(self) -> bool:
        return self.has_opened and self._trees < min(2, len(self._tries))

    def is_met_by(self, best: Outcome) -> bool:
        """Whether there is no more to find: nothing is better, or else nothing is feasible."""
        bound = self._bound
        if not best.feasible:
            return bound.value == math.inf
        return bound.is_met_by(best.objective, self._gap) or (
            bound.is_approached and not bound.is_refuted_by(best.objective)
        )

    def withdraw(self) -> None:
        """A point has refuted a tree, so no other is believed."""
        self._bound, self._trees = NO_BOUND, len(self._tries)

    def opening(self, x: Floats, known: Outcome | None, rng: np.random.Generator) -> Steps[Outcome]:
        """The relaxation's point, x if nothing is feasible yet, and a first tree. The best of them."""
        self.has_opened = True
        best = min(filter(None, [known, (yield from self.relax(x))]), key=rank)
        if not best.feasible:
            best = min(best, *(yield [Evaluate(x)]), key=rank)
        return min(best, (yield from self._branched(best, rng)) or best, key=rank)

    def relax(self, fallback: Floats) -> Steps[Outcome]:
        if self._relaxed is None:
            (self._relaxed,) = yield [Relax(fallback)]
            self._bound = self._bound.higher(self._relaxed.bound)
        return self._relaxed

    def branch(self, population: Population, rng: np.random.Generator) -> Steps[None]:
        """While tries are left. A point that it finds joins the population."""
        if branched := (yield from self._branched(population.best, rng)):
            population.offer(population.by_rank()[-1], branched)

    def _branched(self, best: Outcome, rng: np.random.Generator) -> Steps[Outcome | None]:
        if not self.are_offered or self._trees == len(self._tries) or self.is_met_by(best):
            return None
        patience, self._trees = self._tries[self._trees], self._trees + 1
        starts, seed = (best.responses,) * best.feasible, int(rng.integers(2**32))
        (branched,) = yield [Branch(best.x, starts, seed, self._gap, patience)]
        self._bound = self._bound.higher(branched.bound)
        return branched

"""The default search where the leader's variables lack bounds: in a window that grows."""

import numpy as np

from blsolvers.exact.design_tree import DesignTree
from blsolvers.exact.refutation import refutation
from blsolvers.heuristics.bounds import Bounder
from blsolvers.heuristics.evolution import DefaultSearch
from blsolvers.heuristics.opening import from_doing_nothing
from blsolvers.problem import Problem
from blsolvers.problem.region import Region
from blsolvers.problem.tasks import Escape, Outcome, Steps, rank

_FIRST_REACH, _GROWTH = 10.0, 100.0
_LEAST_REACH, _MOST_REACH = 1e5, 1e7  # the first is always searched; beyond the second, only gains lead
_LAST_REACH = 1e27
_MOST_WORK_FOR_A_POPULATION = 5e5  # as `Problem.work` counts it
_WORK_FOR_A_TREE = 4e6


class WindowSearch:
    """With bounds on all variables, it is the default search and no more."""

    def __init__(self, problem: Problem, rng: np.random.Generator, bounds: Bounder | None = None) -> None:
        self._problem, self._rng, self._bounds = problem, rng, bounds or Bounder(problem)
        self.region = Region(problem, _FIRST_REACH)  # the latest
        self.is_still_gaining = False  # at its edge
        self.tree = None if problem.bounded is None else DesignTree(problem)

    def steps(self, known: Outcome | None = None) -> Steps[None]:
        """Where it ends on a tree's word, plain trials test that word. If they refute it, it goes on."""
        best = yield from self._search(known)
        if best is not None and (self._bounds.is_met_by(best) or (self.tree and self.tree.is_finished)):
            rival = yield from refutation(self._problem, best, self._rng)
            if self.tree is None and rival is not None and not self._bounds.is_met_by(rival):
                self._bounds.withdraw()
                yield from self._search(rival)

    def _search(self, known: Outcome | None) -> Steps[Outcome | None]:
        """The best point, if there was any to try."""
        problem = self._problem
        if problem.is_mixed_integer_linear and not self._bounds.has_opened:
            known = yield from self._bounds.opening(
                np.clip(0.0, problem.lower, problem.upper), known, self._rng
            )
            if self._bounds.is_met_by(known):
                return known
        if problem.work:
            known = yield from from_doing_nothing(problem, self.region, known, self._rng)
            if self.tree is not None:
                known = yield from self.tree.steps(known, _WORK_FOR_A_TREE / problem.work)
            if self.tree is not None or not self.region.width.any() or (self.region.switch >= 0).any():
                return known
            if problem.work > _MOST_WORK_FOR_A_POPULATION and not self.region.is_window:
                return known
        before = known
        reach = max(_FIRST_REACH, 2 * self.region.reach_of(known.x) if known else 0)
        self.region = Region(problem, reach) if reach > _FIRST_REACH else self.region
        while True:
            search = DefaultSearch(problem, self.region, self._bounds, self._rng, before)
            best = yield from search.steps(may_give_up=self.region.is_window and reach < _MOST_REACH)
            if not self.region.is_window or (best and self._bounds.is_met_by(best)):
                return best
            has_gained = best is not None and best.feasible and search.has_gained
            self.is_still_gaining = has_gained and best is not None and self.region.is_at_edge(best.x)
            if not has_gained and reach >= (_LEAST_REACH if best and best.feasible else _MOST_REACH):
                return best
            if self.is_still_gaining and best and before and before.feasible:
                seed = int(self._rng.integers(2**32))
                (further,) = yield [Escape(best.x, (best.responses, before.responses), before.x, seed)]
                best = min(best, further, key=rank)
            reach, before = max(_GROWTH * reach, 10 * self.region.reach_of(best.x) if best else 0), best
            if reach > _LAST_REACH:
                return best
            self.region = Region(problem, reach)

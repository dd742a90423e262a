"""The state of a solve: its incumbent, dual bound, gap and statistics. Nothing else keeps a copy."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from blsolvers.problem import Effort, Outcome, Problem, Termination, rank
from blsolvers.problem.batch import in_bulk
from blsolvers.problem.bounds import NO_BOUND, DualBound
from blsolvers.problem.budget import StoppedBy
from blsolvers.problem.region import Region
from blsolvers.problem.tolerances import FEASIBILITY, GAP, LOOSE

_LEADING = 3
_FALLBACK_MARGINS = (1e-5, 1e-3, 1e-1)


@dataclass
class Statistics:
    calls: int = 0
    seconds: float = 0.0
    improvements: int = 0  # of the incumbent
    follower_solves: int = 0
    nodes: int = 0  # of its trees


class Snapshot(NamedTuple):
    """How a solve is going, and the steps that found its objective and its bound."""

    runs: int
    objective: float = math.inf
    bound: DualBound = NO_BOUND
    found_by: str = ""
    bounded_by: str = ""
    nodes: int = 0


@dataclass(eq=False)
class SolveState:
    """The state follows the outcomes in order, so an algorithm may read it and still replay exactly."""

    problem: Problem
    rng: np.random.Generator
    gap: float = GAP  # that counts as closed
    runs: int = 0
    nodes: int = 0
    stopped_by: StoppedBy = StoppedBy.CONVERGED
    shortlist: list[Outcome] = field(default_factory=list)  # feasible, the trusted first, then best first
    trust: Effort = Effort.MULTISTART  # what a point must have withstood; more, once such a point has fallen
    history: list[tuple[int, float]] = field(default_factory=list)  # runs made, best trusted objective
    nearest: Outcome | None = None  # to being feasible, of the points that are not
    baseline: Outcome | None = None  # of doing nothing
    obvious: list[Outcome] = field(default_factory=list)  # that, and the other points that were tried first
    ray: Outcome | None = None  # a point on one along which the leader gains without end
    is_still_gaining: bool = False  # at the edge of the region
    bound: DualBound = NO_BOUND
    tree: tuple[str, Termination] | None = None  # the latest step that sought a bound, and how it ended
    statuses: Counter[Termination] = field(default_factory=Counter)  # of the trials
    statistics: defaultdict[str, Statistics] = field(default_factory=lambda: defaultdict(Statistics))
    calls: Counter[Any] = field(default_factory=Counter)  # by algorithm
    memory: dict[Any, Any] = field(default_factory=dict)  # by algorithm, whatever it keeps between calls
    retired: set[str] = field(default_factory=set)  # steps that have no more to give

    def __post_init__(self) -> None:
        self.region = Region(self.problem)  # where variables lack bounds, a window that may grow
        self._finders: dict[bytes, str] = {}  # the steps, by the shortlist's points
        self._bounders: list[str] = []  # the steps that have raised the bound

    @property
    def best(self) -> Outcome | None:
        """The best feasible point, trusted or not; or else the nearest to one."""
        return min(self.shortlist, key=rank, default=self.nearest)

    @property
    def start(self) -> Outcome:
        """`best`, or a point that has not been evaluated if there is none."""
        return self.best or Outcome(self.region.rounded(0 * self.region.width), Termination.UNASKED)

    @property
    def is_closed(self) -> bool:
        """Whether nothing is better than the incumbent by more than the gap, or nothing is feasible."""
        if not self.shortlist:
            return self.bound.value == math.inf
        return self.bound.is_approached or self.bound.is_met_by(self.start.objective, self.gap)

    @property
    def is_bound_withdrawn(self) -> bool:
        return self.tree is not None and self.tree[1] is Termination.REFUTED

    @property
    def needed(self) -> Effort:
        """What the best point must withstand: the most, if it meets or beats the bound."""
        is_decisive = self.is_closed or self.bound.is_refuted_by(self.start.cutoff)
        return Effort.FINAL if is_decisive else self.trust

    def new_seed(self) -> int:
        return int(self.rng.integers(2**32))

    def add(self, outcome: Outcome, step: str) -> None:
        self.runs += outcome.runs
        self.nodes += outcome.nodes
        self.statistics[step].follower_solves += outcome.runs
        self.statistics[step].nodes += outcome.nodes
        if outcome.tree is not None:
            self.tree = (step, outcome.tree)
        if outcome.status is not Termination.UNASKED:
            self.statuses[outcome.status] += 1
            self._add_point(outcome, step)
        self.raise_bound(outcome.bound, step)

    def raise_bound(self, bound: DualBound, step: str) -> None:
        if step not in self.retired and (higher := self.bound.higher(bound)) != self.bound:
            self.bound, self._bounders = higher, [*(one for one in self._bounders if one != step), step]
        # A nonconvex follower may have missed its best response, until it has had the hardest test.
        may_miss = any(one.needs_restarts for one in self.problem.followers)
        sure = (one.objective for one in self.shortlist if one.effort is Effort.FINAL or not may_miss)
        self.test_bound(min(sure, default=math.inf))

    def test_bound(self, objective: float) -> None:
        """A feasible point that beats the bound withdraws it, and no step behind it is believed again."""
        if self.bound.is_refuted_by(objective):
            self.retired.update(self._bounders)
            self.bound, self.tree = NO_BOUND, (self._bounders[-1], Termination.REFUTED)

    def reopen(self) -> list[Outcome]:
        """Once the check has refuted a point: gives up the shortlist, to be tried again, and its effects."""
        doubtful, self.shortlist, self.history, self.trust = self.shortlist, [], [], Effort.FINAL
        if self.is_bound_withdrawn:
            self.retired, self.tree = set(), None
        return doubtful

    def fall_back_on(self, checked: Outcome, step: str) -> None:
        self.shortlist, self.history = [], []
        self._add_point(replace(checked, effort=Effort.FINAL), step)

    def snapshot(self) -> Snapshot:
        objective = self.history[-1][1] if self.history else math.inf
        finder = self._finders[self.shortlist[0].x.tobytes()] if self.shortlist else ""
        return Snapshot(self.runs, objective, self.bound, finder, "".join(self._bounders[-1:]), self.nodes)

    def _add_point(self, outcome: Outcome, step: str) -> None:
        if outcome.is_unbounded and outcome.trusted:
            self.ray = outcome
        if not outcome.feasible:
            self.nearest = min(self.nearest or outcome, outcome, key=rank)
        key = outcome.x.tobytes()
        # A harder test of the same vector overrules an easier one.
        kept = [old for old in self.shortlist if old.effort >= outcome.effort or old.x.tobytes() != key]
        if any(old.trusted and _is_refuted(old, outcome) for old in self.shortlist if old not in kept):
            self.trust = Effort.FINAL
        if outcome.feasible and not any(old.x.tobytes() == key and old.rank <= outcome.rank for old in kept):
            kept.append(outcome)
        self.shortlist = _thinned(sorted(kept, key=lambda old: (old.effort < self.trust, old.objective)))
        self._finders = {(x := one.x.tobytes()): self._finders.get(x, step) for one in self.shortlist}
        if self.shortlist and (incumbent := self.shortlist[0]).effort >= self.trust:
            while self.history and self.history[-1][1] < incumbent.objective:  # refuted since
                self.history.pop()
            if not self.history or incumbent.objective < self.history[-1][1]:
                self.history.append((self.runs, incumbent.objective))
                self.statistics[self._finders[incumbent.x.tobytes()]].improvements += 1


def _is_refuted(old: Outcome, new: Outcome) -> bool:
    cutoff = old.objective + _FALLBACK_MARGINS[0] * abs(old.objective) + FEASIBILITY
    return not new.feasible or new.objective > cutoff


def _is_moderate(outcome: Outcome) -> bool:
    vectors = (outcome.x, *(response.y for response in in_bulk(outcome.responses)))
    return all(np.abs(vector).max(initial=0.0) < LOOSE for vector in vectors)


def _thinned(ranked: list[Outcome]) -> list[Outcome]:
    """The best few, the best refined and moderate ones, and some clearly worse: like points fail together."""
    refined = [one for one in ranked if not any(response.is_rough for response in in_bulk(one.responses))]
    moderate = islice(filter(_is_moderate, ranked), 1)
    kept = [*ranked[:_LEADING], *sorted(ranked, key=rank)[:1], *refined[:1], *moderate]
    for margin in _FALLBACK_MARGINS if ranked else ():
        cutoff = ranked[0].objective + margin * abs(ranked[0].objective)
        kept += [outcome for outcome in ranked if outcome.objective > cutoff][:1]
    return [outcome for outcome in ranked if outcome in kept]

"""What a search has found so far."""

import math
from collections import Counter
from dataclasses import dataclass, field, replace
from itertools import islice

import numpy as np

from blsolvers.problem import Termination
from blsolvers.problem.budget import StoppedBy
from blsolvers.problem.infinity import LOOSE
from blsolvers.problem.tasks import NO_BOUND, DualBound, Effort, Outcome, rank

_LEADING = 3
_FALLBACK_MARGINS = (1e-5, 1e-3, 1e-1)


@dataclass
class Record:
    runs: int = 0
    statuses: Counter[Termination] = field(default_factory=Counter)
    shortlist: list[Outcome] = field(default_factory=list)  # feasible, the trusted first, then best first
    history: list[tuple[int, float]] = field(default_factory=list)  # runs made, best trusted objective
    stopped_by: StoppedBy = StoppedBy.CONVERGED
    seconds_per_run: float = 0.0  # in the quickest batch
    worker_failure: str = ""
    limitless: Outcome | None = None  # a point on a ray along which the leader gains without end
    trust: Effort = Effort.MULTISTART  # what a point must have withstood; more, once such a point has fallen
    left_journal: bool = False  # the search asked for other tasks than were recorded
    highest_bound: DualBound = NO_BOUND
    first: Outcome | None = None  # of those that were answered in full, without its warm starts

    @property
    def met_no_limit(self) -> bool:
        return self.limitless is not None

    @property
    def bound(self) -> DualBound:
        """None stands once a point has beaten one."""
        is_refuted = any(self.highest_bound.is_refuted_by(one.objective) for one in self.shortlist)
        return NO_BOUND if is_refuted else self.highest_bound

    def add(self, outcome: Outcome) -> None:
        self.runs += outcome.runs
        self.highest_bound = self.highest_bound.higher(outcome.bound)
        if outcome.status is Termination.UNASKED:
            return
        self.statuses[outcome.status] += 1
        if self.first is None and outcome.responded and outcome.responses:
            self.first = replace(
                outcome, responses=tuple(replace(one, state={}) for one in outcome.responses)
            )
        if outcome.is_unbounded and outcome.trusted:
            self.limitless = outcome
        key = outcome.x.tobytes()
        # A harder test of the same vector overrules an easier one.
        kept = [old for old in self.shortlist if old.effort >= outcome.effort or old.x.tobytes() != key]
        if any(old.trusted and _is_refuted(old, outcome) for old in self.shortlist if old not in kept):
            self.trust = Effort.FINAL
        if outcome.feasible and not any(
            old.x.tobytes() == key and rank(old) <= rank(outcome) for old in kept
        ):
            kept.append(outcome)
        self.shortlist = _thinned(sorted(kept, key=lambda old: (old.effort < self.trust, old.objective)))
        if self.shortlist and (best := self.shortlist[0]).effort >= self.trust:
            self.note_best(best.objective)

    def as_if(self, runs: int, objective: float, bound: DualBound) -> "Record":
        """A copy with what an unfinished task has come to, for showing."""
        is_best = objective < (self.history[-1][1] if self.history else math.inf)
        history = [*self.history, (self.runs + runs, objective)] if is_best else self.history
        return replace(
            self, runs=self.runs + runs, history=history, highest_bound=max(self.highest_bound, bound)
        )

    def note_best(self, objective: float) -> None:
        """Values below `objective` have been refuted, and leave the history."""
        while self.history and self.history[-1][1] < objective:
            self.history.pop()
        if not self.history or objective < self.history[-1][1]:
            self.history.append((self.runs, objective))


def _is_refuted(old: Outcome, new: Outcome) -> bool:
    cutoff = old.objective + _FALLBACK_MARGINS[0] * abs(old.objective) + 1e-9
    return not new.feasible or new.objective > cutoff


def _is_moderate(outcome: Outcome) -> bool:
    vectors = (outcome.x, *(response.y for response in outcome.responses))
    return all(np.abs(vector).max(initial=0.0) < LOOSE for vector in vectors)


def _thinned(ranked: list[Outcome]) -> list[Outcome]:
    """The best few, the best refined and moderate ones, and some clearly worse: like points fail together."""
    refined = [one for one in ranked if not any(response.is_rough for response in one.responses)]
    kept = [*ranked[:_LEADING], *refined[:1], *islice(filter(_is_moderate, ranked), 1)]
    for margin in _FALLBACK_MARGINS if ranked else ():
        cutoff = ranked[0].objective + margin * abs(ranked[0].objective)
        kept += [outcome for outcome in ranked if outcome.objective > cutoff][:1]
    return [outcome for outcome in ranked if outcome in kept]

"""SCIP's bound, held against points that real follower solves confirm."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from blsolvers.backends.scip import Ending, Settings, branch_and_bound
from blsolvers.exact.even_powers import reduce_even_power
from blsolvers.exact.scip_model import GAP, ScipModel
from blsolvers.exact.units import measure
from blsolvers.problem import Budget, OutOfTime
from blsolvers.problem.budget import StoppedBy
from blsolvers.problem.tasks import Effort, Escape, Outcome, Polish, Steps, Try
from blsolvers.runtime.run import Run
from blsolvers.single_level.kkt import Proposal

_SEARCH_RUNS = 100  # for each follower
_SEARCH_SHARE = 0.25  # of the time, and of the runs
_GRACE_SECONDS = 0.7  # to confirm SCIP's point after the time limit or Ctrl-C


class _Attempt(NamedTuple):
    feasibility: float
    sharpness: float
    presolve: bool


_FIRST = _Attempt(1e-8, 1.0, True)
_SHARPER = (_Attempt(1e-9, 1.0, True), _Attempt(1e-8, 1e3, True), _Attempt(1e-8, 1e6, True))
_SECOND_OPINION = _Attempt(1e-6, 1.0, False)


class Doubt(Enum):
    """Why SCIP gave no bound that can be used."""

    UNBOUNDED = auto()
    REFUTED = auto()  # a confirmed point beats it, or a second run disagrees
    OUT_OF_RANGE = auto()
    FAILED = auto()


@dataclass
class Proof:
    bound: float = -math.inf  # +inf if no point is feasible
    doubt: Doubt | None = None
    least_size: float = 1.0  # an objective nearer to 0 than this counts as this large

    def tolerance(self, objective: float) -> float:
        return GAP * max(abs(objective), self.least_size)

    def meets(self, objective: float) -> bool:
        return abs(objective - self.bound) <= self.tolerance(objective)

    def test_against(self, objective: float) -> None:
        if objective < self.bound - self.tolerance(objective):
            self.withdraw(Doubt.REFUTED)

    def withdraw(self, doubt: Doubt) -> None:
        self.bound, self.doubt = -math.inf, doubt


@dataclass
class Prover:
    """Its points, counts and reason for stopping gather in `run.record`. A run of SCIP counts as one."""

    run: Run
    seed: int
    proof: Proof = field(default_factory=Proof)

    def prove(self, search: Callable[[], Steps[None]]) -> Proof:
        """`search` gives the scale of things, a cut-off, and an opinion that owes nothing to SCIP."""
        try:
            self._scout(search())
            ending = first = self._attempt(_FIRST)
            if ending in (Ending.INFEASIBLE, Ending.UNBOUNDED, Ending.FAILED):
                ending = self._ask_again(ending)
            for attempt in _SHARPER:
                if ending is Ending.FINISHED and self.proof.doubt is None and not self._is_closed():
                    ending = self._attempt(attempt._replace(presolve=first is Ending.FINISHED))
            if self.proof.doubt is Doubt.UNBOUNDED and self._may_go_on():
                self.run.drive(search())  # which may confirm it
        except KeyboardInterrupt:
            self.run.record.stopped_by = StoppedBy.INTERRUPT
        if self._best is not None:
            self.proof.test_against(self._best.objective)
        return self.proof

    @property
    def _best(self) -> Outcome | None:
        return next((outcome for outcome in self.run.record.shortlist if outcome.answers), None)

    def _is_closed(self) -> bool:
        return self._best is not None and self.proof.meets(self._best.objective)

    def _scout(self, search: Steps[None]) -> None:
        run, now, followers = self.run, time.monotonic(), len(self.run.problem.followers)
        runs = min(_SEARCH_RUNS * followers, _SEARCH_SHARE * run.max_runs)
        if run.max_runs <= followers:  # too few for SCIP and a confirmation
            runs = run.max_runs
        kept = (1 - _SEARCH_SHARE) * (run.deadline - now) if math.isfinite(run.deadline) else 0.0
        replace(
            run, max_runs=runs, deadline=run.deadline - kept / 2, reserve=max(kept / 2, run.reserve)
        ).drive(search)
        if run.record.stopped_by is not StoppedBy.INTERRUPT:
            run.record.stopped_by = StoppedBy.CONVERGED

    def _ask_again(self, first: Ending | None) -> Ending | None:
        """These endings have no point to confirm, so a run without presolving must agree."""
        second = self._attempt(_SECOND_OPINION)
        if second is first is Ending.INFEASIBLE:
            if self.proof.doubt is None:
                self.proof.bound = math.inf
        elif second is Ending.UNBOUNDED or (first is Ending.UNBOUNDED and second in (Ending.FAILED, None)):
            self.proof.withdraw(Doubt.UNBOUNDED)
        elif second in (Ending.INFEASIBLE, Ending.FAILED):
            self.proof.withdraw(Doubt.FAILED)
        return second

    def _attempt(self, attempt: _Attempt) -> Ending | None:
        """None if the budget allows no further run."""
        run, record = self.run, self.run.record
        if not self._may_go_on():
            return None
        try:
            model = self._model(attempt)
        except OutOfTime:
            record.stopped_by = StoppedBy.TIME_LIMIT
            return None
        record.runs += 1
        found = branch_and_bound(
            model.formulation,
            self._settings(attempt, model.gap),
            run.search_deadline,
            lambda: run.on_progress and run.on_progress(record),
        )
        ending = found.ending
        if ending is Ending.FINISHED and model.has_reached_floor(found):
            ending = Ending.UNBOUNDED
        if not model.is_faithful:
            if attempt.sharpness == 1:
                self.proof.withdraw(Doubt.OUT_OF_RANGE)
        elif ending not in (Ending.INFEASIBLE, Ending.UNBOUNDED) and self.proof.doubt is None:
            self.proof.bound = max(self.proof.bound, model.bound(found))
        with np.errstate(all="ignore"):
            points = [model.point(solution) for solution in found.points]
        stop = {Ending.INTERRUPT: StoppedBy.INTERRUPT, Ending.TIME_LIMIT: StoppedBy.TIME_LIMIT}.get(ending)
        deadline = max(0.0 if stop else run.search_deadline, time.monotonic() + _GRACE_SECONDS)
        replace(run, deadline=deadline, reserve=0.0).drive(self._confirm(points, ending is Ending.UNBOUNDED))
        if stop and record.stopped_by is not StoppedBy.INTERRUPT:
            record.stopped_by = stop
        if self._best is not None:
            self.proof.test_against(self._best.objective)
        return ending

    def _may_go_on(self) -> bool:
        run, record = self.run, self.run.record
        if record.stopped_by is StoppedBy.CONVERGED:
            if run.max_runs - record.runs <= len(run.problem.followers):
                record.stopped_by = StoppedBy.MAX_SOLVES
            elif time.monotonic() >= run.search_deadline:
                record.stopped_by = StoppedBy.TIME_LIMIT
        return record.stopped_by is StoppedBy.CONVERGED and not record.met_no_limit

    def _model(self, attempt: _Attempt) -> ScipModel:
        problem = self.run.problem
        programs = [
            program if follower.shown_duals else reduce_even_power(program)
            for follower in problem.followers
            if (program := follower.program) is not None
        ]
        with np.errstate(all="ignore"):
            units = measure(problem, programs, self._best)
        self.proof.least_size = min(1.0, units.objective)
        budget = Budget(deadline=self.run.search_deadline)
        return ScipModel(problem, programs, units, attempt.sharpness, budget)

    def _settings(self, attempt: _Attempt, gap: float) -> Settings:
        settings = Settings(attempt.feasibility, gap, presolve=attempt.presolve, seed=self.seed)
        if self._best is None:
            return settings
        # The best point has the value 0, though SCIP may never find it. The cut-off is just above,
        # so that a bound which wrongly passes it comes to light.
        return replace(settings, enough=-gap, cutoff=1e-3 if attempt.presolve else math.inf)

    def _confirm(self, points: list[Proposal], are_far: bool) -> Steps[None]:
        if are_far and points and (near := self._best) is not None:
            yield [Escape(points[0].x, (points[0].answers, near.answers), near.x, self.seed)]
        for point in points:
            yield [Try(point.x, (point.answers,), Effort.FINAL, self.seed, defend=True)]
            # SCIP's point may lie a tolerance outside the feasible set, or short of a flat optimum.
            yield [Polish(point.x, (point.answers,), self.seed, roam=False)]
            if self._is_closed():
                return

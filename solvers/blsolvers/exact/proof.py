"""SCIP's bound, held against points that real follower solves confirm."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from blsolvers.backends.scip import Settings
from blsolvers.backends.second_opinion import cross_checked_tree
from blsolvers.exact.bounding import Branching
from blsolvers.exact.refutation import refutation
from blsolvers.problem import Budget, OutOfTime, Program, Termination
from blsolvers.problem.budget import StoppedBy
from blsolvers.problem.tasks import DualBound, Effort, Escape, Evaluate, Outcome, Polish, Steps
from blsolvers.problem.tolerances import GAP
from blsolvers.reformulations.even_powers import reduce_even_power
from blsolvers.reformulations.kkt import Proposal
from blsolvers.reformulations.qpcc.reformulation import Reformulation
from blsolvers.reformulations.scip_model import ScipModel
from blsolvers.reformulations.scip_units import Units, measure
from blsolvers.runtime.run import Run

Search = Callable[[Outcome | None], Steps[None]]  # from the best point that is known
_BRIEF_RUNS, _BRIEF_NODES = 100, 2000  # of a first try: the search's for each follower, and SCIP's
_BRIEF_SHARE, _SEARCH_SHARE = 0.25, 2 / 3  # of the time that is left, and of the runs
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


class Opinion(NamedTuple):
    """Of a solver other than SCIP, on the whole single-level model."""

    status: Termination
    bound: float
    points: list[Proposal]


@dataclass
class Proof:
    gap: float = GAP  # that counts as closed
    bound: float = -math.inf  # +inf if no point is feasible
    doubt: Doubt | None = None
    least_size: float = 1.0  # an objective nearer to 0 than this counts as this large

    def tolerance(self, objective: float) -> float:
        return GAP * max(abs(objective), self.least_size)

    def meets(self, objective: float) -> bool:
        return DualBound(self.bound, self.tolerance(objective)).is_met_by(objective, self.gap)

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
    _has_asked = False  # a solver, beyond the search's own trees, which the search tests itself

    def prove(
        self, search: Search, outside: Callable[[Outcome | None, Budget], Opinion] | None = None
    ) -> Proof:
        """`search` gives the scale of things, a cut-off, and an opinion that owes nothing to SCIP."""
        try:
            is_quadratic = self.run.problem.is_quadratic
            self._scout(search, is_brief=not is_quadratic)
            if outside is not None:
                self._ask(outside)
                if self.proof.bound == -math.inf and self._may_go_on():
                    self.run.drive(search(self._best))  # which is then all that there is
            elif is_quadratic:
                self._by_parts()
            if outside is None and not self._is_closed():
                self._as_a_whole(search, has_searched=is_quadratic)
            if self._has_asked and (self._is_closed() or self.proof.bound == math.inf):
                self._seek_refutation()
        except KeyboardInterrupt:
            self.run.record.stopped_by = StoppedBy.INTERRUPT
        if self._best is not None:
            self.proof.test_against(self._best.objective)
        return self.proof

    def _seek_refutation(self) -> None:
        """The limits may cut it short, which is no reason for the run to have stopped."""
        run, before = self.run, self.run.record.stopped_by
        run.drive(refutation(run.problem, self._best, np.random.default_rng(self.seed)))
        if run.record.stopped_by is not StoppedBy.INTERRUPT:
            run.record.stopped_by = before

    def _ask(self, outside: Callable[[Outcome | None, Budget], Opinion]) -> None:
        if not self._may_go_on():
            return
        self.run.record.runs += 1
        try:
            status, self.proof.bound, points = outside(self._best, Budget(deadline=self.run.search_deadline))
        except OutOfTime:
            status, points = Termination.TIME_LIMIT, []
        self._confirm(points, status)
        with np.errstate(all="ignore"):
            self.proof.least_size = min(1.0, self._units(self.run.problem.programs).objective)
        if status is Termination.INFEASIBLE:
            self._ask_again(status)

    def _by_parts(self) -> None:
        """On the form with the leader's products cancelled. It proves only bounds, not infeasibility."""
        run, record, reformulation = self.run, self.run.record, Reformulation(self.run.problem.lifted)
        while not self._has_met_bound() and self._may_go_on() and self._runs_to_spare > 0:
            best, budget = self._best, Budget(deadline=run.search_deadline)
            record.runs += 1
            try:
                with np.errstate(all="ignore"):
                    point = None
                    if best is not None:
                        point = reformulation.point(run.problem.lift(best.x, best.responses), best.responses)
                    asked = Branching(self.proof.gap, self.seed, tell=self._show)
                    found = reformulation.bounding(budget).branched(point, asked, budget)
            except OutOfTime:
                record.stopped_by = StoppedBy.TIME_LIMIT
                break
            record.highest_bound = max(record.highest_bound, found.bound)
            self._confirm([] if found.point is None else [reformulation.proposal(found.point)], found.status)
            if self._best is best:
                break
        self._has_met_bound()

    @property
    def _runs_to_spare(self) -> float:
        """Beyond those for one run of SCIP on the whole, and its confirmation."""
        return self.run.max_runs - self.run.record.runs - len(self.run.problem.followers) - 2

    def _has_met_bound(self) -> bool:
        """The record's, which becomes the proof's."""
        self.proof.bound, tolerance, _ = self.run.record.bound
        self.proof.least_size = min(1.0, tolerance / GAP) or 1.0
        return self._is_closed()

    def _show(self, bound: DualBound) -> None:
        if self.run.on_progress is not None:
            self.run.on_progress(self.run.record.as_if(0, math.inf, bound))

    def _as_a_whole(self, search: Search, has_searched: bool) -> None:
        status = None if has_searched else self._attempt(_FIRST, _BRIEF_NODES)
        if status is Termination.NODE_LIMIT and not self._is_closed():
            self._scout(search, is_brief=False)
            has_searched = True
        if has_searched and not self._is_closed():
            status = self._attempt(_FIRST)
        first = status
        if status in (Termination.INFEASIBLE, Termination.UNBOUNDED, Termination.FAILED):
            status = self._ask_again(status)
        for attempt in _SHARPER:
            if status is Termination.SOLVED and self.proof.doubt is None and not self._is_closed():
                status = self._attempt(attempt._replace(presolve=first is Termination.SOLVED))
        if self.proof.doubt is Doubt.UNBOUNDED and self._may_go_on():
            self.run.drive(search(None))  # which may confirm it
        elif self.proof.doubt is not None and not has_searched and self._may_go_on():
            self.run.drive(search(self._best))  # its point is all that the user will get

    @property
    def _best(self) -> Outcome | None:
        return next((outcome for outcome in self.run.record.shortlist if outcome.responses), None)

    def _is_closed(self) -> bool:
        return self._best is not None and self.proof.meets(self._best.objective)

    def _scout(self, search: Search, is_brief: bool) -> None:
        run, now, followers = self.run, time.monotonic(), len(self.run.problem.followers)
        share, left = _BRIEF_SHARE if is_brief else _SEARCH_SHARE, run.max_runs - run.record.runs
        runs = min(_BRIEF_RUNS * followers if is_brief else math.inf, share * left, self._runs_to_spare)
        if left <= followers:  # too few for SCIP and a confirmation
            runs = left
        kept = (1 - share) * (run.deadline - now) if math.isfinite(run.deadline) else 0.0
        deadline, reserve = run.deadline - kept / 2, max(kept / 2, run.reserve)
        replace(run, max_runs=run.record.runs + runs, deadline=deadline, reserve=reserve).drive(
            search(self._best)
        )
        if run.record.stopped_by is not StoppedBy.INTERRUPT:
            run.record.stopped_by = StoppedBy.CONVERGED

    def _ask_again(self, first: Termination | None) -> Termination | None:
        """These endings have no point to confirm, so a run without presolving must agree."""
        second = self._attempt(_SECOND_OPINION)
        if second is first is Termination.INFEASIBLE:
            if self.proof.doubt is None:
                self.proof.bound = math.inf
        elif second is Termination.UNBOUNDED or (
            first is Termination.UNBOUNDED and second in (Termination.FAILED, None)
        ):
            self.proof.withdraw(Doubt.UNBOUNDED)
        elif second in (Termination.INFEASIBLE, Termination.FAILED):
            self.proof.withdraw(Doubt.FAILED)
        return second

    def _attempt(self, attempt: _Attempt, nodes: int = -1) -> Termination | None:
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
        found = cross_checked_tree(
            model.formulation,
            replace(self._settings(attempt, model), nodes=nodes),
            model.tolerance,
            run.search_deadline,
            lambda bound: self._show(DualBound(model.bound(bound), self.proof.tolerance(0.0))),
        )
        status = found.status
        if status is Termination.SOLVED and model.has_reached_floor(found):
            status = Termination.UNBOUNDED
        if not model.is_faithful:
            if attempt.sharpness == 1:
                self.proof.withdraw(Doubt.OUT_OF_RANGE)
        elif status not in (Termination.INFEASIBLE, Termination.UNBOUNDED) and self.proof.doubt is None:
            self.proof.bound = max(self.proof.bound, model.bound(found.bound))
        with np.errstate(all="ignore"):
            points = [model.point(solution) for solution in found.points]
        self._confirm(points, status)
        if self._best is not None:
            self.proof.test_against(self._best.objective)
        return status

    def _confirm(self, points: list[Proposal], status: Termination) -> None:
        run, record, self._has_asked = self.run, self.run.record, True
        stop = {Termination.INTERRUPT: StoppedBy.INTERRUPT, Termination.TIME_LIMIT: StoppedBy.TIME_LIMIT}.get(
            status
        )
        deadline = max(0.0 if stop else run.search_deadline, time.monotonic() + _GRACE_SECONDS)
        replace(run, deadline=deadline, reserve=0.0).drive(
            self._trials(points, status is Termination.UNBOUNDED)
        )
        if stop and record.stopped_by is not StoppedBy.INTERRUPT:
            record.stopped_by = stop

    def _may_go_on(self) -> bool:
        run, record = self.run, self.run.record
        if record.stopped_by is StoppedBy.CONVERGED:
            if run.max_runs - record.runs <= len(run.problem.followers):
                record.stopped_by = StoppedBy.MAX_SOLVES
            elif time.monotonic() >= run.search_deadline:
                record.stopped_by = StoppedBy.TIME_LIMIT
        return record.stopped_by is StoppedBy.CONVERGED and not record.met_no_limit

    def _model(self, attempt: _Attempt) -> ScipModel:
        problem = self.run.problem.lifted
        programs = [
            program if follower.shown_duals else reduce_even_power(program)
            for follower in problem.followers
            if (program := follower.program) is not None
        ]
        with np.errstate(all="ignore"):
            units = self._units(programs)
        self.proof.least_size = min(1.0, units.objective)
        budget = Budget(deadline=self.run.search_deadline)
        return ScipModel(problem, programs, units, attempt.sharpness, budget)

    def _units(self, programs: list[Program]) -> Units:
        problem, best = self.run.problem, self._best
        return measure(
            problem.lifted, programs, best and replace(best, x=problem.lift(best.x, best.responses))
        )

    def _settings(self, attempt: _Attempt, model: ScipModel) -> Settings:
        wider = 0.0 if self._best is None else (self.proof.gap - GAP) * abs(self._best.objective)
        gap = max(0.1 * model.tolerance, wider / model.unit)
        settings = Settings(attempt.feasibility, gap, presolve=attempt.presolve, seed=self.seed)
        if self._best is None:
            return settings
        # The best point has the value 0, though SCIP may never find it. The cut-off is just above,
        # so that a bound which wrongly passes it comes to light.
        return replace(settings, enough=-gap, cutoff=1e-3 if attempt.presolve else math.inf)

    def _trials(self, points: list[Proposal], are_far: bool) -> Steps[None]:
        if are_far and points and (near := self._best) is not None:
            yield [Escape(points[0].x, (points[0].responses, near.responses), near.x, self.seed)]
        for point in points:
            yield [Evaluate(point.x, (point.responses,), Effort.FINAL, self.seed, defend=True)]
            # SCIP's point may lie a tolerance outside the feasible set, or short of a flat optimum.
            yield [Polish(point.x, (point.responses,), self.seed, roam=False)]
            if self._is_closed():
                return

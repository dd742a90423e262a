"""Drives any plan: budgets, deadlines, interrupts, replay and progress are handled here, once."""

import math
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from itertools import takewhile

from blsolvers.problem import Budget, Effort, Evaluate, LowerLevel, Outcome, OutOfTime, Steps, Task
from blsolvers.problem.bounds import DualBound
from blsolvers.problem.budget import StoppedBy
from blsolvers.problem.interrupts import remembering_interrupts
from blsolvers.runtime.algorithm import Algorithm, Phase
from blsolvers.runtime.journal import Journal
from blsolvers.runtime.state import Snapshot, SolveState
from blsolvers.runtime.workers import Job, Workers, WorkersLost

RECALLED = "checkpoint"  # the step that is credited with a journal's outcomes once the plan has left it
_LEAST_SEARCH = 0.05  # of the time that is kept for the check


class _OutOfRuns(Exception):
    pass


@dataclass
class Run:
    lower: LowerLevel
    workers: Workers
    state: SolveState
    max_runs: float = math.inf
    deadline: float = math.inf
    reserve: float = 0.0  # seconds before the deadline that are kept for the check
    journal: Journal | None = None
    on_progress: Callable[[Snapshot], object] = lambda _: None
    keeps_unfinished: bool = False  # tasks in the journal, whose replay then takes another course
    cores: int = 1  # for a task that runs here
    worker_failure: str = ""
    _seconds_per_run: float = 0.0  # in the quickest batch of trials
    _started: float = field(default_factory=time.monotonic)
    _clock: float = field(default_factory=time.monotonic)  # up to which time has been credited to steps

    def follow(self, phases: Sequence[Phase], refutation: Algorithm) -> None:
        """A gap that a phase closes stays closed only if `refutation` fails. Otherwise the phase goes on."""
        state = self.state
        for phase in phases:
            state.gap = phase.gap
            while not state.is_closed and state.stopped_by is StoppedBy.CONVERGED and state.ray is None:
                self._within_share(phase)
                if not state.is_closed or state.stopped_by is StoppedBy.INTERRUPT:
                    break
                self._drive(refutation.call(state))
        if state.is_closed and state.stopped_by is not StoppedBy.INTERRUPT:
            state.stopped_by = StoppedBy.CONVERGED  # a limit cut short only a polish, or the refutation

    def _within_share(self, phase: Phase) -> None:
        state, followers = self.state, len(self.lower.problem.followers)
        if phase.share is None or (left := self.max_runs - state.runs) <= followers:
            self._drive(phase.steps(state))
            return
        limits = self.max_runs, self.deadline, self.reserve
        # A tree, its confirmation and a second opinion need so many runs.
        spare = left - followers - 2
        self.max_runs = state.runs + min(phase.most_runs * followers, phase.share * left, spare)
        kept = (1 - phase.share) * (self.deadline - time.monotonic()) if math.isfinite(self.deadline) else 0.0
        self.deadline, self.reserve = self.deadline - kept / 2, max(kept / 2, self.reserve)
        self._drive(phase.steps(state))
        self.max_runs, self.deadline, self.reserve = limits
        if state.stopped_by is StoppedBy.MAX_SOLVES or (state.stopped_by is StoppedBy.TIME_LIMIT and kept):
            state.stopped_by = StoppedBy.CONVERGED

    def _drive(self, steps: Steps[object]) -> None:
        state = self.state
        with closing(steps):
            try:
                with remembering_interrupts():
                    batch = next(steps)
                    while state.ray is None:
                        # A stopped search has yet to get these, and a checkpoint needs their responses.
                        outcomes: list[Outcome] = []
                        self._carry_out(batch, outcomes)
                        batch = steps.send(outcomes)
            except StopIteration:
                pass
            except _OutOfRuns:
                state.stopped_by = StoppedBy.MAX_SOLVES
            except OutOfTime:
                state.stopped_by = StoppedBy.TIME_LIMIT
            except KeyboardInterrupt:
                state.stopped_by = StoppedBy.INTERRUPT
            except WorkersLost as loss:
                state.stopped_by, self.worker_failure = StoppedBy.INTERRUPT, str(loss)
            if self.journal is not None:
                self.journal.save()  # while the search still holds the responses that it needs

    def _deadlines(self) -> tuple[float, float]:
        """The deadline, and the seconds before it in which only the followers are solved.

        The check solves each follower once more. With no point yet, its time is better spent on finding one.
        """
        kept = self.reserve and self.reserve + self.lower.runs_per_response * self._seconds_per_run
        soonest = min(self._started + _LEAST_SEARCH * self.reserve, self.deadline)  # for the obvious points
        last = max(self.deadline - kept, soonest)
        deadline, reserve = (last, 0.0) if self.state.shortlist else (self.deadline, kept)
        if time.monotonic() >= deadline:
            raise OutOfTime
        return deadline, reserve

    def _carry_out(self, batch: Sequence[Task], outcomes: list[Outcome]) -> None:
        batch = list(batch)
        while len(outcomes) < len(batch):
            jobs = self._affordable(batch[len(outcomes) :])
            if self.journal is not None and (so_far := self.journal.recall_unfinished(jobs[0].task)):
                batch[len(outcomes)] = self._resumed(batch[len(outcomes)], so_far)
                continue
            if self.journal is not None and self.journal.is_replaying:
                outcomes += self._replay(self.journal, jobs)
                continue
            started, before = time.monotonic(), self.state.runs
            with closing(self._outcomes(jobs, *self._deadlines())) as found:
                for task, *_ in jobs:
                    outcomes.append(outcome := self._credited(task, found))
                    if self.journal is not None:
                        self.journal.add(task, outcome)
                    self.on_progress(self.state.snapshot())
                    if len(outcomes) < len(batch):
                        self._deadlines()
            if self.state.runs > before and isinstance(jobs[0].task, Evaluate):
                pace = (time.monotonic() - started) / (self.state.runs - before)
                self._seconds_per_run = min(pace, self._seconds_per_run or pace)

    def _outcomes(self, jobs: list[Job], deadline: float, reserve: float) -> Generator[Outcome, None, None]:
        task, allowance, _ = jobs[0]
        if not task.runs_here:
            shares = self.lower.shares(task, self.workers.count) if len(jobs) == 1 else []
            if not shares:
                yield from self.workers.map([job._replace(reserve=reserve) for job in jobs], deadline)
                return
            task = self.lower.with_shares(
                task, list(self.workers.map([Job(one, 0) for one in shares], deadline))
            )

        def report(runs: int, objective: float, bound: DualBound, nodes: int) -> None:
            now = self.state.snapshot()._replace(runs=self.state.runs + runs, nodes=self.state.nodes + nodes)
            now = now._replace(objective=objective, found_by=task.step) if objective < now.objective else now
            now = now._replace(bound=bound, bounded_by=task.step) if bound > now.bound else now
            self.on_progress(now)

        budget = Budget(allowance, deadline, reserve, threads=self.cores, report=report)
        if self.journal is not None and self.keeps_unfinished:
            budget.keep = partial(self.journal.hold, task)
        yield task.carry_out(self.lower, budget)

    def _credited(self, task: Task, found: Iterator[Outcome]) -> Outcome:
        """A task that is cut short may raise its outcome so far."""
        try:
            return self._added(next(found), task.step)
        except (OutOfTime, KeyboardInterrupt) as stop:
            for so_far in stop.args:
                self.state.add(so_far, task.step)
                if self.journal is not None and self.keeps_unfinished:
                    self.journal.add(task, so_far, is_finished=False)
            raise
        finally:
            before, self._clock = self._clock, time.monotonic()
            self.state.statistics[task.step].seconds += self._clock - before

    def _added(self, outcome: Outcome, step: str) -> Outcome:
        self.state.add(outcome, step)
        self.lower.learn(outcome)
        return outcome

    def _replay(self, journal: Journal, jobs: list[Job]) -> Iterator[Outcome]:
        for job in jobs:
            if journal.is_unfinished(job.task):
                return
            if (outcome := journal.recall(job.task)) is None:
                # Another machine or release may search otherwise. What was found still counts.
                for other in journal.recall_the_rest():
                    self._recall(other, RECALLED)
                return
            yield self._added(outcome, job.task.step)

    def _resumed(self, task: Task, so_far: Outcome) -> Task:
        self._recall(so_far, task.step)
        return task.resumed(so_far, self.state.start)

    def _recall(self, outcome: Outcome, step: str) -> None:
        """With the confirmation of a point that a tree had only proposed."""
        self._added(outcome, step)
        if "proposal" in outcome.rest:
            (task,) = self.lower.ready(
                [Evaluate(outcome.rest["proposal"], effort=Effort.MULTISTART, is_proposal=True)]
            )
            self._added(task.carry_out(self.lower, Budget(deadline=self.deadline)), step)

    def _affordable(self, tasks: Sequence[Task]) -> list[Job]:
        """The leading ready tasks that cannot overspend together, or the first with what is left."""
        left, jobs = self.max_runs - self.state.runs, []
        if left < tasks[0].least_runs(self.lower):
            raise _OutOfRuns
        ready = self.lower.ready(list(takewhile(lambda task: not task.runs_here, tasks)) or tasks[:1])
        for task in ready:
            if (allowance := task.most_runs(self.lower)) > left:
                break
            jobs.append(Job(task, allowance))
            left -= allowance
        return jobs or [Job(ready[0], int(left))]

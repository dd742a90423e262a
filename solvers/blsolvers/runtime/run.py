"""Drives any search: budgets, deadlines, interrupts, replay and progress are handled here, once."""

import math
import time
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from functools import cached_property
from itertools import takewhile

from blsolvers.lower_level.integer import Memory
from blsolvers.problem import OutOfTime, Problem
from blsolvers.problem.budget import StoppedBy
from blsolvers.problem.interrupts import remembering_interrupts
from blsolvers.problem.tasks import DualBound, Outcome, Project, Steps, Task
from blsolvers.runtime.evaluator import grows_trees, most_runs
from blsolvers.runtime.journal import Journal
from blsolvers.runtime.state import Record
from blsolvers.runtime.workers import Job, Workers, WorkersLost


class _OutOfRuns(Exception):
    pass


@dataclass
class Run:
    problem: Problem
    workers: Workers
    max_runs: float = math.inf
    deadline: float = math.inf
    journal: Journal | None = None
    on_progress: Callable[[Record], object] | None = None
    record: Record = field(default_factory=Record)
    reserve: float = 0.0  # seconds before the deadline that are kept for the check
    # Of the batch under way. A search that is stopped has yet to get them, and will need their responses.
    _outcomes: list[Outcome] = field(default_factory=list, init=False)

    @cached_property
    def _memory(self) -> Memory:
        return Memory(self.problem)

    @cached_property
    def _trees(self) -> Workers:
        from blsolvers.runtime.trees import Trees  # it loads SCIP

        return Trees(self.problem, self._memory, self._show)

    def drive(self, search: Steps[object]) -> Record:
        with closing(search):
            try:
                with remembering_interrupts():
                    batch = next(search)
                    while not self.record.met_no_limit:
                        batch = search.send(self._keeping_partial_work(batch))
            except StopIteration:
                pass
            except _OutOfRuns:
                self.record.stopped_by = StoppedBy.MAX_SOLVES
            except OutOfTime:
                self.record.stopped_by = StoppedBy.TIME_LIMIT
            except KeyboardInterrupt:
                self.record.stopped_by = StoppedBy.INTERRUPT
            except WorkersLost as loss:
                self.record.stopped_by, self.record.worker_failure = StoppedBy.INTERRUPT, str(loss)
            if self.journal is not None:
                self.journal.save()  # while the search still holds the responses that it needs
        return self.record

    @property
    def search_deadline(self) -> float:
        """The check solves each follower once more, too."""
        solving = self.problem.runs_per_response * self.record.seconds_per_run if self.reserve else 0.0
        return self.deadline - self.reserve - solving

    @property
    def _deadline(self) -> float:
        """With no response yet, the time that was kept for checking one is better spent on finding one."""
        return self.search_deadline if self.record.shortlist else self.deadline

    def _require_time(self) -> None:
        if time.monotonic() >= self._deadline:
            raise OutOfTime

    def _keeping_partial_work(self, batch: Sequence[Task]) -> list[Outcome]:
        """A task that is cut short may raise its outcome so far, which stays out of the journal."""
        try:
            return self._carry_out(batch)
        except (OutOfTime, KeyboardInterrupt) as stop:
            if stop.args and isinstance(stop.args[0], Outcome):
                self.record.add(stop.args[0])
            raise

    def _carry_out(self, batch: Sequence[Task]) -> list[Outcome]:
        outcomes = self._outcomes = []
        while len(outcomes) < len(batch):
            jobs = self._affordable(self._ready(batch[len(outcomes) :]))
            if self.journal is not None and self.journal.is_replaying:
                outcomes += self._replay(self.journal, jobs)
                continue
            self._require_time()
            started, before, deadline = time.monotonic(), self.record.runs, self._deadline
            reserve = deadline - self.search_deadline if math.isfinite(deadline) else 0.0
            jobs = [job._replace(reserve=reserve) for job in jobs]
            workers = self._trees if grows_trees(self.problem, jobs[0].task) else self.workers
            for job, outcome in zip(jobs, workers.map(jobs, deadline), strict=True):
                outcomes.append(outcome)
                self._add(outcome)
                if self.journal is not None:
                    self.journal.add(job.task, outcome)
                if self.on_progress is not None:
                    self.on_progress(self.record)
                if len(outcomes) < len(batch):
                    self._require_time()
            if self.record.runs > before and not isinstance(jobs[0].task, Project):
                pace = (time.monotonic() - started) / (self.record.runs - before)
                self.record.seconds_per_run = min(pace, self.record.seconds_per_run or pace)
        return outcomes

    def _replay(self, journal: Journal, jobs: list[Job]) -> list[Outcome]:
        outcomes = []
        for job in jobs:
            if (outcome := journal.recall(job.task)) is None:
                # Another machine or release may search otherwise. What was found still counts.
                self.record.left_journal |= journal.is_replaying
                for other in journal.recall_the_rest():
                    self.record.add(other)
                break
            outcomes.append(outcome)
            self._add(outcome)
        return outcomes

    def _add(self, outcome: Outcome) -> None:
        self.record.add(outcome)
        self._memory.learn(outcome)

    def _show(self, runs: int, objective: float, bound: DualBound) -> None:
        if self.on_progress is not None:
            self.on_progress(self.record.as_if(runs, objective, bound))

    def _ready(self, tasks: Sequence[Task]) -> list[Task]:
        """The leading tasks that have nothing to learn from each other."""
        plain = list(takewhile(lambda task: not grows_trees(self.problem, task), tasks))
        return self._memory.leading(plain) if plain else [tasks[0]]

    def _affordable(self, tasks: Sequence[Task]) -> list[Job]:
        """The leading tasks that cannot overspend together, or else the first with whatever is left."""
        left, jobs = self.max_runs - self.record.runs, []
        if left < len(self.problem.followers):
            raise _OutOfRuns
        for task in tasks:
            allowance = most_runs(self.problem, task)
            if allowance > left:
                break
            jobs.append(Job(task, allowance))
            left -= allowance
        return jobs or [Job(tasks[0], int(left))]

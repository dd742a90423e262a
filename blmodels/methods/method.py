"""What a method of `solve` offers, and what the methods that are searches share."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from numbers import Integral
from typing import ClassVar

import numpy as np

from blmodels.io.checkpoint import Checkpoint
from blmodels.methods.finalise import Finaliser
from blmodels.methods.fingerprint import fingerprint
from blmodels.methods.options import Options
from blmodels.methods.progress import reporting
from blmodels.methods.schedule import Schedule
from blmodels.methods.start import Start
from blmodels.result import Result
from blmodels.translate.box import leader_box
from blmodels.translate.kind import Bilevel
from blmodels.translate.translation import Translation
from blsolvers.backends.highs_apart import crash_note
from blsolvers.backends.scip import failure_to_start
from blsolvers.problem import Budget, Floats, Problem
from blsolvers.problem.tasks import Outcome, Steps
from blsolvers.runtime.journal import Journal
from blsolvers.runtime.run import Run
from blsolvers.runtime.state import Record
from blsolvers.runtime.workers import workers_for

_START_NOT_TRIED = (
    "The start was not tried: no time or solves were left for it. A checkpoint's solves count too."
)


@dataclass
class Method(ABC):
    """One solve, from the translated model on."""

    translation: Translation
    options: Options
    seed: int
    schedule: Schedule
    checkpoint: Checkpoint | None = None
    start: Start | None = None
    _has_tried_start = False
    name: ClassVar[str]
    settings_types: ClassVar[tuple[type, ...]] = ()  # whose instances choose it too, in place of its name
    falls_back: ClassVar[bool] = True  # on other points, if the best fails the check
    keeps_to_ipopt: ClassVar[bool] = False  # for linear followers too, unless the user names an engine

    @classmethod
    def box(cls, levels: Bilevel, options: Options, budget: Budget) -> tuple[Floats, Floats]:
        """The leader's bounds. What the method cannot do is refused here, before the translation."""
        return leader_box(levels, budget)

    @abstractmethod
    def solve(self) -> Result: ...

    @contextmanager
    def running(self, problem: Problem, planned: int | None, journal: Journal | None = None) -> Iterator[Run]:
        """With the workers and the progress bar, which shows the share of `planned` solves."""
        options, schedule, sign = self.options, self.schedule, self.translation.levels.leader.sign
        reserve = schedule.reserve(problem)
        with (
            reporting(options.progress, sign, planned, options.time_limit) as tell,
            closing(workers_for(problem, options.workers)) as team,
        ):
            most = options.max_solves or math.inf
            yield Run(problem, team, most, schedule.deadline, journal, tell, reserve=reserve)

    def finalise(self, record: Record) -> Result:
        threads = int(workers) if isinstance(workers := self.options.workers, Integral) else 1
        finaliser = Finaliser(self.translation, self.schedule, self.falls_back, threads)
        result = finaliser.result(record, self.name, self.seed)
        unsaved = self.checkpoint.notes if self.checkpoint else ()
        mishaps = filter(None, [failure_to_start(), crash_note()])
        result = replace(result, notes=(*result.notes, *unsaved, *mishaps))
        if self.start is None:
            return result
        notes = self.start.notes if self._has_tried_start else (_START_NOT_TRIED,)
        return replace(result, notes=(*notes, *result.notes))

    def tried_start(self) -> Steps[Outcome | None]:
        if self.start is None:
            return None
        (outcome,) = yield [self.start.task]
        self._has_tried_start = True
        return outcome


class Search(Method):
    """A method that is one generator of tasks. It gets workers, budgets and checkpoints for nothing."""

    @abstractmethod
    def steps(self, problem: Problem, rng: np.random.Generator) -> Steps[None]: ...

    def settings(self) -> dict[str, float]:
        """Its own, as far as its course depends on them."""
        return {}

    def planned_solves(self) -> int | None:
        return None

    def solve(self) -> Result:
        problem, most = self.translation.problem, self.options.max_solves
        journal = self.checkpoint.journal(self._course(), problem) if self.checkpoint else None
        with self.running(problem, most or self.planned_solves(), journal) as run:
            record = run.drive(self.steps(problem, np.random.default_rng(self.seed)))
        return self.finalise(record)

    def _course(self) -> dict[str, object]:
        return {
            "model": fingerprint(self.translation.levels),
            "method": self.name,
            **self.settings(),
            "engine": self.translation.engine_name,
            "ties": self.options.ties,
            "seed": self.seed,
            "max_solves": self.options.max_solves and int(self.options.max_solves),
        }

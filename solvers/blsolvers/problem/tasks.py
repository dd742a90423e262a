"""Tasks, which algorithms ask for, and the lower level, on which they are carried out."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Sequence
from dataclasses import KW_ONLY, replace
from typing import ClassVar, TypeVar

import numpy as np

from blsolvers.problem.arrays import Floats
from blsolvers.problem.batch import in_bulk
from blsolvers.problem.bilevel import Problem
from blsolvers.problem.budget import Budget, OutOfTime
from blsolvers.problem.compiled import CachesStayBehind
from blsolvers.problem.outcome import Effort, Outcome
from blsolvers.problem.response import Response, Responses
from blsolvers.problem.structure import Applicable, Fields


class Task(Fields, ABC):
    """Work that any worker can do. Its outcome depends on its fields and its allowance alone."""

    x: Floats
    starts: tuple[Responses, ...] = ()  # earlier responses; the first is the warm start
    effort: Effort = Effort.TRIAL
    seed: int = 0
    _: KW_ONLY
    step: str = ""  # the name of the algorithm that asked for it
    runs_here: ClassVar[bool] = False  # in the main process and alone, where it can show its progress

    def __post_init__(self) -> None:
        object.__setattr__(self, "starts", tuple(filter(None, self.starts)))  # a checkpoint drops some

    @property
    def warm_start(self) -> Responses:
        """The first start, if every follower is solved in it."""
        return self.starts[0] if self.starts and all(one.solved for one in in_bulk(self.starts[0])) else ()

    @abstractmethod
    def run(self, lower: "LowerLevel", budget: Budget) -> Outcome:
        """Its outcome. If cut short, it may raise OutOfTime or KeyboardInterrupt with the outcome so far."""

    def resumed(self, so_far: Outcome, best: Outcome) -> "Task":
        """What is left of it, after a checkpoint's run was cut short in it."""
        return self

    def least_runs(self, lower: "LowerLevel") -> int:
        return len(lower.problem.followers)

    def most_runs(self, lower: "LowerLevel") -> int:
        """Its allowance, if the budget does not bind."""
        return lower.most_runs(self.effort, is_proposal=True)

    def carry_out(self, lower: "LowerLevel", budget: Budget) -> Outcome:
        try:
            with np.errstate(all="ignore"):  # NaN and overflow are outcomes
                return replace(self.run(lower, budget), runs=budget.used)
        except (OutOfTime, KeyboardInterrupt) as stop:
            stop.args = tuple(replace(so_far, runs=budget.used) for so_far in stop.args)
            raise


class Evaluate(Task, kw_only=True):
    """Solve the followers at x, and evaluate the leader."""

    derivatives: bool = False
    # From the rows, weights for the objective and for them. The Jacobian is then their sum's gradient alone.
    merit: Callable[[Floats], Floats] | None = None
    defend: bool = False  # the first start was found for this x, and competes with the new responses
    known: Sequence[Response | None] = ()  # by follower, best responses for this x that need no solve
    cutoff: float = math.inf  # a trial that is clearly worse may be left rough, and without its responses
    is_proposal: bool = False  # x counts on optimistic ties, so a pessimistic leader may step off it
    afresh: bool = False  # no remembered response may stand in for a solve

    def run(self, lower: "LowerLevel", budget: Budget) -> Outcome:
        return lower.solve(self, budget)

    def most_runs(self, lower: "LowerLevel") -> int:
        is_plain = self.effort is Effort.ONE_SOLVE
        return self.least_runs(lower) if is_plain else lower.most_runs(self.effort, self.is_proposal)


class LowerLevel(Fields, Applicable, CachesStayBehind, ABC):
    """All the followers as one object. Each worker has a copy."""

    problem: Problem

    is_pessimistic = False
    prefers_threads = False  # to worker processes
    has_one_response = False  # to each x, for certain
    rests_on_ties = False  # at the leader's best points, which makes their check slower

    @abstractmethod
    def solve(self, task: Evaluate, budget: Budget) -> Outcome:
        """`budget` allows at least one run for each follower."""

    @abstractmethod
    def most_runs(self, effort: Effort, is_proposal: bool) -> int: ...

    @property
    def runs_per_response(self) -> int:
        return len(self.problem.followers)

    @property
    def remarks(self) -> list[str]:
        """For the result's notes."""
        return []

    def ready(self, tasks: Sequence[Task]) -> list[Task]:
        """The leading tasks that have nothing to learn from each other, with what is known for them."""
        return list(tasks)

    def shares(self, task: Task, workers: int) -> list[Task]:
        """Parts of its work that other workers can do first, if it has such."""
        return []

    def with_shares(self, task: Task, outcomes: Sequence[Outcome]) -> Task:
        """What is left of it, with the same outcome."""
        return task

    def learn(self, outcome: Outcome) -> None:
        """The main process tells it every outcome, in order."""

    def with_rivals(self, rivals: Sequence[tuple[int, Floats]]) -> "LowerLevel | None":
        """One that holds these responses, by follower, against every later one; or None if it cannot."""
        return None

    def off_ties(self, best: Outcome, budget: Budget) -> tuple[Outcome, bool]:
        """The point to report in place of one too near a tie, and whether its value is only approached."""
        return best, False

    def simplest(self, best: Outcome, budget: Budget) -> Outcome:
        """A point that is as good, and in which the leader does less."""
        return best


T = TypeVar("T")
Steps = Generator[Sequence[Task], list[Outcome], T]  # yields batches, and is sent their outcomes

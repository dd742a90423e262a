"""What a search asks for, and what it is told."""

import math
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple, TypeVar

import numpy as np

from blsolvers.problem.answer import Answer, Reply
from blsolvers.problem.arrays import Floats
from blsolvers.problem.budget import Budget
from blsolvers.problem.relaxation import Cut

Answers = tuple[Answer, ...]  # one per follower
GAP = 1e-6  # between an objective and a bound that it meets, relative
MARGIN = 1e-5  # by which a pessimistic leader stays off a tie, relative to each variable


class Effort(IntEnum):
    """How hard to look for the followers' best answers."""

    ONE_SOLVE = 0  # as in the paper: no restart, no tie-break
    TRIAL = 1
    MULTISTART = 2  # for a point that would be the best so far
    FINAL = 3  # with branch-and-bound


@dataclass(frozen=True, eq=False)
class Try:
    """Solve the followers at x."""

    x: Floats
    starts: tuple[Answers, ...] = ()  # earlier answers; the first is the warm start
    effort: Effort = Effort.TRIAL
    seed: int = 0
    derivatives: bool = False
    defend: bool = False  # the first start was found for this x, and competes with the new answers
    known: tuple[Answer | None, ...] = ()  # by follower, best answers for this x that need no solve
    bar: float = math.inf  # a trial that is clearly worse may be left rough, and without its answers
    is_proposal: bool = False  # x counts on optimistic ties, so a pessimistic leader may step off it
    afresh: bool = False  # no remembered answer may stand in for a solve


@dataclass(frozen=True, eq=False)
class Polish:
    """Improve x on the single-level form or in neighbourhoods, and confirm the result with the followers."""

    x: Floats
    starts: tuple[Answers, ...]
    seed: int
    roam: bool  # may it leave the neighbourhood of x, and change integer variables?
    effort: Effort = Effort.TRIAL
    window: tuple[Floats, Floats] | None = None  # in place of the problem's bounds

    @property
    def answers(self) -> Answers | None:
        """The first start, if every follower is solved in it."""
        return self.starts[0] if self.starts and all(answer.solved for answer in self.starts[0]) else None


@dataclass(frozen=True, eq=False)
class Escape:
    """Follow the ray from `origin` through x. `starts` are the answers at x, and then at `origin`."""

    x: Floats
    starts: tuple[Answers, ...]
    origin: Floats
    seed: int
    effort: Effort = Effort.MULTISTART


@dataclass(frozen=True, eq=False)
class Guess:
    """Try the leader vector that the followers' engines suggest, or x if they suggest none."""

    x: Floats
    starts: tuple[Answers, ...] = ()


@dataclass(frozen=True, eq=False)
class Relax:
    """Bound a quadratic or mixed-integer linear problem by its relaxation, and try that one's x."""

    x: Floats


@dataclass(frozen=True, eq=False)
class Branch:
    """Bound such a problem by branch-and-bound, if that is cheap, and try any point that beats x."""

    x: Floats
    starts: tuple[Answers, ...]  # those at x, if it is feasible
    seed: int
    gap: float  # at which to stop
    patience: float  # times the nodes that are cheap


@dataclass(frozen=True, eq=False)
class Project:
    """Find the nearest point that keeps the leader's own rows, within these bounds. No follower is solved."""

    x: Floats
    window: tuple[Floats, Floats]


@dataclass(frozen=True, eq=False)
class Enclose:
    """Find a cut for the box from x to `upper`. `starts` come from an earlier one."""

    x: Floats
    upper: Floats
    starts: tuple[Answers, ...]


Task = Try | Polish | Escape | Guess | Relax | Branch | Project | Enclose


class LowerBound(NamedTuple):
    """No feasible point has an objective below `value`, as far as `tolerance` can tell them apart."""

    value: float = -math.inf
    tolerance: float = 0.0
    is_approached: bool = False  # it is the best value, but feasible points only come near it

    def higher(self, other: "LowerBound") -> "LowerBound":
        """Of two that only rounding tells apart, one that is known to be approached."""
        is_same = abs(self.value - other.value) <= self.tolerance
        return max(self, other, key=lambda one: (is_same and one.is_approached, one))

    def is_refuted_by(self, objective: float) -> bool:
        return objective < self.value - self.tolerance

    def gap_to(self, objective: float) -> float:
        """Relative to the objective; 0 within the tolerance."""
        excess = objective - self.value
        return 0.0 if excess <= self.tolerance else excess / abs(objective) if objective else math.inf

    def is_met_by(self, objective: float, gap: float = GAP) -> bool:
        """Only a gap that is wider than usual is relative to the objective, with any constant in it."""
        allowed = max(self.tolerance, gap * abs(objective) * (gap > GAP))
        return objective - self.value <= allowed and not self.is_refuted_by(objective)


NO_BOUND = LowerBound()


@dataclass(frozen=True, eq=False)
class Outcome:
    x: Floats
    reply: Reply  # SOLVED only if every follower was
    objective: float = math.inf
    violation: float = 0.0  # of the leader's rows if the followers answered, else of the followers'
    rows: Floats = field(default_factory=lambda: np.empty(0))
    jacobian: Floats | None = None  # of the objective and then the rows, as the followers respond
    effort: Effort = Effort.FINAL  # what the answers withstood; FINAL too if more would change nothing
    is_limitless: bool = False  # the leader can gain without end: among the ties at x, or beyond x
    has_costly_ties: bool = False  # no small step gave a pessimistic leader the optimistic objective
    runs: int = 0
    bound: LowerBound = NO_BOUND  # of the whole problem
    # Only for passing on as starts. A resumed search finds them empty where it no longer needs them.
    answers: Answers = ()
    learned: Sequence[Floats] = ()  # for each follower, rows of another x and then its best answer there
    cut: Cut | None = None

    @property
    def answered(self) -> bool:
        return self.reply is Reply.SOLVED and math.isfinite(self.objective)

    @property
    def trusted(self) -> bool:
        return self.effort >= Effort.MULTISTART

    @property
    def feasible(self) -> bool:
        return self.answered and self.violation == 0

    @property
    def bar(self) -> float:
        """The objective that a feasible point must beat."""
        return self.objective if self.feasible else math.inf

    @property
    def rank(self) -> tuple[int, float]:
        """Lower is better: feasible points by objective, and the others by how far they are from it."""
        if self.answered:
            return (0, self.objective) if self.violation == 0 else (1, self.violation)
        if self.reply is Reply.SOLVED:
            return (2, 0.0)
        return (3, self.violation) if self.reply is Reply.INFEASIBLE or self.violation else (4, 0.0)


def rank(outcome: Outcome) -> tuple[int, float]:
    return outcome.rank


T = TypeVar("T")
Steps = Generator[list[Task], list[Outcome], T]  # yields batches, is sent their outcomes, returns a T


Respond = Callable[[Try, Budget], Outcome]

"""What a search asks for, and what it is told."""

import math
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple, TypeVar

import numpy as np

from blsolvers.problem.arrays import Floats
from blsolvers.problem.budget import Budget
from blsolvers.problem.relaxation import Cut
from blsolvers.problem.response import Response, Termination
from blsolvers.problem.tolerances import GAP

Responses = tuple[Response, ...]  # one per follower


class Effort(IntEnum):
    """How hard to look for the followers' best responses."""

    ONE_SOLVE = 0  # as in the paper: no restart, no tie-break
    TRIAL = 1
    MULTISTART = 2  # for a point that would be the best so far
    FINAL = 3  # with branch-and-bound


@dataclass(frozen=True, eq=False)
class Evaluate:
    """Solve the followers at x."""

    x: Floats
    starts: tuple[Responses, ...] = ()  # earlier responses; the first is the warm start
    effort: Effort = Effort.TRIAL
    seed: int = 0
    derivatives: bool = False
    defend: bool = False  # the first start was found for this x, and competes with the new responses
    known: tuple[Response | None, ...] = ()  # by follower, best responses for this x that need no solve
    cutoff: float = math.inf  # a trial that is clearly worse may be left rough, and without its responses
    is_proposal: bool = False  # x counts on optimistic ties, so a pessimistic leader may step off it
    afresh: bool = False  # no remembered response may stand in for a solve


@dataclass(frozen=True, eq=False)
class Polish:
    """Improve x on the single-level form or in neighbourhoods, and confirm the result with the followers."""

    x: Floats
    starts: tuple[Responses, ...]
    seed: int
    roam: bool  # may it leave the neighbourhood of x, and change integer variables?
    effort: Effort = Effort.TRIAL
    window: tuple[Floats, Floats] | None = None  # in place of the problem's bounds

    @property
    def responses(self) -> Responses | None:
        """The first start, if every follower is solved in it."""
        return self.starts[0] if self.starts and all(response.solved for response in self.starts[0]) else None


@dataclass(frozen=True, eq=False)
class Escape:
    """Follow the ray from `origin` through x. `starts` are the responses at x, and then at `origin`."""

    x: Floats
    starts: tuple[Responses, ...]
    origin: Floats
    seed: int
    effort: Effort = Effort.MULTISTART


@dataclass(frozen=True, eq=False)
class Guess:
    """Try the leader vector that the followers' engines suggest, or x if they suggest none."""

    x: Floats
    starts: tuple[Responses, ...] = ()


@dataclass(frozen=True, eq=False)
class Relax:
    """Bound a quadratic or mixed-integer linear problem by its relaxation, and try that one's x."""

    x: Floats


@dataclass(frozen=True, eq=False)
class Branch:
    """Bound such a problem by branch-and-bound, if that is cheap, and try any point that beats x."""

    x: Floats
    starts: tuple[Responses, ...]  # those at x, if it is feasible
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
    starts: tuple[Responses, ...]


Task = Evaluate | Polish | Escape | Guess | Relax | Branch | Project | Enclose


class DualBound(NamedTuple):
    """No feasible point has an objective below `value`, as far as `tolerance` can tell them apart."""

    value: float = -math.inf
    tolerance: float = 0.0
    is_approached: bool = False  # it is the best value, but feasible points only come near it

    def higher(self, other: "DualBound") -> "DualBound":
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


NO_BOUND = DualBound()


@dataclass(frozen=True, eq=False)
class Outcome:
    x: Floats
    status: Termination  # SOLVED only if every follower was
    objective: float = math.inf
    violation: float = 0.0  # of the leader's rows if the followers answered, else of the followers'
    rows: Floats = field(default_factory=lambda: np.empty(0))
    jacobian: Floats | None = None  # of the objective and then the rows, as the followers respond
    effort: Effort = Effort.FINAL  # what the responses withstood; FINAL too if more would change nothing
    is_unbounded: bool = False  # the leader can gain without end: among the ties at x, or beyond x
    has_costly_ties: bool = False  # no small step gave a pessimistic leader the optimistic objective
    runs: int = 0
    bound: DualBound = NO_BOUND  # of the whole problem
    # Only for passing on as starts. A resumed search finds them empty where it no longer needs them.
    responses: Responses = ()
    learned: Sequence[Floats] = ()  # for each follower, rows of another x and then its best response there
    cut: Cut | None = None

    @property
    def responded(self) -> bool:
        return self.status is Termination.SOLVED and math.isfinite(self.objective)

    @property
    def trusted(self) -> bool:
        return self.effort >= Effort.MULTISTART

    @property
    def feasible(self) -> bool:
        return self.responded and self.violation == 0

    @property
    def cutoff(self) -> float:
        """The objective that a feasible point must beat."""
        return self.objective if self.feasible else math.inf

    @property
    def rank(self) -> tuple[int, float]:
        """Lower is better: feasible points by objective, and the others by how far they are from it."""
        if self.responded:
            return (0, self.objective) if self.violation == 0 else (1, self.violation)
        if self.status is Termination.SOLVED:
            return (2, 0.0)
        return (3, self.violation) if self.status is Termination.INFEASIBLE or self.violation else (4, 0.0)


def rank(outcome: Outcome) -> tuple[int, float]:
    return outcome.rank


T = TypeVar("T")
Steps = Generator[list[Task], list[Outcome], T]  # yields batches, is sent their outcomes, returns a T


Respond = Callable[[Evaluate, Budget], Outcome]

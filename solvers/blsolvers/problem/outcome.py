"""What an algorithm is told of a task: a leader's point, with the followers' responses and its value."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from blsolvers.problem.arrays import Floats
from blsolvers.problem.bounds import NO_BOUND, Cut, DualBound
from blsolvers.problem.response import Responses, Termination


class Effort(IntEnum):
    """How hard to look for the followers' best responses."""

    ONE_SOLVE = 0  # as in the paper: no restart, no tie-break
    TRIAL = 1
    MULTISTART = 2  # for a point that would be the best so far
    FINAL = 3  # with branch-and-bound


@dataclass(frozen=True, eq=False)
class Outcome:
    x: Floats
    status: Termination  # SOLVED only if every follower was
    objective: float = math.inf
    violation: float = 0.0  # of the leader's rows if the followers responded, else of the followers'
    rows: Floats = field(default_factory=lambda: np.empty(0))
    jacobian: Floats | None = None  # of the objective and then the rows, as the followers respond
    effort: Effort = Effort.FINAL  # what the responses withstood; FINAL too if more would change nothing
    is_unbounded: bool = False  # the leader can gain without end: among the ties at x, or beyond x
    is_settled: bool = False  # no other best response is better for the leader
    has_costly_ties: bool = False  # no small step gave a pessimistic leader the optimistic objective
    runs: int = 0
    bound: DualBound = NO_BOUND  # of the whole problem
    # Only for passing on as starts. A resumed search finds them empty where it no longer needs them.
    responses: Responses = ()
    learned: Sequence[Floats] = ()  # for each follower, rows of another x and then its best response there
    cut: Cut | None = None
    tree: Termination | None = None  # how its branch-and-bound ended
    nodes: int = 0
    rest: Mapping[str, NDArray[Any]] = field(default_factory=dict)  # what its algorithm needs to go on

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

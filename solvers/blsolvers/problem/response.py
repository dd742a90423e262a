"""A follower's response, and what every way of finding one offers. Everything here minimises."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from blsolvers.problem.arrays import Floats
from blsolvers.problem.budget import Budget
from blsolvers.problem.charges import Charges


class Termination(StrEnum):
    SOLVED = "solved"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    FAILED = "failed"  # numerical trouble, a crash or a hang
    NODE_LIMIT = "node_limit"
    TIME_LIMIT = "time_limit"
    INTERRUPT = "interrupt"
    UNASKED = "unasked"  # the outcome of a task that had no point to try


@dataclass(frozen=True, eq=False)
class Response:
    """One follower's response to one leader vector. Plain arrays only, so a checkpoint can hold it."""

    status: Termination
    y: Floats
    objective: float = math.nan
    # Shadow prices, d(objective) / d(right-hand side): one per constraint row, and one per variable.
    duals: Floats = field(default_factory=lambda: np.empty(0))
    bound_duals: Floats = field(default_factory=lambda: np.empty(0))
    infeasibility: float = 0.0
    is_rough: bool = False  # it meets its solver's tolerances, but could not be refined
    state: Mapping[str, NDArray[Any]] = field(default_factory=dict)  # whatever else a warm start needs

    @property
    def solved(self) -> bool:
        return self.status is Termination.SOLVED

    @property
    def has_no_lead(self) -> bool:
        """Whether it failed without so much as a hint that the follower is infeasible."""
        return self.status is Termination.FAILED and not self.infeasibility


class Engine(ABC):
    """Solves one follower. It pickles, and its response depends on the arguments alone, not on past calls."""

    name: str
    gives_hints = False  # it may be wrong in saying that the follower is infeasible or unbounded

    @property
    def work(self) -> float:
        """The operations in one step of a solve, roughly, if it has gradients and no Program; else 0."""
        return 0.0

    @abstractmethod
    def solve(self, x: Floats, start: Response | None, budget: Budget) -> Response:
        """Make one run, counted on `budget`. Failure is a status; only OutOfTime and Ctrl-C are raised."""

    def vjp(self, x: Floats, response: Response, weights: Floats) -> Floats | None:
        """`weights @ dy/dx`, if it can tell. It is asked only for a follower without a Program."""
        return None

    def solve_unless_poor(
        self, x: Floats, start: Response | None, budget: Budget, is_poor: Callable[[Floats], bool]
    ) -> Response:
        """As `solve`, but it may show `is_poor` its y on the way, and then return a rough response."""
        return self.solve(x, start, budget)

    def guess(
        self, lower: Floats, upper: Floats, start: Response | None, budget: Budget
    ) -> tuple[Floats, Response] | None:
        """A leader vector worth trying, and the response that it aims at, found in at most one run."""
        return None

    def charges(self, response: Response) -> Charges | None:
        """What the leader charges it, if it can tell which other charges would give the same response."""
        return None

    def on_ipopt(self) -> "Engine":
        """Where "auto" chose it: the engine that the paper's method and the first checkpoints have."""
        return self

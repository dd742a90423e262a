"""A follower's response, and the interface of the engines that find one. Everything here minimises."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from blsolvers.problem.arrays import Floats
from blsolvers.problem.budget import Budget


class Termination(StrEnum):
    """How a solve ended. Of several, the one that stands latest here decides."""

    SOLVED = "solved"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    NODE_LIMIT = "node_limit"
    FAILED = "failed"  # numerical trouble, a crash or a hang
    OUT_OF_RANGE = "out_of_range"  # the numbers span more than the solver can tell apart
    REFUTED = "refuted"  # a confirmed point beats its bound
    TIME_LIMIT = "time_limit"
    INTERRUPT = "interrupt"
    UNASKED = "unasked"  # the outcome of a task that evaluated no point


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


Responses = Sequence[Response]  # one per follower


class Engine(ABC):
    """Solves one follower. It pickles, and its response depends on the arguments alone, not on past calls."""

    name: str
    is_global = False  # one run finds the best response, even of a follower that is not convex
    gives_hints = False  # it may be wrong in saying that the follower is infeasible or unbounded

    @abstractmethod
    def solve(self, x: Floats, start: Response | None, budget: Budget) -> Response:
        """Make one run, counted on `budget`. Failure is a status; only OutOfTime and Ctrl-C are raised."""

    def vjp(self, x: Floats, response: Response, weights: Floats) -> Floats | None:
        """`weights @ dy/dx`, if it can tell. It is asked only for a follower without a Program."""
        return None

    def on_ipopt(self) -> "Engine":
        """Where "auto" chose it: the engine that the paper's method and the first checkpoints have."""
        return self

"""A follower's answer, and what every way of finding one offers. Everything here minimises."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from blsolvers.problem.arrays import Floats
from blsolvers.problem.budget import Budget


class Reply(StrEnum):
    SOLVED = "solved"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    FAILED = "failed"
    UNASKED = "unasked"  # the outcome of a task that had no point to try


@dataclass(frozen=True, eq=False)
class Answer:
    """One follower's answer to one leader vector. Plain arrays only, so a checkpoint can hold it."""

    reply: Reply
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
        return self.reply is Reply.SOLVED

    @property
    def has_no_lead(self) -> bool:
        """Whether it failed without so much as a hint that the follower is infeasible."""
        return self.reply is Reply.FAILED and not self.infeasibility


class Engine(ABC):
    """Solves one follower. It pickles, and its answer depends on the arguments alone, not on past calls."""

    name: str
    gives_hints = False  # it may be wrong in saying that the follower is infeasible or unbounded

    @abstractmethod
    def solve(self, x: Floats, start: Answer | None, budget: Budget) -> Answer:
        """Make one run, counted on `budget`. Failure is a reply; only OutOfTime and Ctrl-C are raised."""

    def pull_back(self, x: Floats, answer: Answer, weights: Floats) -> Floats | None:
        """`weights @ dy/dx`, if it can tell. It is asked only for a follower without a Program."""
        return None

    def guesses(self, lower: Floats, upper: Floats, budget: Budget) -> list[Floats]:
        """Leader vectors worth trying first, found in at most one run."""
        return []

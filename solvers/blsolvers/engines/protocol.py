"""What every way of solving a follower offers. Everything here minimises."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from blsolvers.arrays import Floats
from blsolvers.meter import Meter


class Reply(StrEnum):
    SOLVED = "solved"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    FAILED = "failed"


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
    is_rough: bool = False  # it meets its solver's tolerances, but could not be settled
    state: Mapping[str, NDArray[Any]] = field(default_factory=dict)  # whatever else a warm start needs

    @property
    def solved(self) -> bool:
        return self.reply is Reply.SOLVED

    @property
    def has_no_lead(self) -> bool:
        """Whether it failed without so much as a hint that the follower is infeasible."""
        return self.reply is Reply.FAILED and not self.infeasibility


class Engine(Protocol):
    """Solves one follower. It pickles, and its answer depends on the arguments alone, not on past calls."""

    @property
    def name(self) -> str: ...

    def solve(self, x: Floats, start: Answer | None, meter: Meter) -> Answer:
        """Make one run, counted on `meter`. Failure is a reply; only OutOfTime and Ctrl-C are raised."""
        ...


class EquilibriumEngine(Engine, Protocol):
    """An engine whose one solve is final, and which knows its own derivatives."""

    def pull_back(self, x: Floats, answer: Answer, weights: Floats) -> Floats | None:
        """`weights @ dy/dx`, one row per row of `weights`; None if it cannot be had."""
        ...

    def guesses(self, lower: Floats, upper: Floats, meter: Meter) -> list[Floats]:
        """Leader vectors worth trying first, found in at most one run."""
        ...

"""Counts optimisation runs and keeps them inside their allowance and deadline."""

import math
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from enum import StrEnum
from typing import Any, TypeVar

from blsolvers.problem.interrupts import acknowledge_interrupt, raise_if_interrupted

T = TypeVar("T")
_GRACE_SECONDS = 0.7


class OutOfTime(Exception):
    """The deadline passed before a solve finished. Its argument, if any, is the outcome so far."""


@dataclass
class Budget:
    allowance: float = math.inf
    deadline: float = math.inf  # on time.monotonic()'s clock
    reserve: float = 0.0  # seconds before it that are not for breaking ties
    used: int = 0
    threads: int = 1  # or processes, that one run may use
    report: Callable[[int, float, Any, int], object] = lambda *_: None  # runs, objective, bound and nodes
    keep: Callable[[Callable[[], Any]], object] = lambda _: (
        None
    )  # what makes the outcome so far, for a checkpoint

    @property
    def runs_left(self) -> float:
        return self.allowance - self.used

    def seconds_left(self) -> float:
        """Time to the deadline; raises OutOfTime once there is none, and a Ctrl-C that was swallowed."""
        raise_if_interrupted()
        left = self.deadline - time.monotonic()
        if left <= 0:
            raise OutOfTime
        return left

    def timed(self, items: Iterable[T]) -> Iterator[T]:
        """The items, with a look at the clock before each."""
        for item in items:
            self.seconds_left()
            yield item

    def count_run(self) -> None:
        self.seconds_left()
        self.used += 1

    def allow_grace(self) -> None:
        """After the deadline or Ctrl-C, a little time to confirm what was found before it."""
        acknowledge_interrupt()
        self.deadline, self.reserve = time.monotonic() + _GRACE_SECONDS, 0.0


class StoppedBy(StrEnum):
    CONVERGED = "converged"
    MAX_SOLVES = "max_solves"
    TIME_LIMIT = "time_limit"
    INTERRUPT = "interrupt"

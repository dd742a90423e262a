"""Dual bounds on the leader's objective: over the whole problem, and over a box of its variables."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

from blsolvers.problem.arrays import Floats
from blsolvers.problem.budget import Budget
from blsolvers.problem.response import Response, Responses
from blsolvers.problem.tolerances import GAP


class DualBound(NamedTuple):
    """No feasible point has an objective below `value`, as far as `tolerance` can tell them apart."""

    value: float = -math.inf
    tolerance: float = 0.0
    is_approached: bool = False  # it is the best value, but feasible points only come near it

    def higher(self, other: "DualBound") -> "DualBound":
        """The higher bound; or of two that only rounding tells apart, one that is approached."""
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


def prunable_gap(incumbent: float, tolerance: float, gap: float) -> float:
    """How far below the incumbent a tree need not look, if its bound is to meet it within `gap`."""
    return max(0.1 * tolerance, (gap - GAP) * abs(incumbent))


class Cut(NamedTuple):
    """In the box, what is bounded is at least `constant + gradient @ x`."""

    constant: float  # infinite if no follower's response exists there
    gradient: Floats
    pull: Floats  # how much the bound relies on each variable's upper end; if negative, on its lower end


class Relaxation(ABC):
    """A bound on one term of the leader's objective, which depends on one follower's response."""

    @abstractmethod
    def cut(
        self, lower: Floats, upper: Floats, start: Response | None, budget: Budget
    ) -> tuple[Cut, Response]:
        """Made in one run. The response serves only as a later start."""


class BoundedObjective(NamedTuple):
    """The leader's objective: `constant + gradient @ x`, plus positive multiples of relaxed terms."""

    constant: float
    gradient: Floats
    terms: tuple[tuple[float, Relaxation], ...]

    def cut(
        self, lower: Floats, upper: Floats, starts: Responses, budget: Budget
    ) -> tuple[Cut, tuple[Response, ...]]:
        constant, gradient, pull, responses = self.constant, self.gradient, 0 * self.gradient, []
        for i, (factor, relaxation) in enumerate(self.terms):
            cut, response = relaxation.cut(lower, upper, starts[i] if starts else None, budget)
            gradient, pull = gradient + factor * cut.gradient, pull + factor * cut.pull
            constant += factor * cut.constant
            responses.append(response)
        return Cut(constant, gradient, pull), tuple(responses)

"""Bounds on the leader's objective over a box of its variables, from followers that offer them."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from blsolvers.problem.arrays import Floats
from blsolvers.problem.budget import Budget
from blsolvers.problem.response import Response


class Cut(NamedTuple):
    """In the box, what is bounded is at least `constant + gradient @ x`."""

    constant: float  # infinite if no follower's response exists there
    gradient: Floats
    pull: Floats  # how much the bound relies on each variable's upper end; if negative, on its lower end


class Relaxation(ABC):
    """Of one term of the leader's objective, which depends on one follower's response."""

    @abstractmethod
    def cut(
        self, lower: Floats, upper: Floats, start: Response | None, budget: Budget
    ) -> tuple[Cut, Response]:
        """Made in one run. The response serves only as a later start."""


class BoundedObjective(NamedTuple):
    """The leader's objective: `constant + gradient @ x`, and a positive multiple of each relaxation's term."""

    constant: float
    gradient: Floats
    terms: tuple[tuple[float, Relaxation], ...]

    def cut(
        self, lower: Floats, upper: Floats, starts: tuple[Response, ...], budget: Budget
    ) -> tuple[Cut, tuple[Response, ...]]:
        total, responses = Cut(self.constant, self.gradient, 0 * self.gradient), []
        for i, (factor, relaxation) in enumerate(self.terms):
            cut, response = relaxation.cut(lower, upper, starts[i] if starts else None, budget)
            constant, gradient, pull = total
            total = Cut(
                constant + factor * cut.constant, gradient + factor * cut.gradient, pull + factor * cut.pull
            )
            responses.append(response)
        return total, tuple(responses)

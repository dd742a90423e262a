"""Polynomials in numbered variables, and a model for SCIP in them, which another process can be sent."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from blsolvers.problem.tolerances import EPSILON

Terms = dict[tuple[int, ...], float]  # the variables of each product, in order, and its factor


@dataclass(frozen=True, eq=False)
class Polynomial:
    terms: Terms  # none with a factor of 0

    @property
    def is_constant(self) -> bool:
        return not any(self.terms)

    @property
    def constant(self) -> float:
        return self.terms.get((), 0.0)

    def at(self, values: Sequence[float]) -> float:
        return math.fsum(factor * math.prod(values[j] for j in term) for term, factor in self.terms.items())

    def __add__(self, other: "Polynomial | float") -> "Polynomial":
        return total([self, other if isinstance(other, Polynomial) else constant(other)])

    def __sub__(self, other: "Polynomial | float") -> "Polynomial":
        return self + other * -1.0

    def __mul__(self, number: float) -> "Polynomial":
        return Polynomial({term: factor * float(number) for term, factor in self.terms.items() if number})

    def __truediv__(self, number: float) -> "Polynomial":
        return Polynomial({term: factor / float(number) for term, factor in self.terms.items()})


def constant(number: float) -> Polynomial:
    return Polynomial({(): float(number)} if number else {})


def total(parts: Iterable[Polynomial]) -> Polynomial:
    """Factors that cancel but for rounding, as in 0.1 + 0.2 - 0.3, are 0."""
    terms: Terms = {}
    for part in parts:
        for term, factor in part.terms.items():
            terms[term] = terms.get(term, 0.0) + factor
            if abs(terms[term]) < EPSILON * abs(factor):
                del terms[term]
    return Polynomial(terms)


@dataclass
class Formulation:
    variables: list[tuple[float, float, bool]] = field(default_factory=list)  # bounds, and whether whole
    rows: list[tuple[float, Terms, float]] = field(default_factory=list)
    # A function's name or a power, its argument, and the variable that equals the result.
    definitions: list[tuple[str | float, Terms, int]] = field(default_factory=list)
    exclusive: list[list[int]] = field(default_factory=list)  # at most one of each is not 0
    objective: Terms = field(default_factory=dict)  # linear, and minimised

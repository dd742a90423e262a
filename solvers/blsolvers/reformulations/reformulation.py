"""What the reformulations share."""

from typing import NamedTuple, Self

from blsolvers.problem import Floats, Problem, Response, Responses
from blsolvers.problem.structure import Applicable


class Proposal(NamedTuple):
    """A solution of a single-level problem, not yet confirmed by solving the followers."""

    x: Floats  # of the lifted problem
    responses: Responses
    known: tuple[Response | None, ...] = ()  # those of them that are best responses for certain


class Reformulation(Applicable):
    """A single-level problem. Its `postsolve` turns one of its points into a `Proposal`."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem.lifted

    @classmethod
    def apply(cls, problem: Problem) -> Self:
        """The reformulation of this problem, which each process builds once."""
        if cls not in problem.derived:
            problem.derived[cls] = cls(problem)
        return problem.derived[cls]

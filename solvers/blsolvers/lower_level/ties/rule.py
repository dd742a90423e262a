"""The choice among a follower's equally good responses, as a policy that `Problem.ties` names."""

from collections.abc import Sequence
from typing import Protocol

from blsolvers.lower_level.ties.optimistic import Optimistic
from blsolvers.lower_level.ties.pessimistic import Pessimistic
from blsolvers.problem import Budget, Floats, Follower, Problem, Response
from blsolvers.problem.tasks import Effort, Outcome
from blsolvers.reformulations.penalty_nlp import PenaltyNlp
from blsolvers.reformulations.qpcc.reformulation import Reformulation


class TiePolicy(Protocol):
    def __init__(self, problem: Problem, nlp: PenaltyNlp, reformulation: Reformulation) -> None: ...

    @staticmethod
    def most_runs(follower: Follower) -> int:
        """That `along_ties` may make for this follower."""
        ...

    def among(self, x: Floats, tied: Sequence[Sequence[Response]]) -> Outcome:
        """Choose one of each follower's separate best responses."""
        ...

    def along_ties(self, outcome: Outcome, effort: Effort, budget: Budget) -> Outcome:
        """Go on to best responses that no solve has returned."""
        ...


TIE_POLICIES: dict[str, type[TiePolicy]] = {"optimistic": Optimistic, "pessimistic": Pessimistic}

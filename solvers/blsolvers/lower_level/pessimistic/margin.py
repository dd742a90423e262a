"""Whether a pessimistic leader's point lies next to a tie, beyond which its fortunes jump."""

from dataclasses import dataclass

import numpy as np

from blsolvers.lower_level.pessimistic.strict_response import MOST_STEPS, Step, margins
from blsolvers.problem import Budget, Evaluate, Floats, LowerLevel, Outcome, Termination
from blsolvers.problem.tolerances import GAP

_NEARBY, _TOO_NEAR, _ON_IT = 30.0, 0.1, 1e-3  # margins
_STEEPER = 30.0  # than the next stretch, which makes a change a jump


@dataclass(frozen=True)
class Margin:
    """A line in a direction that is chosen blindly crosses any tie close by, on one side or the other."""

    lower: LowerLevel
    budget: Budget

    def safest(self, outcome: Outcome) -> Outcome:
        """The outcome, or one further from the ties if a descent has crept too near."""
        if not (jumps := self._jumps(outcome, _TOO_NEAR)) or self._is_attained(outcome):
            return outcome
        step, side = Step(self.lower.problem, outcome, target=0 * outcome.x), next(iter(jumps))
        for _ in range(MOST_STEPS):
            x = step.against(next(iter(jumps.values())), self.budget)
            moved = self._beside(outcome, -side) if x is None else self._at(x, outcome)
            if not (moved.feasible and moved.objective <= outcome.objective + step.price):
                jumps = {side: moved}
            elif not (jumps := self._jumps(moved, _TOO_NEAR)):
                return moved
            if x is None:
                break
        return outcome

    def is_approaching(self, outcome: Outcome) -> bool:
        """Whether the objective improves all the way to a tie nearby."""
        if not (jumps := self._jumps(outcome, _NEARBY)) or self._is_attained(outcome):
            return False
        return self._beside(outcome, -_NEARBY * next(iter(jumps))).objective != outcome.objective

    def _is_attained(self, outcome: Outcome) -> bool:
        """As where an integer follower's response has just become feasible."""
        may_jump = any(program.integer.any() for program in self.lower.problem.programs)
        return may_jump and bool(self._jumps(outcome, _ON_IT))

    def _jumps(self, outcome: Outcome, reach: float) -> dict[float, Outcome]:
        """What lies beyond one, by the sides on which there is one within reach."""
        found = {}
        for side in (1.0, -1.0) if margins(self.lower.problem, outcome.x).any() else ():
            there, beyond = (self._beside(outcome, times * side * reach) for times in (1, 2))
            if _is_jump(outcome, there, beyond):
                found[side] = there
        return found

    def _beside(self, outcome: Outcome, distance: float) -> Outcome:
        blind = np.cos(1.0 + np.arange(outcome.x.size) ** 2)
        step = distance * margins(self.lower.problem, outcome.x) * (np.sign(blind) + blind) / 2
        problem = self.lower.problem
        return self._at(np.clip(outcome.x + step, problem.lower, problem.upper), outcome)

    def _at(self, x: Floats, near: Outcome) -> Outcome:
        return Evaluate(x, (near.responses,)).carry_out(self.lower, self.budget)


def _is_jump(here: Outcome, there: Outcome, beyond: Outcome) -> bool:
    if not (there.responded and beyond.responded):
        return there.status is Termination.SOLVED and not there.responded
    first, second, third = (np.array([one.objective, one.violation]) for one in (here, there, beyond))
    return bool((second - first > _STEEPER * np.abs(third - second) + GAP * np.abs(first) + 1e-9).any())

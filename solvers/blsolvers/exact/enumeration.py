"""The searches that evaluate every choice of the leader's."""

import math
from typing import ClassVar

import numpy as np

from blsolvers.problem import Effort, Evaluate, Outcome, Property, Steps, Termination
from blsolvers.problem.bounds import DualBound
from blsolvers.problem.region import MOST_COUNTED
from blsolvers.problem.tolerances import GAP
from blsolvers.runtime.algorithm import Algorithm
from blsolvers.runtime.state import SolveState


class Enumeration(Algorithm):
    """Evaluates every choice that the leader has."""

    name, most_calls = "enumeration", 1
    needs: ClassVar[tuple[Property, ...]] = (Property.FEW_CHOICES,)
    batch: int = 256  # whose responses are held at once

    def steps(self, state: SolveState) -> Steps[None]:
        tried, (problem, region) = state.baseline.x if state.baseline else (), (state.problem, state.region)
        points = [x for x in region.every_point(MOST_COUNTED) or () if not np.array_equal(x, tried)]
        is_sure = not any(one.engine.gives_hints for one in problem.followers)
        is_proved = state.baseline is None or _is_settled(state.baseline, is_sure)
        for start in range(0, len(points), self.batch):
            outcomes = yield [Evaluate(x, seed=state.new_seed()) for x in points[start : start + self.batch]]
            is_proved &= all(_is_settled(one, is_sure) for one in outcomes)
        if not (best := state.start).feasible:
            yield [Evaluate(best.x, effort=Effort.FINAL, seed=state.new_seed())]
        state.trust = Effort.FINAL
        if self.gives_bound:
            state.tree, value = (self.name, Termination.SOLVED), state.start.cutoff
            if is_proved:
                state.raise_bound(
                    DualBound(value, GAP * abs(value) if math.isfinite(value) else 0.0), self.name
                )


class ProvingEnumeration(Enumeration):
    """Evaluates every choice that the leader has. That is a proof if each response and its ties are certain."""

    needs, gives_bound = (Property.COUNTABLE_CHOICES, Property.EXACT_TRIALS), True


def _is_settled(outcome: Outcome, is_sure: bool) -> bool:
    """`is_sure` if the engines are right in saying that a follower has no best response."""
    if outcome.status is Termination.SOLVED:
        return outcome.is_settled
    return is_sure and outcome.status in (Termination.INFEASIBLE, Termination.UNBOUNDED)

"""The searches that evaluate every choice of the leader's."""

import math
from dataclasses import replace
from typing import ClassVar

import numpy as np

from blsolvers.problem import Effort, Evaluate, Outcome, Property, Steps, Termination
from blsolvers.problem.bounds import NO_BOUND, DualBound
from blsolvers.problem.region import MOST_COUNTED
from blsolvers.problem.tolerances import GAP, LEAST_SIZE
from blsolvers.runtime.algorithm import Algorithm
from blsolvers.runtime.state import SolveState


class Enumeration(Algorithm):
    """Evaluates every choice that the leader has."""

    name, most_calls = "enumeration", 1
    needs: ClassVar[tuple[Property, ...]] = (Property.FEW_CHOICES,)
    batch: int = 256  # whose responses are held at once
    most_held: int = 200_000  # of their variables

    def steps(self, state: SolveState) -> Steps[None]:
        outcomes, region = list(state.obvious), state.region
        tried = {region.held(one.x).tobytes() for one in outcomes}
        points = [x for x in region.every_point(MOST_COUNTED) or () if x.tobytes() not in tried]
        is_batched = bool(state.problem.batches)  # their bases save most of the work
        count = int(
            np.clip(self.most_held // sum(one.size for one in state.problem.followers), 4, self.batch)
        )
        starts = (state.start.responses,) * is_batched
        for first in range(0, len(points), count):
            found = yield [Evaluate(x, starts, seed=state.new_seed()) for x in points[first : first + count]]
            outcomes += (replace(one, responses=()) for one in found)
            starts = (found[-1].responses,) if is_batched and found[-1].responded else starts
        if not (best := state.start).feasible:
            yield [Evaluate(best.x, effort=Effort.FINAL, seed=state.new_seed())]
        state.trust = Effort.FINAL
        if self.gives_bound:
            state.tree = (self.name, Termination.SOLVED)
            state.raise_bound(_bound(state, outcomes), self.name)


class ProvingEnumeration(Enumeration):
    """Evaluates every choice that the leader has, which is a proof if no tie is left in doubt."""

    needs, gives_bound = (Property.COUNTABLE_CHOICES, Property.EXACT_TRIALS), True


def _bound(state: SolveState, outcomes: list[Outcome]) -> DualBound:
    is_sure = not any(one.engine.gives_hints for one in state.problem.followers)
    ruled_out = (Termination.INFEASIBLE, Termination.UNBOUNDED) if is_sure else ()
    if not all(one.is_settled or one.status in ruled_out for one in outcomes):
        return NO_BOUND
    values = [one.objective for one in outcomes if one.feasible]
    size = max(abs(min(values)), LEAST_SIZE * float(np.median(np.abs(values)))) if values else 0.0
    return DualBound(min(values, default=math.inf), GAP * size)

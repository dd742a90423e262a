"""Descents from one start after another, for leaders with too many variables or followers for a population."""

import math

import numpy as np

from blsolvers.heuristics.descent import Stop, descend
from blsolvers.heuristics.projection import within_rows
from blsolvers.problem import Evaluate, Outcome, Property, Steps, rank
from blsolvers.runtime.algorithm import Algorithm
from blsolvers.runtime.state import SolveState


class RestartedDescent(Algorithm):
    """Descends along adjoint gradients from the best point, the middle and points near by, while that gains."""

    name, needs, most_calls = "restarted_descent", (Property.CONTINUOUS_LEADER, Property.SMOOTH_RESPONSES), 1
    most_idle: float  # trials without a notable gain, after which no new descent begins
    most_restarts: int = 20  # without one
    least_gain: float = 1e-5  # of the objective, in a descent's latest steps
    notable_gain: float = 1e-4
    stride: float = 0.1  # a descent's first step, as a share of the box
    jumps: tuple[float, float] = (0.01, 0.3)  # from the best point to a new start, likewise
    growth: float = 100.0  # of the window, where a descent ends at its edge
    most_reach: float = 1e7

    def steps(self, state: SolveState) -> Steps[None]:
        state.region = state.region.widened(0.0, state.start.x)
        first, trials, idle = state.start, len(state.problem.followers), 0
        origin = first.objective
        best = yield from self._descended(state, first, origin, math.inf)
        since = state.runs
        while (
            idle < self.most_restarts and state.runs - since < self.most_idle * trials and not state.is_closed
        ):
            region, rng = state.region, state.rng
            if state.runs == since and not np.array_equal(region.rounded(first.x), middle := region.middle):
                x = middle
            else:
                jump = np.exp(rng.uniform(*np.log(self.jumps))) * region.width * region.continuous
                x = best.x + jump * rng.standard_normal(jump.size)
            (x,) = yield from within_rows(region, [region.repair(x, rng)])
            (start,) = yield [Evaluate(x, (best.responses,))]
            reached, idle = (yield from self._descended(state, start, origin, best.cutoff)), idle + 1
            if reached.rank < (best.rank[0], best.rank[1] - self.notable_gain * _size(best, origin)):
                since, idle = state.runs - 1, 0
            best = min(best, reached, key=rank)

    def _descended(self, state: SolveState, start: Outcome, first: float, cutoff: float) -> Steps[Outcome]:
        stop = Stop(lambda best: self.least_gain * _size(best, first), cutoff)
        while start.responded:
            start = yield from descend(state.region, start, stop, self.stride, dense=False)
            region = state.region
            if not (region.is_window and region.is_at_edge(start.x) and region.reach < self.most_reach):
                break
            state.region = region.widened(self.growth * region.reach, start.x)
        return start


def _size(best: Outcome, first: float) -> float:
    """What gains are measured against. A constant in the objective does not inflate it."""
    gained, size = abs(first - best.objective), abs(best.objective)
    return (
        min(max(gained, 1e-3 * size), max(size, 1e-3 * gained))
        if math.isfinite(gained)
        else size
        if best.responded
        else 0.0
    )

"""Descents from one start after another, where the model is too wide for a population."""

import math
from functools import partial
from itertools import count

import numpy as np

from blsolvers.heuristics.descent import descend
from blsolvers.heuristics.projection import within_rows
from blsolvers.heuristics.quasi_newton import Stop
from blsolvers.problem import Evaluate, Floats, Outcome, Property, Steps, rank
from blsolvers.runtime.algorithm import Algorithm
from blsolvers.runtime.state import SolveState


class RestartedDescent(Algorithm):
    """Descends along adjoint gradients from the best point, the middle and others, while that gains."""

    name, most_calls = "restarted_descent", 1
    needs = (Property.CONTINUOUS_LEADER, Property.SMOOTH_RESPONSES)
    most_idle: float  # trials without a notable gain, after which no new descent begins
    most_restarts: int = 20  # likewise, and no more than twice the variables
    notable_gain: float = 1e-3  # of the objective, like the next two
    least_gain: float = 1e-4  # in a descent's latest steps
    last_gain: float = 1e-8  # in those of the last, which refines the best point
    stride: float = 0.1  # a descent's first step, as a share of the box
    jumps: tuple[float, float] = (0.01, 0.3)  # from the best point to a new start, likewise
    growth: float = 100.0  # of the window, where a descent ends at its edge
    most_reach: float = 1e7

    def steps(self, state: SolveState) -> Steps[None]:
        state.region = state.region.widened(0.0, state.start.x)
        first, patience = state.start, self.most_idle * len(state.problem.followers)

        def share(gain: float, best: Outcome) -> float:
            return gain * _size(best, first.objective)

        stop = Stop(partial(share, self.least_gain), math.inf)
        best = yield from self._descended(state, first, stop, self.stride)
        since, idle, used = state.runs, 0, [first.x]
        most = min(self.most_restarts, 2 * first.x.size)
        for turn in count():
            if idle >= most or state.runs - since >= patience or state.is_closed:
                break
            (x,) = yield from within_rows(state.region, [self._start(state, used, best, turn)])
            used.append(x)
            (start,) = yield [Evaluate(x, (best.responses,))]
            reached = yield from self._descended(state, start, stop._replace(cutoff=best.cutoff), self.stride)
            margin = share(self.notable_gain, best) if best.feasible else best.rank[1] / 2
            is_notable = reached.rank < (best.rank[0], best.rank[1] - margin)
            since, idle = (state.runs, 0) if is_notable else (since, idle + 1)
            best = min(best, reached, key=rank)
        last = Stop(partial(share, self.last_gain), math.inf, most_steps=self.most_idle / 2)
        yield from self._descended(state, best, last, self.jumps[0] / 10)

    def _start(self, state: SolveState, used: list[Floats], best: Outcome, turn: int) -> Floats:
        region, rng = state.region, state.rng
        obvious = [region.middle] * (turn == 0) + [one.x for one in state.obvious if not best.feasible]
        known = {region.held(x).tobytes() for x in used}
        if unused := [x for x in obvious if region.held(x).tobytes() not in known]:
            x = unused[0]
        elif turn % 3 == 2:
            x = region.drawn(rng.random(best.x.size), rng)
        else:
            x = best.x + np.exp(rng.uniform(*np.log(self.jumps))) * region.width * rng.standard_normal(
                best.x.size
            )
        return region.repair(np.where(region.continuous, x, best.x), rng)

    def _descended(self, state: SolveState, start: Outcome, stop: Stop, stride: float) -> Steps[Outcome]:
        while start.responded:
            start = yield from descend(region := state.region, start, stop, stride, dense=False)
            state.is_still_gaining = region.is_window and region.is_at_edge(start.x)
            if not state.is_still_gaining or region.reach >= self.most_reach:
                break
            state.region = region.widened(self.growth * region.reach, start.x)
        return start


def _size(best: Outcome, first: float) -> float:
    """What gains are measured against: the objective, but no more than has been gained on the first."""
    gained, size = abs(first - best.objective), abs(best.objective)
    if not math.isfinite(gained):
        return size if best.responded else 0.0
    return max(min(gained, size), 1e-2 * max(gained, size))

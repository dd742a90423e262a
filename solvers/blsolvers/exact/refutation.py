"""An attempt to refute a tree's claim, by plain trials that share no relaxation, cut or response with it."""

import numpy as np

from blsolvers.problem import Evaluate, Floats, Steps
from blsolvers.problem.region import Region
from blsolvers.runtime.algorithm import Algorithm
from blsolvers.runtime.state import SolveState


class Refutation(Algorithm):
    """Tests a closed gap by fresh trials: at the best point, near it, and all over the box."""

    name = "refutation"
    least_trials: int = 2
    most_trials: int = 24
    work: int = 1000  # trials times the followers' variables
    least_stride: float = 1e-4  # of a variable's range

    def steps(self, state: SolveState) -> Steps[None]:
        size, best = sum(one.size for one in state.problem.followers), state.start
        count = int(np.clip(self.work // size, self.least_trials, self.most_trials))
        region = Region(state.problem).widened(0.0, best.x) if best.feasible else Region(state.problem)
        if (points := region.every_point(count)) is None:
            near = (self._near(region, best.x, state.rng) for _ in range(1, count // 2))
            points = [best.x, *near] if best.feasible else []
            points += region.sample(count - len(points), state.rng)
        distinct = {x.tobytes(): x for x in points if region.violation(x) == 0}
        yield [Evaluate(x, seed=state.new_seed(), afresh=True) for x in distinct.values()]

    def _near(self, region: Region, x: Floats, rng: np.random.Generator) -> Floats:
        """A neighbour: one integer variable steps, and the others make room; or the continuous ones move."""
        free = np.flatnonzero(region.integer & (region.width > 0))
        if free.size and (not region.continuous.any() or rng.random() < 0.5):
            j = int(rng.choice(free))
            is_up = x[j] == region.lower[j] or (x[j] < region.upper[j] and rng.random() < 0.5)
            return region.moved(x, j, x[j] + (1 if is_up else -1), rng)
        strides = self.least_stride ** rng.random() * region.width * region.continuous
        return region.repair(x + strides * rng.standard_normal(x.size), rng)

"""A search by rounds of jumps in one variable at a time, which may lose a little, with a descent after each.

With tolls, the objective is a wide bowl with many small bumps, and a plateau wherever a toll empties its
link. Random points lie on plateaus, so the search stays near its best.
"""

import math
from collections.abc import Iterator
from functools import partial
from itertools import islice

import numpy as np

from blsolvers.heuristics.descent import descend
from blsolvers.heuristics.exchange import exchanged
from blsolvers.heuristics.quasi_newton import Stop
from blsolvers.problem import Evaluate, Outcome, Property, Steps, rank
from blsolvers.problem.tolerances import GAP
from blsolvers.runtime.algorithm import Algorithm
from blsolvers.runtime.state import SolveState


class JumpSearch(Algorithm):
    """Iterated local search: jumps in one variable at a time, with a descent after each round."""

    name, needs = "iterated_local_search", (Property.EQUILIBRIA, Property.CONTINUOUS_LEADER)
    most_idle: float  # solves without a notable gain
    fewest_jumps: int = 4  # in a round
    most_jumps: int = 50
    batch: int = 4  # fixed, so that the course does not depend on the workers
    far_share: float = 0.15  # of the jumps, which go anywhere in the range
    lengths: tuple[float, float] = (0.15, 1.4)  # of the others, times the size of a typical variable
    flat: float = 1e-3  # of a notable gain, over a variable's range; on such a plateau, jumps go anywhere
    notable_gain: float = 4e-4  # of all that has been gained
    bearable_loss: float = 2.5e-3
    few_solves: int = 20  # where no more can be spared, descents are short
    first_stride: float = 0.05
    stride: float = 0.02

    def steps(self, state: SolveState) -> Steps[None]:
        return _Jumping(self, state).steps()


class _Jumping:
    def __init__(self, plan: JumpSearch, state: SolveState) -> None:
        self._plan, self._state, self._region, self._rng = plan, state, state.region, state.rng
        self._nothing = (state.baseline or state.start).objective
        self._is_frugal = plan.most_idle < plan.few_solves
        self._skipped = 0  # jumps that the leader's rows forbade; they count as solves, or it might never end

    def steps(self) -> Steps[None]:
        plan, state, region = self._plan, self._state, self._region
        integer, continuous = int((region.integer & (region.width > 0)).sum()), int(region.continuous.sum())
        patience = min(min(8 * integer**2, 2500) + min(10 * continuous, 500), plan.most_idle)
        here = best = yield from self._first_descent()
        marked, since = best.rank, state.runs
        while state.runs + self._skipped - since < patience * len(state.problem.followers):
            if (region.switch >= 0).any() and best.feasible:
                descended = partial(self._descended, stride=plan.first_stride)
                other = yield from exchanged(region, best, descended, self._rng)
                best, here = min(best, other, key=rank), other if self._is_bearable(other, best) else here
            start, (here, best) = here, (yield from self._round(here, best))
            if here is not start:
                here = yield from self._descended(here, plan.stride)
            best = min(best, here, key=rank)
            if not self._is_bearable(here, best):
                here = best
            if best.rank < (marked[0], marked[1] - self._share(plan.notable_gain, best)):
                marked, since = best.rank, state.runs + self._skipped
        if not self._is_frugal:
            yield from self._descended(best, 0.1 * plan.stride, 1 / 20)

    def _first_descent(self) -> Steps[Outcome]:
        """The middle of the box changes every link, so its basin is poor even if it beats doing nothing."""
        start, nothing, stride = self._state.start, self._state.baseline, self._plan.first_stride
        if nothing and nothing.feasible and np.array_equal(start.x, self._region.middle):
            reached = yield from self._descended(nothing, stride)
            if reached.rank <= start.rank:
                return reached
        return (yield from self._descended(start, stride))

    def _share(self, share: float, outcome: Outcome) -> float:
        """This share of what the outcome has gained; or of its violation, if it is infeasible."""
        if not outcome.feasible:
            return share * outcome.rank[1]
        gained = abs(self._nothing - outcome.objective)
        precision = (GAP if self._is_frugal else GAP / 100) * abs(outcome.objective)
        return precision + (share * gained if math.isfinite(gained) else 0.0)

    def _is_bearable(self, outcome: Outcome, other: Outcome) -> bool:
        return outcome.rank <= (other.rank[0], other.rank[1] + self._share(self._plan.bearable_loss, other))

    def _descended(self, start: Outcome, stride: float, fineness: float = 1.0) -> Steps[Outcome]:
        if not start.responded:
            return start
        share = fineness * self._plan.notable_gain
        stop = Stop(lambda best: self._share(share, best), math.inf, window=2 if self._is_frugal else 4)
        return (yield from descend(self._region, start, stop, stride, dense=False))

    def _round(self, here: Outcome, best: Outcome) -> Steps[tuple[Outcome, Outcome]]:
        """Where the bearable jumps lead, and the best point."""
        region, jumps = self._region, self._jumps(here)
        while batch := list(islice(jumps, self._plan.batch)):
            while batch:  # of several that are bearable, the best is taken and the others are tried again
                moved = ((jump, region.moved(here.x, *jump, self._rng)) for jump in batch)
                points = {jump: x for jump, x in moved if not here.feasible or not region.violation(x)}
                self._skipped += len(batch) - len(points)
                cutoff = here.cutoff + self._share(self._plan.bearable_loss, here)
                trials = [Evaluate(x, (here.responses,), cutoff=cutoff) for x in points.values()]
                outcomes = dict(zip(points, (yield trials) if trials else (), strict=True))
                trusted = (jump for jump, one in outcomes.items() if one.trusted)
                bearable = [jump for jump in trusted if self._is_bearable(outcomes[jump], here)]
                bearable.sort(key=lambda jump: outcomes[jump].rank)
                here, batch = outcomes[bearable[0]] if bearable else here, bearable[1:]
                best = min(best, here, key=rank)
        return here, best

    def _jumps(self, here: Outcome) -> Iterator[tuple[int, float]]:
        """Variables, and the values that they jump to."""
        region, rng, x = self._region, self._rng, here.x
        rise = np.full(x.size, np.inf) if here.jacobian is None else abs(here.jacobian[0]) * region.width
        is_flat = rise <= self._plan.flat * self._share(self._plan.notable_gain, here)
        free = rng.permutation(np.setdiff1d(np.flatnonzero(region.width > 0), region.switch))
        moves = abs(x - np.clip(0.0, region.lower, region.upper))
        sizes = moves[region.continuous] / region.width[region.continuous]
        typical = float(np.median(sizes[sizes > 0])) if sizes.any() else 0.0
        for j in np.resize(free, np.clip(len(free), self._plan.fewest_jumps, self._plan.most_jumps)).tolist():
            length = region.width[j] * typical * np.exp(rng.uniform(*np.log(self._plan.lengths)))
            if region.integer[j]:
                length = max(round(length * rng.random()), 1)
            elif not typical or is_flat[j] or rng.random() < self._plan.far_share:
                yield j, float(rng.uniform(region.lower[j], region.upper[j]))
                continue
            is_up = x[j] == region.lower[j] or (x[j] < region.upper[j] and rng.random() < 0.5)
            yield j, float(np.clip(x[j] + (length if is_up else -length), region.lower[j], region.upper[j]))

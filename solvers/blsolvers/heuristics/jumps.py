"""A search by rounds of jumps in one variable at a time, which may lose a little, with a descent after each.

With tolls, the objective is a wide bowl with many small bumps, and a plateau wherever a toll empties its
link. Random points lie on plateaus, so the search stays near its best.
"""

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np

from blsolvers.heuristics.descent import Stop, descend
from blsolvers.heuristics.exchange import exchanged
from blsolvers.problem.region import Region
from blsolvers.problem.tasks import Evaluate, Guess, Outcome, Steps, Task, rank
from blsolvers.runtime.lockstep import relayed

_FEWEST_JUMPS, _MOST_JUMPS = 4, 50  # in a round
_FAR_SHARE = 0.15  # of the jumps, which go anywhere in the range
_LENGTHS = (0.15, 1.4)  # of the others, times the size of a typical variable
_FLAT = 1e-3  # of a notable gain, over a variable's range; on such a plateau, every jump goes anywhere
_BATCH = 4  # fixed, so that the course does not depend on the workers
_NOTABLE_GAIN, _BEARABLE_LOSS = 4e-4, 2.5e-3  # of all that has been gained
_FEW_SOLVES = 20  # where no more can be spared, descents are short
_PRECISION = {False: 1e-8, True: 1e-6}  # of the objective, by whether the search is frugal
_FIRST_STRIDE, _STRIDE = 0.05, 0.02


class JumpSearch:
    def __init__(self, region: Region, nothing: float, most_idle: float, rng: np.random.Generator) -> None:
        """`nothing` is the objective of doing nothing, and `most_idle` limits the solves without a gain."""
        self._region, self._nothing, self._rng = region, nothing, rng
        whole, continuous = int((region.integer & (region.width > 0)).sum()), int(region.continuous.sum())
        self._patience = min(min(8 * whole**2, 2500) + min(10 * continuous, 500), most_idle)
        self._is_frugal = most_idle < _FEW_SOLVES
        self._idle = 0  # solves since the last notable gain

    def steps(self, best: Outcome) -> Steps[Outcome]:
        """The best point."""

        def counted(outcomes: list[Outcome]) -> list[Outcome]:
            self._idle += len(outcomes)
            return outcomes

        return relayed(self._search(best), counted)

    def _search(self, best: Outcome) -> Steps[Outcome]:
        best = min(best, *(yield [Guess(best.x, (best.responses,))]), key=rank)
        here = best = yield from self._descended(best, _FIRST_STRIDE)
        marked, self._idle = best.rank, 0
        while self._idle < self._patience:
            if (self._region.switch >= 0).any() and best.feasible:
                other = yield from exchanged(
                    self._region, best, lambda one: self._descended(one, _FIRST_STRIDE), self._rng
                )
                best, here = min(best, other, key=rank), other if self._is_bearable(other, best) else here
            start, (here, best) = here, (yield from self._round(here, best))
            if here is not start:
                here = yield from self._descended(here, _STRIDE)
            best = min(best, here, key=rank)
            if not self._is_bearable(here, best):
                here = best
            if best.rank < (marked[0], marked[1] - self._share(_NOTABLE_GAIN, best)):
                marked, self._idle = best.rank, 0
        if self._is_frugal:
            return best
        return (yield from self._descended(best, 0.1 * _STRIDE, _NOTABLE_GAIN / 20))

    def _share(self, share: float, outcome: Outcome) -> float:
        """Of what it has gained; or of its violation, if it is infeasible."""
        if not outcome.feasible:
            return share * outcome.rank[1]
        gained = abs(self._nothing - outcome.objective)
        precision = _PRECISION[self._is_frugal] * abs(outcome.objective)
        return precision + (share * gained if math.isfinite(gained) else 0.0)

    def _is_bearable(self, outcome: Outcome, other: Outcome) -> bool:
        return outcome.rank <= (other.rank[0], other.rank[1] + self._share(_BEARABLE_LOSS, other))

    def _descended(self, start: Outcome, stride: float, share: float = _NOTABLE_GAIN) -> Steps[Outcome]:
        if not start.responded:
            return start
        stop = Stop(lambda best: self._share(share, best), math.inf, window=2 if self._is_frugal else 4)
        return (yield from descend(self._region, start, stop, stride, dense=False))

    def _round(self, here: Outcome, best: Outcome) -> Steps[tuple[Outcome, Outcome]]:
        """Where the bearable jumps lead, and the best point."""
        region, jumps = self._region, self._jumps(here)
        while batch := list(islice(jumps, _BATCH)):
            while batch:  # of several that are bearable, the best is taken and the others are tried again
                moved = ((jump, region.moved(here.x, *jump, self._rng)) for jump in batch)
                points = {jump: x for jump, x in moved if not here.feasible or not region.violation(x)}
                self._idle += len(batch) - len(points)  # or a search without any room would never end
                cutoff = here.cutoff + self._share(_BEARABLE_LOSS, here)
                trials: list[Task] = [Evaluate(x, (here.responses,), cutoff=cutoff) for x in points.values()]
                outcomes = dict(zip(points, (yield trials) if trials else (), strict=True))
                bearable = [
                    jump for jump, one in outcomes.items() if one.trusted and self._is_bearable(one, here)
                ]
                bearable.sort(key=lambda jump: outcomes[jump].rank)
                here, batch = outcomes[bearable[0]] if bearable else here, bearable[1:]
                best = min(best, here, key=rank)
        return here, best

    def _jumps(self, here: Outcome) -> Iterator[tuple[int, float]]:
        """Variables, and the values that they jump to."""
        region, rng, x = self._region, self._rng, here.x
        rise = np.full(x.size, np.inf) if here.jacobian is None else abs(here.jacobian[0]) * region.width
        is_flat = rise <= _FLAT * self._share(_NOTABLE_GAIN, here)
        free = rng.permutation(np.setdiff1d(np.flatnonzero(region.width > 0), region.switch))
        sizes = (
            abs(x - np.clip(0.0, region.lower, region.upper))[region.continuous]
            / region.width[region.continuous]
        )
        typical = float(np.median(sizes[sizes > 0])) if sizes.any() else 0.0
        for j in np.resize(free, np.clip(len(free), _FEWEST_JUMPS, _MOST_JUMPS)).tolist():
            length = region.width[j] * typical * np.exp(rng.uniform(*np.log(_LENGTHS)))
            if region.integer[j]:
                length = max(round(length * rng.random()), 1)
            elif not typical or is_flat[j] or rng.random() < _FAR_SHARE:
                yield j, float(rng.uniform(region.lower[j], region.upper[j]))
                continue
            is_up = x[j] == region.lower[j] or (x[j] < region.upper[j] and rng.random() < 0.5)
            yield j, float(np.clip(x[j] + (length if is_up else -length), region.lower[j], region.upper[j]))

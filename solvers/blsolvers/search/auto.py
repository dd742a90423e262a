"""The default search: Differential Evolution proposes, local refinement improves, challenges verify."""

import math
from enum import Enum, auto

import numpy as np

from blsolvers.arrays import Floats
from blsolvers.search.descent import descend
from blsolvers.search.lockstep import side_by_side
from blsolvers.search.neighbours import climb
from blsolvers.search.operators import cross, halfway_back, mutate
from blsolvers.search.region import Region
from blsolvers.tasks import Effort, Guess, Outcome, Polish, Steps, Task, Try, rank

_MOST_ENUMERATED = 256
_SIDE_BY_SIDE = 4
_STRIDE = 0.1  # a descent's first step, as a share of the box
_NOTABLE_GAIN = 10  # in tolerances; a smaller one does not prolong the search


class Refinement(Enum):
    """The best means of local refinement that the problem allows."""

    SINGLE_LEVEL = auto()
    GRADIENT = auto()


class DefaultSearch:
    def __init__(self, region: Region, refinement: Refinement, rng: np.random.Generator) -> None:
        self._region, self._refinement, self._rng = region, refinement, rng
        self._members: list[Outcome] = []
        self._refined: set[bytes] = set()
        self._tried: set[bytes] = set()
        self._spread = 0.0

    def steps(self) -> Steps[None]:
        region = self._region
        if (points := region.every_point(_MOST_ENUMERATED)) is not None:
            yield from self._enumerate(points)
            return
        size = int(np.clip(8 + 2 * region.lower.size, 12, 20))
        first, *others = region.sample(size, self._rng)
        self._members = list((yield [Guess(first), *(self._try(x) for x in others)]))
        self._measure_spread()
        yield from self._challenge(Effort.CHALLENGE)
        idle, round_number = 0, 0
        while idle < self._patience():
            before = self._best()
            yield from self._refine(round_number)
            yield from self._evolve()
            round_number += 1
            idle = 0 if self._beats(self._best(), before) else idle + 1
            if idle == self._patience() and (yield from self._challenge(Effort.FINAL)):
                idle = 0

    def _patience(self) -> int:
        """How many rounds without a gain end the search."""
        # A descent costs dozens of follower solves, and a polish a handful.
        rounds = 3 if self._refinement is Refinement.GRADIENT else 4 + min(self._region.lower.size, 4)
        if self._region.integer.any():
            rounds *= 2
        return rounds if self._best().feasible else 2 * rounds

    def _best(self) -> Outcome:
        return min(self._members, key=rank)

    def _measure_spread(self) -> None:
        values = [member.objective for member in self._members if member.answered]
        self._spread = float(np.median(values) - min(values)) if values else 0.0

    def _tolerance(self) -> float:
        """The least gain worth having. It follows the objective's variation, so a constant cannot inflate it."""
        best = self._best()
        size = abs(best.objective) if best.answered else math.inf
        return 1e-6 * min(self._spread, max(size, 1e-3 * self._spread)) + 1e-12 * (
            size if best.answered else 0
        )

    def _beats(self, first: Outcome, second: Outcome) -> bool:
        if first.feasible and second.feasible:
            return first.objective < second.objective - _NOTABLE_GAIN * self._tolerance()
        return first.rank < (second.rank[0], 0.5 * second.rank[1])

    def _seed(self) -> int:
        return int(self._rng.integers(2**32))

    def _try(self, x: Floats, *near: Outcome) -> Try:
        self._tried.add(x.tobytes())
        return Try(x, tuple(outcome.answers for outcome in near), seed=self._seed())

    def _enumerate(self, points: list[Floats]) -> Steps[None]:
        if points:
            self._members = list((yield [self._try(x) for x in points]))
            yield from self._challenge(Effort.CHALLENGE)
            while (yield from self._challenge(Effort.FINAL)):
                pass
            if not self._best().feasible:
                yield [Try(self._best().x, effort=Effort.FINAL, seed=self._seed())]

    def _challenge(self, effort: Effort) -> Steps[bool]:
        """Test the best member until one holds. Tells whether the first to be tested fell."""
        fell = False
        while (best := self._best()).feasible and best.effort < effort:
            (tested,) = yield [Try(best.x, (best.answers,), effort, self._seed(), defend=True)]
            self._members[self._members.index(best)] = tested
            fell |= self._beats(best, tested)
        return fell

    def _child(self, i: int) -> Floats:
        region, rng = self._region, self._rng
        members = np.array([member.x for member in self._members])
        leading = sorted(self._members, key=rank)[: len(members) // 4]
        base = (
            leading[rng.integers(len(leading))].x
            if rng.random() < 0.6
            else members[rng.integers(len(members))]
        )
        mutant = mutate(base, members, i, rng.uniform(0.4, 1.0), rng)
        child = cross(members[i], mutant, rng.choice([0.3, 0.9]), rng)
        if rng.random() < 0.5:  # otherwise it is clipped: optima are often on a bound
            child = halfway_back(child, members[i], region.lower, region.upper)
        return self._unseen(child)

    def _unseen(self, x: Floats) -> Floats:
        """x within the region, with coordinates drawn afresh if it has been tried."""
        region, rng = self._region, self._rng
        x = region.repair(x, rng)
        for _ in range(5):
            if x.tobytes() not in self._tried:
                break
            x = region.repair(cross(x, region.spread(rng.random(x.size)), 1 / x.size, rng), rng)
        return x

    def _evolve(self) -> Steps[None]:
        best = self._best()
        trials: list[Task] = [
            self._try(self._child(i), member, best) for i, member in enumerate(self._members)
        ]
        for i, child in enumerate((yield trials)):
            self._offer(i, child)
        yield from self._challenge(Effort.CHALLENGE)

    def _offer(self, i: int, outcome: Outcome) -> None:
        """Replace member i if `outcome` is better, or else its twin, so that optima are not held twice."""
        width = np.where(self._region.width > 0, self._region.width, 1.0)
        for j, member in enumerate(self._members):
            if np.all(np.abs(member.x - outcome.x) <= 1e-4 * width):
                i = j
        displaced = self._members[i]
        if outcome.rank < displaced.rank:
            self._members[i] = outcome
            worst = max(range(len(self._members)), key=lambda j: self._members[j].rank)
            if displaced.trusted and not outcome.trusted and displaced.rank < self._members[worst].rank:
                self._members[worst] = displaced  # the newcomer may yet fall to a challenge

    def _refine(self, round_number: int) -> Steps[None]:
        order = sorted(range(len(self._members)), key=lambda i: self._members[i].rank)
        unrefined = [i for i in order if self._members[i].x.tobytes() not in self._refined]
        places = (unrefined[:2] + [int(i) for i in self._rng.permutation(order)])[:_SIDE_BY_SIDE]
        searches = [self._local_search(place, k, round_number) for k, place in enumerate(places)]
        for place, outcome in zip(places, (yield from side_by_side(searches)), strict=True):
            self._refined.add(outcome.x.tobytes())
            self._offer(place, outcome)
        yield from self._challenge(Effort.CHALLENGE)
        best = self._best()
        if self._region.integer.any() and (key := b"climbed" + best.x.tobytes()) not in self._refined:
            self._refined.add(key)
            self._offer(
                self._members.index(best), (yield from climb(self._region, best, self._tried, self._rng))
            )
            yield from self._challenge(Effort.CHALLENGE)

    def _local_search(self, place: int, lane: int, round_number: int) -> Steps[Outcome]:
        region, rng, best = self._region, self._rng, self._best()
        member = self._members[place]
        stride = _STRIDE
        if lane == 2:
            (member,) = yield [self._try(region.sample(1, rng)[0], best)]
        elif lane == 3:
            (member,) = yield [self._try(self._child(place), best)]
        elif lane == 1 and round_number > 0:
            # Each change in the followers' active constraints is a kink, with small local optima around it.
            stride = 10 ** rng.uniform(-3, -1.5)
            x = self._unseen(best.x + stride * region.width * rng.standard_normal(best.x.size))
            (member,) = yield [self._try(x, best)]
        self._refined.add(member.x.tobytes())
        if self._refinement is Refinement.SINGLE_LEVEL:
            (polished,) = yield [Polish(member.x, (member.answers,), self._seed(), roam=(lane + round_number) % 2 == 1)]
            return min(member, polished, key=rank)
        if not region.continuous.any() or not member.answered:
            return member
        bar = best.objective if best.feasible else math.inf
        return (yield from descend(region, member, bar, self._tolerance(), stride, dense=lane % 2 == 1))

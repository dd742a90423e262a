"""The default search: Differential Evolution proposes, local refinement improves, multistart verifies."""

import math
from enum import Enum, auto

import numpy as np

from blsolvers.heuristics.bounds import Bounder
from blsolvers.heuristics.descent import Stop, descend
from blsolvers.heuristics.neighbours import climb
from blsolvers.heuristics.operators import cross
from blsolvers.heuristics.population import Population
from blsolvers.heuristics.trend import Trend
from blsolvers.problem import Floats, Problem
from blsolvers.problem.region import Region
from blsolvers.problem.tasks import Effort, Evaluate, Guess, Outcome, Polish, Project, Steps, Task, rank
from blsolvers.runtime.lockstep import side_by_side

_MOST_ENUMERATED = 256
_LANES = 4  # local searches side by side; fixed, so that the course does not depend on the workers
_STRIDE = 0.1  # a descent's first step, as a share of the box


class _Start(Enum):
    """Where a local search begins."""

    MEMBER = auto()  # the best that none has begun or ended at
    BEST = auto()
    RANDOM = auto()
    CHILD = auto()
    NEARBY = auto()  # each change in a follower's active constraints is a kink, with small optima around it


class DefaultSearch:
    def __init__(
        self,
        problem: Problem,
        region: Region,
        bounds: Bounder,
        rng: np.random.Generator,
        known: Outcome | None,
    ) -> None:
        self._region, self._bounds, self._rng, self._known = region, bounds, rng, known
        self._can_polish = problem.can_be_polished  # on a single-level form; if not, descents refine
        # A polish then has restarts, or neighbourhoods, of its own.
        self._polish_roams = problem.is_bilinear or problem.is_mixed_integer_linear
        self._follows_jumps = bool(problem.work)
        self._is_wary = False  # a point that had withstood the restarts has fallen
        self._population = Population(region, [])
        self._tried: set[bytes] = set()
        self._trend = Trend(region.width)
        self._refined: set[bytes] = set()
        self._climbed: set[bytes] = set()
        self._is_best_smooth = False  # a start nearby came back to it
        self._is_rugged = False  # a start nearby ended elsewhere
        self._has_other_optima = False  # far from the best

    @property
    def has_gained(self) -> bool:
        """On the point that was known before."""
        return self._known is None or self._population.clearly_beats(self._population.best, self._known)

    def steps(self, may_give_up: bool = False) -> Steps[Outcome | None]:
        """Ends early if its gains lead to a window's edge. The best point, if there was any to try.

        If it `may_give_up`, it also ends after a round that finds nothing feasible.
        """
        region = self._region
        if (points := region.every_point(_MOST_ENUMERATED)) is not None:
            yield from self._enumerate(points)
            return self._population.best if points else None
        drawn = region.sample(int(np.clip(8 + 2 * region.lower.size, 12, 20)), self._rng)
        first, *others = yield from self._within_rows(drawn)
        leading = yield from self._first_members(first)
        near = leading[-1:] or ([self._known] if self._known and self._follows_jumps else [])
        members = yield [*([] if near else [Guess(first)]), *(self._try(x, *near) for x in others)]
        self._population = population = Population(region, [*filter(None, [self._known]), *leading, *members])
        self._trend.learn(population.members)
        yield from self._verify_best(Effort.MULTISTART)
        if not self._bounds.has_opened:
            yield from self._bounds.branch(population, self._rng)
        idle, round_number = 0, 0
        if self._bounds.is_met_by(best := population.best) and not self._polish_roams:
            # A curved objective is flat at its optimum, so meeting the bound does not yet make x precise.
            place = population.members.index(best)
            population.offer(place, (yield from self._local_search(place, _Start.BEST, 0)))
        while idle < self._patience() and not self._bounds.is_met_by(population.best):
            before = population.best
            yield from self._refine(round_number)
            if not population.clearly_beats(population.best, before):
                yield from self._bounds.branch(population, self._rng)
            if self._bounds.is_met_by(population.best):
                break
            yield from self._evolve()
            idle, round_number = idle + 1, round_number + 1
            if population.clearly_beats(population.best, before):
                idle, self._is_best_smooth = 0, False
            if may_give_up and not population.best.feasible:
                break
            if population.best.feasible and region.is_at_edge(population.best.x) and self.has_gained:
                break
            if idle >= self._patience() and (yield from self._verify_best(Effort.FINAL)):
                idle, self._is_wary = 0, True
        yield from self._verify_best(Effort.MULTISTART)  # a tree's point may have ended the rounds
        return population.best

    def _first_members(self, x: Floats) -> Steps[list[Outcome]]:
        """Where there is a relaxation: a plain trial, for an early response, and the relaxation's point."""
        if not self._bounds.are_offered:
            return []
        if self._bounds.has_opened and self._known is not None:
            return [(yield from self._polished(self._known))]
        (plain,) = yield [self._try(x)]
        relaxed = yield from self._bounds.relax(x)
        return [plain, (yield from self._polished(relaxed)) if self._can_polish else relaxed]

    def _patience(self) -> int:
        """How many rounds without a clear gain end the search."""
        # A polish costs a handful of solves, and a descent dozens.
        descends = self._region.continuous.any() and not self._can_polish
        rounds = 3 if descends else 4 + min(self._region.lower.size, 4)
        rounds += 2 * (self._has_other_optima or self._is_rugged)
        return rounds * (1 + bool(self._region.integer.any())) * (1 + (not self._population.best.feasible))

    def _seed(self) -> int:
        return int(self._rng.integers(2**32))

    def _try(
        self, x: Floats, *near: Outcome, derivatives: bool = False, cutoff: float = math.inf
    ) -> Evaluate:
        self._tried.add(x.tobytes())
        starts = tuple(outcome.responses for outcome in near)
        return Evaluate(x, starts, seed=self._seed(), derivatives=derivatives, cutoff=cutoff)

    def _unseen(self, x: Floats) -> Floats:
        """x within the region, with coordinates drawn afresh if it has been tried."""
        region, rng = self._region, self._rng
        x = region.repair(x, rng)
        for _ in range(5):
            if x.tobytes() not in self._tried:
                break
            x = region.repair(cross(x, region.spread(rng.random(x.size)), 1 / x.size, rng), rng)
        return x

    def _within_rows(self, points: list[Floats]) -> Steps[list[Floats]]:
        """Those that the region could not repair go to a solver."""
        region = self._region
        if broken := [i for i, x in enumerate(points) if region.violation(x) > 0]:
            projected = yield [Project(points[i], (region.lower, region.upper)) for i in broken]
            for i, outcome in zip(broken, projected, strict=True):
                points[i] = outcome.x
        return points

    def _enumerate(self, points: list[Floats]) -> Steps[None]:
        if points:
            self._population = Population(self._region, list((yield [self._try(x) for x in points])))
            if not (best := self._population.best).feasible:
                (tested,) = yield [Evaluate(best.x, effort=Effort.FINAL, seed=self._seed())]
                self._population.revise(best, tested)
            for effort in (Effort.MULTISTART, Effort.FINAL):
                yield from self._verify_best(effort)
            if self._bounds.are_offered:
                yield from self._bounds.relax(best.x)
                yield from self._bounds.branch(self._population, self._rng)

    def _verify_best(self, effort: Effort) -> Steps[bool]:
        """Test the best member until one holds. Tells whether any fell."""
        population, fell, effort = self._population, False, Effort.FINAL if self._is_wary else effort
        while (best := population.best).feasible and best.effort < effort:
            (tested,) = yield [Evaluate(best.x, (best.responses,), effort, self._seed(), defend=True)]
            population.revise(best, tested)
            fell |= population.clearly_beats(best, tested)
        return fell

    def _evolve(self) -> Steps[None]:
        population = self._population
        places = range(len(population.members))
        points = yield from self._within_rows([self._unseen(population.child(i, self._rng)) for i in places])
        parents = zip(points, population.members, strict=True)
        trials: list[Task] = [self._try(x, one, population.best, cutoff=one.cutoff) for x, one in parents]
        self._trend.learn(children := (yield trials))
        for i, child in enumerate(children):
            population.offer(i, child)
        yield from self._verify_best(Effort.MULTISTART)

    def _refine(self, round_number: int) -> Steps[None]:
        population = self._population
        order, before = population.by_rank(), population.best
        unrefined = [i for i in order if population.members[i].x.tobytes() not in self._refined]
        places = [*(unrefined + order)[:2], *self._rng.permutation(order)[: _LANES - 2].tolist()]
        if self._bounds.has_opened:  # neighbourhoods go on while they gain, and run one after another
            starts = [_Start.BEST, _Start.MEMBER][: 1 + round_number % 2]
        elif self._polish_roams:
            starts = [
                _Start.BEST,
                _Start.BEST,
                _Start.MEMBER,
                _Start.RANDOM if round_number % 2 else _Start.CHILD,
            ]
        elif round_number == 0:
            starts = [_Start.MEMBER, _Start.MEMBER, _Start.RANDOM, _Start.RANDOM]
        else:
            second = _Start.RANDOM if self._is_best_smooth else _Start.NEARBY
            last = _Start.RANDOM if round_number % 2 else _Start.CHILD
            starts = [_Start.MEMBER, second, _Start.RANDOM, last]
        lanes = [
            self._local_search(place, start, lane + round_number)
            for lane, (place, start) in enumerate(zip(places, starts, strict=False))
        ]
        outcomes = yield from side_by_side(lanes)
        for place, outcome in zip(places, outcomes, strict=False):
            self._refined.add(outcome.x.tobytes())
            population.offer(place, outcome)
        yield from self._verify_best(Effort.MULTISTART)
        best = population.best
        for start, outcome in zip(starts, outcomes, strict=True):
            is_worse = population.clearly_beats(best, outcome)
            if is_worse and outcome.feasible and population.distance(best, outcome) > 0.1:
                self._has_other_optima = True
            if start is _Start.NEARBY and outcome.feasible:
                self._is_best_smooth = (
                    np.ptp([one.objective for one in (before, outcome, best)]) <= 0.01 * population.tolerance
                )
                self._is_rugged |= is_worse and not self._can_polish
        # Where a tree may settle the matter, it goes first: a climb costs hundreds of solves.
        may_climb = self._region.integer.any() and not self._bounds.awaits_second_tree
        if may_climb and best.x.tobytes() not in self._climbed:
            self._climbed.add(best.x.tobytes())
            summit = yield from climb(self._region, best, self._tried, self._trend, self._rng)
            population.offer(population.members.index(best), summit)
            yield from self._verify_best(Effort.MULTISTART)

    def _local_search(self, place: int, start: _Start, turn: int) -> Steps[Outcome]:
        region, rng, population = self._region, self._rng, self._population
        member, best, stride = population.members[place], population.best, _STRIDE
        if start is _Start.BEST:
            member = best
        elif start is not _Start.MEMBER:
            if start is _Start.NEARBY:
                stride = 10 ** rng.uniform(-2.5, -1.3)
                x = best.x + stride * region.width * region.scale_at(best.x) * rng.standard_normal(
                    best.x.size
                )
            elif start is _Start.CHILD:
                x = population.child(place, rng)
            else:
                x = region.drawn(rng.random(best.x.size), rng)
            (x,) = yield from self._within_rows([self._unseen(x)])
            (member,) = yield [self._try(x, best, derivatives=not self._can_polish)]
        self._refined.add(member.x.tobytes())
        if self._can_polish:
            polished = yield from self._polish(member, roam=turn % 2 == 1)
            member = min(member, polished, key=rank)
            if not polished.has_costly_ties:  # or the single-level form has pursued the wrong objective
                return member
        if not region.continuous.any() or not member.responded:
            return member
        dense = start is _Start.NEARBY or turn == 1 or self._is_rugged
        stride *= region.scale_at(member.x)[region.continuous].max()
        tolerance = population.tolerance
        return (yield from descend(region, member, Stop(lambda _: tolerance, best.cutoff), stride, dense))

    def _polished(self, member: Outcome) -> Steps[Outcome]:
        return min(member, (yield from self._polish(member, roam=False)), key=rank)

    def _polish(self, member: Outcome, roam: bool) -> Steps[Outcome]:
        effort = Effort.FINAL if self._is_wary else Effort.TRIAL
        # An objective with a bound cannot run away, and a variable such as a total may lie far outside.
        window = None if self._bounds.has_bound else (self._region.lower, self._region.upper)
        (polished,) = yield [
            Polish(member.x, (member.responses,), self._seed(), roam or self._polish_roams, effort, window)
        ]
        return polished

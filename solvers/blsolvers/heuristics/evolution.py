"""The general search: Differential Evolution proposes, local searches improve, multistart verifies."""

import math

import numpy as np

from blsolvers.heuristics.deblp import cross
from blsolvers.heuristics.local_search import LocalSearch, Move, Start
from blsolvers.heuristics.population import Population
from blsolvers.heuristics.projection import within_rows
from blsolvers.heuristics.unboundedness import FollowRay
from blsolvers.problem import Effort, Evaluate, Floats, Outcome, Steps, Task, rank
from blsolvers.runtime.algorithm import Algorithm
from blsolvers.runtime.lockstep import side_by_side
from blsolvers.runtime.state import SolveState


class Evolution(Algorithm):
    """Evolves a population of the leader's points, and starts the local searches from its members."""

    name = "differential_evolution"
    local_searches: tuple[LocalSearch, ...]  # a later one follows only where a pessimist's ties cost it
    on_stall: tuple[Algorithm, ...]  # after a round whose local searches gained nothing
    precision: float = 1e-6  # the least gain worth having, as a share of the objective or its spread
    growth: float = 100.0  # of the window
    least_reach: float = 1e5  # that is always searched
    most_reach: float = 1e7  # beyond which only gains lead
    last_reach: float = 1e27

    def steps(self, state: SolveState) -> Steps[None]:
        state.region = state.region.widened(0.0, state.start.x)
        while True:
            region, before, rounds = state.region, state.start, _Rounds(self, state)
            best = yield from rounds.steps(may_give_up=region.is_window and region.reach < self.most_reach)
            if not region.is_window or state.is_closed:
                return
            state.is_still_gaining = rounds.has_gained and region.is_at_edge(best.x)
            enough = self.least_reach if best.feasible else self.most_reach
            if not rounds.has_gained and region.reach >= enough:
                return
            if state.is_still_gaining and before.feasible:
                yield [FollowRay.through(before, best, state.new_seed())]
            if max(self.growth * region.reach, region.reach_of(state.start.x)) > self.last_reach:
                return
            state.region = region.widened(self.growth * region.reach, state.start.x)


class _Rounds:
    """One population, in the state's region."""

    def __init__(self, plan: Evolution, state: SolveState) -> None:
        self._plan, self._state, self._region, self._rng = plan, state, state.region, state.rng
        self._known, self._population = state.start, Population(state.region, [])
        self._tried: set[bytes] = set()
        self._refined: set[bytes] = set()
        self._has_other_optima = False
        self._descends = any(search.uses_gradient for search in plan.local_searches[:1])

    @property
    def has_gained(self) -> bool:
        best = self._population.best
        return best.feasible and self._population.clearly_beats(best, self._known)

    def steps(self, may_give_up: bool) -> Steps[Outcome]:
        """The best point. It ends early at a window's edge, and may give up if nothing is feasible."""
        state, region = self._state, self._region
        drawn = region.sample(int(np.clip(7 + 2 * region.lower.size, 11, 19)), self._rng)
        members = yield [self._trial(x, self._known) for x in (yield from within_rows(region, drawn))]
        self._population = population = Population(region, [self._known, *members], self._plan.precision)
        yield from self._verify_best(Effort.MULTISTART)
        idle, round_number = 0, 0
        while idle < self._patience() and not state.is_closed:
            before = population.best
            yield from self._refine(round_number)
            for algorithm in () if population.clearly_beats(population.best, before) else self._plan.on_stall:
                if not state.is_closed:
                    yield from algorithm.call(state)
                    population.offer(population.by_rank()[-1], state.start)
            if state.is_closed:
                break
            yield from self._evolve()
            best, round_number = population.best, round_number + 1
            idle = 0 if population.clearly_beats(best, before) else idle + 1
            if (self.has_gained and region.is_at_edge(best.x)) or (may_give_up and not best.feasible):
                break
            if idle >= self._patience() and (yield from self._verify_best(Effort.FINAL)):
                idle, state.trust = 0, Effort.FINAL
        return population.best

    def _patience(self) -> int:
        """How many rounds without a clear gain end the search."""
        # A polish costs a handful of solves, and a descent dozens.
        rounds = (3 if self._descends else 4 + min(self._region.lower.size, 4)) + 2 * self._has_other_optima
        return rounds * (1 + bool(self._region.integer.any())) * (1 + (not self._population.best.feasible))

    def _trial(self, x: Floats, *near: Outcome, derivatives: bool = False, cutoff: float = math.inf) -> Task:
        self._tried.add(x.tobytes())
        starts = tuple(outcome.responses for outcome in near)
        return Evaluate(x, starts, seed=self._state.new_seed(), derivatives=derivatives, cutoff=cutoff)

    def _unseen(self, x: Floats) -> Floats:
        """x within the region, with coordinates drawn afresh if it has been tried."""
        region, rng = self._region, self._rng
        x = region.repair(x, rng)
        for _ in range(5):
            if x.tobytes() not in self._tried:
                break
            x = region.repair(cross(x, region.spread(rng.random(x.size)), 1 / x.size, rng), rng)
        return x

    def _verify_best(self, effort: Effort) -> Steps[bool]:
        """Test the best member until one holds. Tells whether any fell."""
        population, fell, effort = self._population, False, max(effort, self._state.trust)
        while (best := population.best).feasible and best.effort < effort:
            seed = self._state.new_seed()
            (tested,) = yield [Evaluate(best.x, (best.responses,), effort, seed, defend=True)]
            population.revise(best, tested)
            fell |= population.clearly_beats(best, tested)
        return fell

    def _evolve(self) -> Steps[None]:
        population = self._population
        children = [self._unseen(population.child(i, self._rng)) for i in range(len(population.members))]
        pairs = zip((yield from within_rows(self._region, children)), population.members, strict=True)
        trials = [self._trial(x, parent, population.best, cutoff=parent.cutoff) for x, parent in pairs]
        for i, child in enumerate((yield trials)):
            population.offer(i, child)
        yield from self._verify_best(Effort.MULTISTART)

    def _refine(self, round_number: int) -> Steps[None]:
        population, searches = self._population, self._plan.local_searches
        patterns, order = (searches[0] if searches else LocalSearch).starts, population.by_rank()
        unrefined = [i for i in order if population.members[i].x.tobytes() not in self._refined]
        places = [*(unrefined + order)[:2], *self._rng.permutation(order)[:2].tolist()]
        lanes = enumerate(zip(places, patterns[round_number % len(patterns)], strict=False), round_number)
        outcomes = yield from side_by_side([self._local_search(*lane, turn) for turn, lane in lanes])
        for place, outcome in zip(places, outcomes, strict=False):
            self._refined.add(outcome.x.tobytes())
            population.offer(place, outcome)
        yield from self._verify_best(Effort.MULTISTART)
        best = population.best
        self._has_other_optima |= any(population.clearly_beats(best, one) for one in outcomes if one.feasible)

    def _local_search(self, place: int, start: Start, turn: int) -> Steps[Outcome]:
        region, rng, population = self._region, self._rng, self._population
        searches, best = self._plan.local_searches, population.best
        move = Move(turn % 2 == 1, follows_kinks=turn == 1, tolerance=population.tolerance)
        member = best if start is Start.BEST else population.members[place]
        if start in (Start.NEARBY, Start.RANDOM):
            x = region.drawn(rng.random(best.x.size), rng)
            if start is Start.NEARBY:
                move = move._replace(stride=10 ** rng.uniform(-2.5, -1.3), follows_kinks=True)
                strides = move.stride * region.width * region.scale_at(best.x)
                x = best.x + strides * rng.standard_normal(x.size)
            (x,) = yield from within_rows(region, [self._unseen(x)])
            (member,) = yield [self._trial(x, best, derivatives=self._descends)]
        self._refined.add(member.x.tobytes())
        for search in searches:
            reached = yield from search.credited(self._state, search.improve(self._state, member, move))
            member = min(member, reached, key=rank)
            if not reached.has_costly_ties:  # or a single-level form has pursued the wrong objective
                break
        return member

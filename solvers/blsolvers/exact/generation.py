"""Generating responses: a master problem, relaxed to the responses met so far, and the followers in turn.

The loop knows nothing of what a cut is. It only keeps the records from which a master rebuilds them.
"""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import ClassVar, NamedTuple

import numpy as np

from blsolvers.exact.tree import CUT, IS_CUT_OFF, IS_ON_EDGE, Grow, Grown
from blsolvers.heuristics.local_search import Polisher
from blsolvers.heuristics.unboundedness import FollowRay
from blsolvers.problem import Budget, Effort, Evaluate, Floats, LowerLevel, Outcome, Steps, Termination
from blsolvers.problem.bounds import NO_BOUND, DualBound
from blsolvers.problem.tolerances import EXCUSE, GAP, MARGIN
from blsolvers.runtime.algorithm import Algorithm
from blsolvers.runtime.state import SolveState

EDGE_POINT = (
    "edge point"  # in an outcome's rest: the x of a feasible point that only just rules out a response
)
_HELD = "held bound"  # likewise: one that rests on a margin
_WITHOUT_POINT = (Termination.INFEASIBLE, Termination.UNBOUNDED, Termination.FAILED)


class Attempt(NamedTuple):
    """How a master is solved."""

    nodes: float = math.inf
    is_bare: bool = False  # without the conditions that best responses meet: weaker, but quicker
    margin: float = 0.0  # by which a response must break a row, to be ruled out
    feasibility: float = 1e-8
    sharpness: float = 1.0  # it magnifies the followers' objectives, so that a flat one strays less
    presolve: bool = True


@dataclass
class _Progress:
    """What the calls of one name share."""

    cuts: list[Floats] = field(default_factory=list)
    edge_points: set[bytes] = field(default_factory=set)
    margin: float = 0.0
    is_bare: bool = True  # whether to begin so
    exhausted_at: float | None = None  # the incumbent's value, when no attempt had more to give


class Generation(Algorithm):
    """Each round bounds the leader, and gives a better point or cuts off the master's."""

    gives_bound = True
    has_bare_master: ClassVar[bool] = False
    polisher: Polisher | None = None
    nodes: float = math.inf  # of the first master
    growth: float = 4.0  # of those, whenever they run out
    most_nodes: float = math.inf  # of all masters together
    most_rounds: float = math.inf
    sharper: tuple[tuple[float, float], ...] = ((1e-9, 1.0), (1e-8, 1e3), (1e-8, 1e6))  # as in an Attempt
    near: float = 1e3  # tolerances: a margin that raises the bound by less only shows that it is approached

    @property
    def most_calls(self) -> float:
        return 1

    @abstractmethod
    def relax(
        self, lower: LowerLevel, task: Grow, budget: Budget, cuts: Sequence[Floats], attempt: Attempt
    ) -> Grown:
        """Solves the master. What it returns also separates its proposals."""

    def steps(self, state: SolveState) -> Steps[None]:
        progress = state.memory.setdefault(self.name, _Progress())
        yield from _verified(state)
        if progress.exhausted_at == state.start.cutoff:
            return
        attempt: Attempt | None = Attempt(
            self.nodes, self.has_bare_master and progress.is_bare, progress.margin
        )
        last_node, rounds = state.nodes + self.most_nodes, 0
        while attempt and not state.is_closed and self.name not in state.retired:
            if (rounds := rounds + 1) > self.most_rounds or state.nodes >= last_node:
                return
            before, bound = state.start.cutoff, state.bound
            attempt = attempt._replace(nodes=min(attempt.nodes, last_node - state.nodes))
            found = yield from self._round(state, attempt)
            if (
                found.tree in _WITHOUT_POINT
                and attempt.presolve
                and not attempt.is_bare
                and attempt.sharpness == 1
            ):
                found = yield from self.second_opinion(state, found.tree, attempt)
                attempt = attempt._replace(presolve=False)
            is_new = IS_CUT_OFF in found.rest or state.start.cutoff < before - GAP * abs(state.start.cutoff)
            if attempt.is_bare:
                progress.is_bare = _has_halved_gap(state, bound) or (is_new and IS_CUT_OFF not in found.rest)
                attempt = self._after_bare(attempt, found, is_new, progress.is_bare)
            elif not is_new:
                attempt = self._after_standstill(attempt, found)
            elif found.tree is Termination.NODE_LIMIT:
                attempt = attempt._replace(nodes=attempt.nodes * math.sqrt(self.growth))
            progress.margin = max(progress.margin, min(attempt.margin, EXCUSE) if attempt else 0.0)
        progress.exhausted_at = state.start.cutoff

    def _after_bare(self, attempt: Attempt, found: Outcome, is_new: bool, is_paying: bool) -> Attempt:
        is_cut_short = found.tree is Termination.NODE_LIMIT and not is_new
        stays = is_paying and (is_new or is_cut_short)
        return attempt._replace(nodes=attempt.nodes * (1 if stays and is_new else self.growth), is_bare=stays)

    def _after_standstill(self, attempt: Attempt, found: Outcome) -> Attempt | None:
        """The round gave neither a better point nor a cut that parts the master from its own."""
        if found.tree is Termination.NODE_LIMIT:
            return (
                attempt._replace(is_bare=True)
                if self.has_bare_master
                else attempt._replace(nodes=attempt.nodes * self.growth)
            )
        if found.tree is not Termination.SOLVED:
            return None
        if IS_ON_EDGE in found.rest and attempt.margin < MARGIN / 2:
            return attempt._replace(margin=10 * attempt.margin or EXCUSE)
        later = (one for one in self.sharper if (one[1], -one[0]) > (attempt.sharpness, -attempt.feasibility))
        return next((attempt._replace(feasibility=one[0], sharpness=one[1]) for one in later), None)

    def second_opinion(self, state: SolveState, first: Termination, attempt: Attempt) -> Steps[Outcome]:
        """These statuses have no point to confirm, so a run without presolving must agree."""
        feasibility = attempt.feasibility if state.memory.get(self.name, _Progress()).cuts else 1e-6
        second = yield from self._round(state, attempt._replace(feasibility=feasibility, presolve=False))
        if second.tree is first is Termination.INFEASIBLE and attempt.margin <= EXCUSE:
            state.raise_bound(DualBound(math.inf), self.name)
        elif second.tree in (Termination.INFEASIBLE, Termination.FAILED):
            state.tree = (self.name, first if first is Termination.UNBOUNDED else Termination.FAILED)
        return second

    def _round(self, state: SolveState, attempt: Attempt) -> Steps[Outcome]:
        near, progress = state.start, state.memory.setdefault(self.name, _Progress())
        grow = partial(self._relaxed, cuts=tuple(progress.cuts), attempt=attempt)
        (found,) = yield [Grow.of(state, grow, None if attempt.is_bare else self.polisher)]
        progress.cuts += [record for key, record in found.rest.items() if key.startswith(CUT)]
        progress.edge_points |= {x.tobytes() for key, x in found.rest.items() if key.startswith(EDGE_POINT)}
        if found.tree is Termination.UNBOUNDED and near.feasible and found.feasible:
            yield [FollowRay.through(near, found, state.new_seed())]
        yield from _verified(state)
        is_on_edge = state.start.feasible and state.start.x.tobytes() in progress.edge_points
        if _HELD in found.rest:
            self._release(state, found, attempt.margin, is_on_edge)
        if is_on_edge and state.is_closed:
            state.raise_bound(state.bound._replace(is_approached=True), self.name)
        return found

    def _relaxed(
        self, lower: LowerLevel, task: Grow, budget: Budget, cuts: Sequence[Floats], attempt: Attempt
    ) -> Grown:
        if not attempt.margin:
            return self.relax(lower, task, budget, cuts, attempt)
        grown = self.relax(lower, task, replace(budget, report=lambda *_: None), cuts, attempt)
        return grown._replace(bound=NO_BOUND, rest={**grown.rest, _HELD: np.array(grown.bound[:2])})

    def _release(self, state: SolveState, found: Outcome, margin: float, is_on_edge: bool) -> None:
        """A bound with a margin leaves out a sliver beside each edge. Where one without is near, that stays."""
        held, objective = DualBound(*found.rest[_HELD].tolist()), state.start.cutoff
        is_near = held.value - state.bound.value <= self.near * held.tolerance
        is_met = is_on_edge and objective <= held.value + held.tolerance
        if is_met and is_near:
            state.raise_bound(state.bound._replace(is_approached=True), self.name)
        elif margin <= EXCUSE and not (is_near and IS_ON_EDGE in found.rest):
            state.raise_bound(held._replace(value=min(held.value, objective)) if is_met else held, self.name)


def _verified(state: SolveState) -> Steps[None]:
    """The incumbent is the master's cutoff, so it gets the hardest test."""
    while (best := state.start).feasible and best.effort < Effort.FINAL:
        yield [Evaluate(best.x, (best.responses,), Effort.FINAL, state.new_seed(), defend=True)]


def _has_halved_gap(state: SolveState, before: DualBound) -> bool:
    objective = state.start.cutoff
    return objective - state.bound.value <= (objective - before.value) / 2 < math.inf

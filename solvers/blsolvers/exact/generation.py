"""Generating responses: a master problem, relaxed to the responses met so far, and the followers in turn.

The loop knows nothing of what a cut is. It only keeps the records from which a master rebuilds them.
"""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import ClassVar

import numpy as np

from blsolvers.exact.attempts import Attempt, Attempts, Ending
from blsolvers.exact.tree import CUT, IS_CUT_OFF, IS_ON_EDGE, Grow, Grown
from blsolvers.heuristics.local_search import Polisher
from blsolvers.heuristics.unboundedness import FollowRay
from blsolvers.problem import Budget, Effort, Evaluate, Floats, LowerLevel, Outcome, Steps, Termination
from blsolvers.problem.bounds import NO_BOUND, DualBound
from blsolvers.problem.domain import sizes
from blsolvers.problem.tolerances import EXCUSE, GAP, LOOSE
from blsolvers.runtime.algorithm import Algorithm
from blsolvers.runtime.state import SolveState

# In an outcome's rest: the x of a point that only just rules out a response; a bound that rests on a margin.
EDGE_POINT, _HELD = "edge point", "held bound"
_WITHOUT_POINT = (Termination.INFEASIBLE, Termination.UNBOUNDED, Termination.FAILED)


@dataclass
class _Progress:
    """What the calls of one name share."""

    cuts: list[Floats] = field(default_factory=list)
    edge_points: set[bytes] = field(default_factory=set)
    is_bare_paying: bool = True
    exhausted_at: float | None = None  # the incumbent's value, when no attempt had more to give


class Generation(Algorithm):
    """Each round bounds the leader, and gives a better point or cuts off the master's."""

    gives_bound = True
    has_bare_master: ClassVar[bool] = False
    polisher: Polisher | None = None
    nodes: float = math.inf  # of the first master
    most_nodes: float = math.inf  # of all masters together
    most_blind_nodes: float = math.inf  # of one master, while there is no bound at all
    most_rounds: float = math.inf
    sharpens: bool = True  # SCIP errs more often then, which only a search's point would bring to light
    follows_rays: bool = True  # or it leaves a master without a limit to the search
    near: float = 1e3  # tolerances: a margin that raises the bound by less only shows that it is approached
    jump: float = 1e4  # tolerances, too: more than any slope gains over a tolerance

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
        attempts, last_node, rounds = self._attempts(progress), state.nodes + self.most_nodes, 0
        while (attempt := attempts.now) and not state.is_closed and self.name not in state.retired:
            is_too_sharp = attempt.sharpness > 1 and not self.sharpens
            if (rounds := rounds + 1) > self.most_rounds or state.nodes >= last_node or is_too_sharp:
                return
            before, bound = state.start.cutoff, state.bound
            blind = self.most_blind_nodes if bound.value == -math.inf else math.inf
            attempt = attempt._replace(nodes=min(attempt.nodes, last_node - state.nodes, blind))
            found = yield from self._round(state, attempt)
            is_left = found.tree is Termination.UNBOUNDED and not self.follows_rays
            is_first_opinion = attempt.presolve and attempt.sharpness == 1 and not attempt.is_bare
            if found.tree in _WITHOUT_POINT and is_first_opinion and not is_left:
                found = yield from self.second_opinion(state, found.tree, attempt)
                attempt = attempt._replace(presolve=False)
            has_gained = _has_gained(state, before) and not is_left
            is_paying = _has_halved_gap(state, bound) or (has_gained and IS_CUT_OFF not in found.rest)
            progress.is_bare_paying = is_paying if attempt.is_bare else progress.is_bare_paying
            is_new = has_gained or IS_CUT_OFF in found.rest
            if attempt.nodes == blind < math.inf and state.bound.value == -math.inf and not is_new:
                break
            attempts.advance(attempt, Ending(found.tree, is_new, IS_ON_EDGE in found.rest, is_paying))
        progress.exhausted_at = state.start.cutoff
        if state.is_closed and state.start.feasible and not state.bound.is_approached:
            yield from self._test_limit(state)

    def _attempts(self, progress: _Progress) -> Attempts:
        full, bare = Attempt(self.nodes), Attempt(self.nodes / 4, is_bare=True)
        if not self.has_bare_master:
            return Attempts(full)
        return Attempts(bare, full) if progress.is_bare_paying else Attempts(full, bare)

    def _test_limit(self, state: SolveState) -> Steps[None]:
        """A best point that all but touches a bound or 0 may stop short of a jump there."""
        best, problem = state.start, state.problem
        size, limit = sizes(best.x, problem.lower, problem.upper), best.x
        for end in (np.clip(0.0, problem.lower, problem.upper), problem.lower, problem.upper):
            limit = np.where(np.abs(best.x - end) <= GAP * size, end, limit)
        if (limit != best.x).any():
            (there,) = yield [Evaluate(limit, (best.responses,), Effort.FINAL, state.new_seed(), defend=True)]
            is_jump = there.responded and there.objective - best.objective > self.jump * state.bound.tolerance
            if is_jump and state.is_closed:
                state.raise_bound(state.bound._replace(is_approached=True), self.name)

    def second_opinion(self, state: SolveState, first: Termination, attempt: Attempt) -> Steps[Outcome]:
        """These statuses have no point to confirm, so a run without presolving must agree."""
        second = yield from self._round(state, attempt._replace(presolve=False))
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
        if found.tree is Termination.UNBOUNDED and self.follows_rays and near.feasible and found.feasible:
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
        own = replace(budget, report=lambda *_: None) if attempt.margin else budget
        grown = self.relax(lower, task, own, cuts, attempt)
        if grown.status is Termination.UNBOUNDED and not self.follows_rays:
            grown = grown._replace(proposals=[one for one in grown.proposals if (abs(one.x) < LOOSE).all()])
        if not attempt.margin:
            return grown
        return grown._replace(bound=NO_BOUND, rest={**grown.rest, _HELD: np.array(grown.bound[:2])})

    def _release(self, state: SolveState, found: Outcome, margin: float, is_on_edge: bool) -> None:
        """A bound with a margin leaves out a sliver beside each edge. One without stays, if it is near."""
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


def _has_gained(state: SolveState, before: float) -> bool:
    objective = state.start.cutoff
    return objective < before - max(GAP * abs(objective), state.bound.tolerance)


def _has_halved_gap(state: SolveState, before: DualBound) -> bool:
    objective = state.start.cutoff
    return objective - state.bound.value <= (objective - before.value) / 2 < math.inf

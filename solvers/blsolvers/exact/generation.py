"""Generating responses: a master problem, relaxed to the responses met so far, and the followers in turn.

The loop knows nothing of what a cut is. It only keeps the records from which its master rebuilds them.
"""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

from blsolvers.exact.tree import CUT, IS_CUT_OFF, Grow, Grown
from blsolvers.heuristics.local_search import Polisher
from blsolvers.heuristics.unboundedness import FollowRay
from blsolvers.problem import Budget, Effort, Evaluate, Floats, LowerLevel, Outcome, Steps, Termination
from blsolvers.problem.bounds import DualBound
from blsolvers.problem.tolerances import EXCUSE
from blsolvers.runtime.algorithm import Algorithm
from blsolvers.runtime.state import SolveState

IS_ON_EDGE = "is on edge"  # in an outcome's rest: a better response is only just ruled out at the point


class Attempt(NamedTuple):
    """How a master is solved."""

    feasibility: float = 1e-8
    sharpness: float = 1.0  # it magnifies the followers' objectives, so that a flat one strays less
    margin: float = 0.0  # by which a response must break a row, to be ruled out
    presolve: bool = True
    nodes: int = -1


@dataclass
class _Progress:
    """What calls with the same name share."""

    cuts: list[Floats] = field(default_factory=list)
    margin: float = 0.0
    exhausted_at: float | None = None  # the incumbent's value, when no attempt had more to give


class Generation(Algorithm):
    """Each round bounds the leader, and gives a better point or cuts off the master's."""

    gives_bound = True
    polisher: Polisher | None = None
    nodes: float = math.inf  # of one master
    growth: float = 1.0  # of those, when a master ends without a new point
    rounds: float = math.inf
    sharper: tuple[tuple[float, float], ...] = ((1e-9, 1.0), (1e-8, 1e3), (1e-8, 1e6))  # as in an Attempt

    @abstractmethod
    def relax(
        self, lower: LowerLevel, task: Grow, budget: Budget, cuts: Sequence[Floats], attempt: Attempt
    ) -> Grown:
        """Solves the master. What it returns separates its proposals, if they may be wrong."""

    def steps(self, state: SolveState) -> Steps[None]:
        progress = state.memory.setdefault(self.name, _Progress())
        while (best := state.start).feasible and best.effort < Effort.FINAL:  # it is the master's cutoff
            yield [Evaluate(best.x, (best.responses,), Effort.FINAL, state.new_seed(), defend=True)]
        if progress.exhausted_at == state.start.cutoff:
            return
        attempt, nodes, sharper, rounds = Attempt(margin=progress.margin), self.nodes, list(self.sharper), 0
        while rounds < self.rounds and not state.is_closed and self.name not in state.retired:
            attempt = attempt._replace(nodes=int(nodes) if math.isfinite(nodes) else -1)
            before, rounds = state.start, rounds + 1
            found = yield from self._round(state, attempt)
            if found.tree in (Termination.INFEASIBLE, Termination.UNBOUNDED, Termination.FAILED):
                if not attempt.presolve or attempt.sharpness > 1:
                    break
                found = yield from self.second_opinion(state, found.tree, attempt)
                attempt = attempt._replace(presolve=False)
            if IS_CUT_OFF in found.rest or _has_gained(state, before):
                continue
            if found.tree is Termination.NODE_LIMIT and self.growth > 1:
                nodes *= self.growth
            elif found.tree is Termination.NODE_LIMIT:
                return
            elif found.tree is Termination.SOLVED and IS_ON_EDGE in found.rest and not attempt.margin:
                attempt = attempt._replace(margin=EXCUSE)
                progress.margin = EXCUSE
            elif found.tree is Termination.SOLVED and sharper:
                feasibility, sharpness = sharper.pop(0)
                attempt = attempt._replace(feasibility=feasibility, sharpness=sharpness)
            else:
                break
        if rounds < self.rounds:
            progress.exhausted_at = state.start.cutoff

    def second_opinion(self, state: SolveState, first: Termination, attempt: Attempt) -> Steps[Outcome]:
        """These statuses have no point to confirm, so a run without presolving must agree."""
        feasibility = attempt.feasibility if state.memory.get(self.name, _Progress()).cuts else 1e-6
        second = yield from self._round(state, attempt._replace(feasibility=feasibility, presolve=False))
        if second.tree is first is Termination.INFEASIBLE:
            state.raise_bound(DualBound(math.inf), self.name)
        elif second.tree in (Termination.INFEASIBLE, Termination.FAILED):
            state.tree = (self.name, first if first is Termination.UNBOUNDED else Termination.FAILED)
        return second

    def _round(self, state: SolveState, attempt: Attempt) -> Steps[Outcome]:
        near, cuts = state.start, state.memory.setdefault(self.name, _Progress()).cuts
        grow = partial(self.relax, cuts=tuple(cuts), attempt=attempt)
        (found,) = yield [Grow.of(state, grow, self.polisher, Effort.FINAL)]
        cuts += [record for key, record in found.rest.items() if key.startswith(CUT)]
        if found.tree is Termination.UNBOUNDED and near.feasible and found.feasible:
            yield [FollowRay.through(near, found, state.new_seed())]
        return found


def _has_gained(state: SolveState, before: Outcome) -> bool:
    """By so much that the master's units, which are the incumbent's, are worth setting again."""
    now = state.start
    return now.feasible and not DualBound(now.objective, 1e-6 * max(abs(now.objective), 1e-3)).is_met_by(before.cutoff)

"""SCIP's spatial branch-and-bound on the KKT conditions of convex followers with linear rows."""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from blsolvers.backends.scip import Settings
from blsolvers.backends.second_opinion import cross_checked_tree
from blsolvers.exact.tree import Grow, Grown
from blsolvers.heuristics.local_search import Polisher
from blsolvers.heuristics.unboundedness import FollowRay
from blsolvers.problem import Budget, LowerLevel, Steps, Termination
from blsolvers.problem.bounds import NO_BOUND, DualBound, prunable_gap
from blsolvers.reformulations.scip_model import ScipModel
from blsolvers.runtime.algorithm import Algorithm
from blsolvers.runtime.state import SolveState


class _Attempt(NamedTuple):
    feasibility: float = 1e-8
    sharpness: float = 1.0  # it magnifies the followers' objectives, so that a flat one strays less
    presolve: bool = True
    nodes: int = -1


class SpatialBranchAndBound(Algorithm):
    """Branches on complementarity and on the nonlinear terms in SCIP, under the followers' KKT conditions."""

    name, reformulation, gives_bound = "spatial_branch_and_bound", ScipModel, True
    polisher: Polisher | None = None
    nodes: int = -1  # of the first attempt; without a limit by default
    sharper: tuple[_Attempt, ...] = (_Attempt(1e-9), _Attempt(sharpness=1e3), _Attempt(sharpness=1e6))

    def steps(self, state: SolveState) -> Steps[None]:
        first = status = yield from self._attempt(state, _Attempt(nodes=self.nodes))
        if first in (Termination.INFEASIBLE, Termination.UNBOUNDED, Termination.FAILED):
            status = yield from self.second_opinion(state, first)
        presolve = first is Termination.SOLVED
        for attempt in self.sharper:
            if status is Termination.SOLVED and not state.is_closed and self.name not in state.retired:
                status = yield from self._attempt(state, attempt._replace(presolve=presolve))
        if status is not Termination.NODE_LIMIT:
            state.retired.add(self.name)

    def second_opinion(self, state: SolveState, first: Termination) -> Steps[Termination | None]:
        """These statuses have no point to confirm, so a run without presolving must agree."""
        second = yield from self._attempt(state, _Attempt(1e-6, presolve=False))
        if second is first is Termination.INFEASIBLE:
            state.raise_bound(DualBound(math.inf), self.name)
        elif second in (Termination.INFEASIBLE, Termination.FAILED):
            state.tree = (self.name, first if first is Termination.UNBOUNDED else Termination.FAILED)
        return second

    def _attempt(self, state: SolveState, attempt: _Attempt) -> Steps[Termination | None]:
        near = state.start
        (found,) = yield [Grow.of(state, partial(_grow, attempt=attempt), self.polisher)]
        if found.tree is Termination.UNBOUNDED and near.feasible and found.feasible:
            yield [FollowRay.through(near, found, state.new_seed())]
        return found.tree


def _grow(lower: LowerLevel, task: Grow, budget: Budget, attempt: _Attempt) -> Grown:
    model, best = ScipModel(lower.problem, task.incumbent, attempt.sharpness, budget), task.incumbent
    gap = prunable_gap(best.objective / model.unit if best else 0.0, model.tolerance, task.gap)
    feasibility, sharpness, presolve, nodes = attempt
    settings = Settings(feasibility, gap, presolve=presolve, nodes=nodes, seed=task.seed)
    if best is not None:
        # The incumbent has the value 0, though SCIP may never find it. The cutoff is just above,
        # so that a bound which wrongly passes it comes to light.
        settings = replace(settings, enough=-gap, cutoff=1e-3 if presolve else math.inf)

    def tell(bound: float) -> None:
        budget.report(budget.used, math.inf, model.bound(bound), 0)

    found = cross_checked_tree(model.formulation, settings, model.tolerance, budget.deadline, tell)
    status = found.status
    if status is Termination.SOLVED and model.has_reached_floor(found):
        status = Termination.UNBOUNDED
    if not model.is_faithful and sharpness == 1 and status is not Termination.FAILED:
        status = max(status, Termination.OUT_OF_RANGE, key=list(Termination).index)
    has_bound = status not in (Termination.INFEASIBLE, Termination.UNBOUNDED)
    bound = model.bound(found.bound) if has_bound else NO_BOUND
    return Grown(status, bound, [model.postsolve(solution) for solution in found.points], nodes=found.nodes)

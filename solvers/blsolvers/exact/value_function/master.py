"""The master problem in SCIP: both levels' rows, the followers' conditions, and the cuts so far."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from blsolvers.backends.polynomial import Polynomial
from blsolvers.backends.scip import Findings, Settings
from blsolvers.backends.second_opinion import cross_checked_tree
from blsolvers.exact.generation import IS_ON_EDGE, Attempt
from blsolvers.exact.tree import Grow, Grown, Separation
from blsolvers.exact.value_function.cuts import Separator, ValueCut
from blsolvers.problem import Budget, Floats, Outcome, Problem, Responses, Termination
from blsolvers.problem.bounds import NO_BOUND, prunable_gap
from blsolvers.problem.tolerances import EXCUSE, SOLVER_TOLERANCE
from blsolvers.reformulations.reformulation import Proposal
from blsolvers.reformulations.scip_model import ScipModel, kinks_of

_EDGE = 100 * EXCUSE  # a point this near to admitting a better response is on the edge
_CLEAR_GAIN = 1e-4  # of the follower's, there


class Master:
    """One round's."""

    def __init__(
        self, posed: Problem, best: Outcome | None, records: Sequence[Floats], attempt: Attempt, budget: Budget
    ) -> None:
        self._posed, self._best, self._attempt, self._budget = posed, best, attempt, budget
        self._model = model = ScipModel(posed, best, attempt.sharpness, budget)
        self._separators, self._cuts = _separators_of(model.problem), dict[object, ValueCut]()
        for cut in filter(None, map(self._added, records)):
            y, unit = model.ys[cut.follower], self._unit(cut) / attempt.sharpness
            cut.write(model.algebra, model.problem, model.x, y, unit, attempt.margin)

    def _added(self, record: Floats) -> ValueCut | None:
        """Its cut, if it has one that is new."""
        cut = self._separators[int(record[0])].cut(record, self._budget)
        return None if cut is None or cut.signature in self._cuts else self._cuts.setdefault(cut.signature, cut)

    def _unit(self, cut: ValueCut) -> float:
        return self._model.units.followers[cut.follower].objective

    def solve(self, task: Grow) -> Grown:
        model, best, attempt, budget = self._model, self._best, self._attempt, self._budget
        gap = prunable_gap(best.objective / model.unit if best else 0.0, model.tolerance, task.gap)
        settings = Settings(attempt.feasibility, gap, presolve=attempt.presolve, nodes=attempt.nodes, seed=task.seed)
        if best is not None:
            # The incumbent has the value 0, though SCIP may never find it. The cutoff is just above,
            # so that a bound which wrongly passes it comes to light.
            settings = replace(settings, enough=-gap, cutoff=1e-3 if attempt.presolve else math.inf)

        def tell(bound: float) -> None:
            budget.report(budget.used, math.inf, model.bound(bound), 0)

        found = cross_checked_tree(model.algebra.formulation, settings, model.tolerance, budget.deadline, tell)
        objective = Polynomial(model.algebra.formulation.objective)
        proposals = [model.postsolve(one) for one in found.points if best is None or objective.at(one) < 0]
        status = self._status(found)
        has_bound = status not in (Termination.INFEASIBLE, Termination.UNBOUNDED)
        bound = model.bound(found.bound) if has_bound else NO_BOUND
        return Grown(status, bound, proposals, nodes=found.nodes, separate=self._separation)

    def _status(self, found: Findings) -> Termination:
        status, model = found.status, self._model
        if status is Termination.SOLVED and model.has_reached_floor(found):
            status = Termination.UNBOUNDED
        if not model.algebra.is_faithful and self._attempt.sharpness == 1 and status is not Termination.FAILED:
            return max(status, Termination.OUT_OF_RANGE, key=list(Termination).index)
        return status

    def _separation(self, proposal: Proposal, outcome: Outcome) -> Separation:
        """The cuts from the followers' own responses to a proposal."""
        records, is_cut_off, attempt = [], False, self._attempt
        x = self._posed.lift(proposal.x, outcome.responses)
        for separator, own, hoped in zip(self._separators, outcome.responses, proposal.responses, strict=False):
            for record in separator.records(x, hoped.y, own):
                if cut := self._added(record):
                    records.append(record)
                    gain, excess = cut.at(proposal.x, hoped.y)
                    is_clear = gain * attempt.sharpness / self._unit(cut) > 10 * attempt.feasibility
                    is_cut_off |= is_clear and excess < attempt.margin - attempt.feasibility
        return Separation(records, is_cut_off, {IS_ON_EDGE: np.ones(1)} if self._is_on_edge(*proposal[:2]) else {})

    def _is_on_edge(self, x: Floats, responses: Responses) -> bool:
        each = ((cut, *cut.at(x, responses[cut.follower].y)) for cut in self._cuts.values())
        return any(gain > _CLEAR_GAIN * self._unit(cut) and abs(excess) <= _EDGE for cut, gain, excess in each)


def _separators_of(problem: Problem) -> list[Separator]:
    if Separator not in problem.derived:
        problem.derived[Separator] = [Separator(problem, i, one) for i, one in enumerate(kinks_of(problem))]
    return problem.derived[Separator]

"""The master problem in SCIP: both levels' rows, the followers' conditions, and the cuts so far."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from blsolvers.backends.polynomial import Polynomial
from blsolvers.backends.scip import Findings, Settings
from blsolvers.backends.second_opinion import cross_checked_tree
from blsolvers.exact.attempts import Attempt
from blsolvers.exact.generation import EDGE_POINT
from blsolvers.exact.tree import Grow, Grown, Separation
from blsolvers.exact.value_function.cuts import Separator, ValueCut
from blsolvers.problem import Budget, Floats, Outcome, Problem, Responses, Termination
from blsolvers.problem.bounds import NO_BOUND, prunable_gap
from blsolvers.problem.tolerances import MARGIN
from blsolvers.reformulations.reformulation import Proposal
from blsolvers.reformulations.scip_model import ScipModel, has_exact_conditions, kinks_of

_SMALL = 24  # variables of both levels, up to which the relaxations are worth sending
_SHARE_OF_TOLERANCE = 0.3  # for the gap: with curved rows, SCIP's own errors stall it short of a smaller one
_EDGE = 2 * MARGIN  # a point this near to admitting a better response is on the edge
_CLEAR_GAIN = 1e-4  # of the follower's, there


class Master:
    """One round's."""

    def __init__(
        self,
        posed: Problem,
        best: Outcome | None,
        records: Sequence[Floats],
        attempt: Attempt,
        budget: Budget,
    ) -> None:
        self._posed, self._best, self._attempt, self._budget = posed, best, attempt, budget
        self._model = model = ScipModel(posed, best, attempt.sharpness, not attempt.is_bare, budget)
        self._separators, self._cuts = _separators_of(model.problem), dict[object, ValueCut]()
        # A policy along curved rows is dear, and the conditions may rule out the point that it was made for.
        programs = model.problem.programs
        needed = (
            one
            for one in records
            if attempt.is_bare or not one[-1] or programs[int(one[0])].linear_rows.all()
        )
        for cut in filter(None, map(self._added, needed)):
            y, unit = model.ys[cut.follower], self._unit(cut) / attempt.sharpness
            cut.write(model.algebra, model.problem, model.x, y, unit, attempt.margin)
        self._written = len(self._cuts)

    @property
    def _is_relaxed(self) -> bool:
        return not all(map(has_exact_conditions, self._model.problem.programs))

    def _added(self, record: Floats) -> ValueCut | None:
        """Its cut, if it has one that is new. A record ends with whether its master was bare."""
        cut = self._separators[int(record[0])].cut(record[:-1], self._budget)
        return (
            None if cut is None or cut.signature in self._cuts else self._cuts.setdefault(cut.signature, cut)
        )

    def _unit(self, cut: ValueCut) -> float:
        return self._model.units.followers[cut.follower].objective

    def solve(self, task: Grow) -> Grown:
        model, best, attempt, budget = self._model, self._best, self._attempt, self._budget
        gap = prunable_gap(best.objective / model.unit if best else 0.0, model.tolerance, task.gap)
        gap = max(gap, _SHARE_OF_TOLERANCE * model.tolerance * self._is_relaxed)
        nodes = int(attempt.nodes) if math.isfinite(attempt.nodes) else -1
        settings = Settings(attempt.feasibility, gap, presolve=attempt.presolve, nodes=nodes, seed=task.seed)
        if (size := len(model.x) + sum(map(len, model.ys))) <= _SMALL and self._is_relaxed:
            settings = replace(settings, watched=size, is_spatial=True, seeks_bound=best is not None)
        if best is not None:
            # The incumbent has the value 0, though SCIP may never find it. The cutoff is just above,
            # so that a bound which wrongly passes it comes to light.
            settings = replace(settings, enough=-gap, cutoff=1e-3 if attempt.presolve else math.inf)

        def tell(bound: float) -> None:
            budget.report(budget.used, math.inf, model.bound(bound), 0)

        found = cross_checked_tree(
            model.algebra.formulation, settings, model.tolerance, budget.deadline, tell
        )
        objective = Polynomial(model.algebra.formulation.objective)
        better = [one for one in found.points if best is None or objective.at(one) < 0]
        distinct = {np.round(one[:size], 3).tobytes(): one for one in reversed(better)}
        proposals = [model.postsolve(one) for one in better if one in distinct.values()]
        status, separate = self._status(found), self._separation
        if status is Termination.NODE_LIMIT and not proposals and found.relaxed:
            # At a cusp SCIP may meet no point to its tolerance, though its relaxations home in on one.
            unwatched = [0.0] * len(model.algebra.formulation.variables)
            proposals, separate = [model.postsolve(found.relaxed[-1] + unwatched)], self._cuts_alone
        has_bound = status not in (Termination.INFEASIBLE, Termination.UNBOUNDED)
        bound = model.bound(found.bound) if has_bound else NO_BOUND
        return Grown(status, bound, proposals, (), found.nodes, self._edge_point(best), separate)

    def _status(self, found: Findings) -> Termination:
        status, model = found.status, self._model
        if status is Termination.SOLVED and model.has_reached_floor(found):
            status = Termination.UNBOUNDED
        if (
            not model.algebra.is_faithful
            and self._attempt.sharpness == 1
            and status is not Termination.FAILED
        ):
            return max(status, Termination.OUT_OF_RANGE, key=list(Termination).index)
        return status

    def _separation(self, proposal: Proposal, outcome: Outcome) -> Separation:
        """The cuts from the followers' own responses to a proposal."""
        x, records = self._posed.lift(proposal.x, outcome.responses), list[Floats]()
        for separator, own, hoped in zip(
            self._separators, outcome.responses, proposal.responses, strict=False
        ):
            records += filter(
                self._added, (np.r_[one, self._attempt.is_bare] for one in separator.records(x, hoped.y, own))
            )
        is_cut_off = any(self._cuts_off(cut, proposal) for cut in list(self._cuts.values())[self._written :])
        return Separation(records, is_cut_off, self._is_on_edge(*proposal[:2]), self._edge_point(outcome))

    def _cuts_alone(self, proposal: Proposal, outcome: Outcome) -> Separation:
        """For a point that may break anything."""
        return Separation(self._separation(proposal, outcome).cuts)

    def _edge_point(self, outcome: Outcome | None) -> dict[str, Floats]:
        if outcome is None or not (outcome.feasible and outcome.responses):
            return {}
        is_on_edge = self._is_on_edge(self._posed.lift(outcome.x, outcome.responses), outcome.responses)
        return {f"{EDGE_POINT} {outcome.objective}": outcome.x} if is_on_edge else {}

    def _cuts_off(self, cut: ValueCut, proposal: Proposal) -> bool:
        attempt, (gain, excess) = self._attempt, cut.at(proposal.x, proposal.responses[cut.follower].y)
        is_clear = gain * attempt.sharpness / self._unit(cut) > 10 * attempt.feasibility
        return is_clear and excess < attempt.margin - attempt.feasibility

    def _is_on_edge(self, x: Floats, responses: Responses) -> bool:
        each = ((cut, *cut.at(x, responses[cut.follower].y)) for cut in self._cuts.values())
        return any(
            gain > _CLEAR_GAIN * self._unit(cut) and abs(excess) <= _EDGE for cut, gain, excess in each
        )


def _separators_of(problem: Problem) -> list[Separator]:
    if Separator not in problem.derived:
        problem.derived[Separator] = [Separator(problem, i, one) for i, one in enumerate(kinks_of(problem))]
    return problem.derived[Separator]

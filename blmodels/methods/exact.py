"""`method="exact"`: a checked result with a bound."""

import math
from dataclasses import replace

import numpy as np

from blmodels.errors import ModelError
from blmodels.methods.bound import with_bound
from blmodels.methods.exact_scope import (
    has_integer_followers,
    offers_bounds,
    refusing,
    require_bounded_objective,
    require_box,
    require_linear_in_own_variables,
    require_mixed_integer_linear,
    require_provable_followers,
    require_provable_statement,
)
from blmodels.methods.finalise import vast_limit_in_play
from blmodels.methods.method import Method
from blmodels.methods.options import Exact, Options
from blmodels.methods.own_solver import OwnSolver, find_mip_solver
from blmodels.model.rows import box_of
from blmodels.result import Result, Status
from blmodels.translate.kind import Bilevel
from blsolvers.backends.scip import failure_to_start
from blsolvers.exact.design_tree import DesignTree
from blsolvers.exact.proof import Doubt, Proof, Prover
from blsolvers.exact.refutation import refutation
from blsolvers.heuristics.bounds import Bounder
from blsolvers.heuristics.opening import from_doing_nothing
from blsolvers.heuristics.window import WindowSearch
from blsolvers.problem import Budget, Floats, Problem
from blsolvers.problem.budget import StoppedBy
from blsolvers.problem.region import Region
from blsolvers.problem.tasks import DualBound, Outcome, Steps

_REFUSAL = "Method 'exact' cannot prove this model"
_TRIES = (1, 40)  # times the nodes that are cheap; until the last, the search takes the default's course
_MIXED_INTEGER_TRIES = (1, math.inf)
_DOUBTS = {
    Doubt.UNBOUNDED: "SCIP found no limit to how good the objective can be, so the problem appears to be "
    "unbounded. Bound the variables, and any DualOf, that the objective uses.",
    Doubt.REFUTED: "A confirmed point contradicts SCIP, so its bound is withdrawn. "
    "Rescale the model so that its numbers are nearer to 1.",
    Doubt.OUT_OF_RANGE: "The model's numbers span more than SCIP can tell apart, so there is no bound. "
    "Rescale the model, or bound its variables more tightly.",
    Doubt.FAILED: "SCIP met numerical trouble, crashed or hung, so there is no bound. "
    "Rescale the model, or bound its variables more tightly.",
}
_STOPPED_EARLY = (
    "There is no bound, because the run was stopped before a relaxation gave one. Allow more time or solves."
)
_NO_BOUND_YET = (
    f"{_STOPPED_EARLY} It also helps to bound the variables, and any DualOf, that the objective multiplies."
)
_TREE_LEFT_A_GAP = (
    "Branch-and-cut did not close the gap: the relaxation has no limit, or SCIP met numerical trouble, "
    "crashed or hung. Bound the variables, and rescale the model so that its numbers are nearer to 1."
)
_DESIGN_NOT_SOLVED = (
    "The tree is finished, but the followers' answer to some design failed, so a gap is left."
)
_OPEN_GAP = (
    "SCIP finished, but no checked point comes within the gap of its bound. Its tolerances admit points "
    "that a flat or badly scaled follower would not choose, or the best value is only approached."
)


class ExactMethod(Method):
    name, settings_types = "exact", (Exact,)

    @classmethod
    def box(cls, levels: Bilevel, options: Options, budget: Budget) -> tuple[Floats, Floats]:
        if options.checkpoint is not None:
            raise ModelError("Method 'exact' cannot save or resume its tree. Leave out the checkpoint.")
        solver = _chosen(options).solver
        with refusing(_REFUSAL):
            if offers_bounds(levels):
                require_bounded_objective(levels, solver)
            elif has_integer_followers(levels):
                require_linear_in_own_variables(levels, solver)
            else:
                require_provable_statement(levels, with_leader=True)
        if solver is not None:
            find_mip_solver(solver)
        return super().box(levels, options, budget)

    def solve(self) -> Result:
        levels, problem, chosen = self.translation.levels, self.translation.problem, _chosen(self.options)
        if offers_bounds(levels):
            return self._by_design_tree(problem, chosen)
        with refusing(_REFUSAL):
            if has_integer_followers(levels):
                require_mixed_integer_linear(self.translation)
            else:
                require_provable_followers(self.translation)
        # Implied bounds are only as exact as the solver that found them, so they serve the search alone.
        (lower, upper), rng = box_of(levels.leader.variables), np.random.default_rng(self.seed)
        if problem.is_mixed_integer_linear:
            return self._by_branch_and_cut(replace(problem, lower=lower, upper=upper), chosen, rng)
        own = OwnSolver(levels.leader.block, chosen) if chosen.solver else None
        gaps = iter([math.inf] if own else [])  # before the user's own solver, the first good point will do

        def search(known: Outcome | None) -> Steps[None]:
            bounds = Bounder(problem, next(gaps, chosen.gap), _TRIES)
            return WindowSearch(problem, rng, bounds).steps(known)

        with self.running(replace(problem, lower=lower, upper=upper), None) as run:
            run.drive(self.tried_start())
            proof = Prover(run, self.seed, Proof(chosen.gap)).prove(search, own.opinion if own else None)
        if vast_limit_in_play(levels, run.record):
            return self.finalise(run.record)
        result = _with_proof(self.finalise(run.record), proof, levels.leader.sign)
        if result.status in (Status.OPTIMAL, Status.INFEASIBLE, Status.UNBOUNDED):
            return result
        reasons = (
            own.notes if own and own.notes else _why_unproved(result, proof.doubt, chosen.solver or "SCIP")
        )
        return replace(result, notes=(*result.notes, *reasons))

    def _by_design_tree(self, problem: Problem, chosen: Exact) -> Result:
        with refusing(_REFUSAL):
            require_box(self.translation)
        tree, rng = DesignTree(problem, chosen.gap), np.random.default_rng(self.seed)

        def steps() -> Steps[None]:
            start = yield from self.tried_start()
            best = yield from tree.steps(
                (yield from from_doing_nothing(problem, Region(problem), start, rng))
            )
            yield from refutation(problem, best, rng)

        with self.running(problem, None) as run:
            record = run.drive(steps())
        result, bound, sign = self.finalise(record), tree.bound, self.translation.levels.leader.sign
        if bound.value == math.inf and not record.shortlist:
            return replace(result, status=Status.INFEASIBLE)
        result = with_bound(result, bound, sign)
        if (
            result.ok
            and result.objective is not None
            and bound.is_met_by(sign * result.objective, chosen.gap)
        ):
            return _as_optimal(result)
        notes = [_DESIGN_NOT_SOLVED] if tree.is_finished else [_STOPPED_EARLY] * (result.bound is None)
        return replace(result, notes=(*result.notes, *notes))

    def _by_branch_and_cut(self, problem: Problem, chosen: Exact, rng: np.random.Generator) -> Result:
        def steps() -> Steps[None]:
            search = WindowSearch(problem, rng, Bounder(problem, chosen.gap, _MIXED_INTEGER_TRIES))
            yield from search.steps((yield from self.tried_start()))

        with self.running(problem, None) as run:
            record = run.drive(steps())
        result, bound, sign = self.finalise(record), record.bound, self.translation.levels.leader.sign
        if vast_limit_in_play(self.translation.levels, record):
            return result
        if bound.value == math.inf:
            return replace(result, status=Status.INFEASIBLE, stopped_by=StoppedBy.CONVERGED)
        result = with_bound(result, bound, sign)
        objective = sign * result.objective if result.ok and result.objective is not None else math.inf
        if result.ok and bound.is_met_by(objective, chosen.gap):
            return _as_optimal(result)
        if result.status is Status.UNBOUNDED or bound.is_approached or failure_to_start():
            return result
        if bound != record.highest_bound:
            reasons = [_DOUBTS[Doubt.REFUTED]]
        elif result.stopped_by is StoppedBy.CONVERGED and not problem.is_pessimistic:
            reasons = [_TREE_LEFT_A_GAP]
        else:
            reasons = _why_unproved(result, None, "SCIP")
        return replace(result, notes=(*result.notes, *reasons))


def _chosen(options: Options) -> Exact:
    return options.method if isinstance(options.method, Exact) else Exact()


def _with_proof(result: Result, proof: Proof, sign: float) -> Result:
    """Only the checked objective can meet the bound."""
    if result.status is Status.UNBOUNDED:
        return result
    if proof.bound == math.inf:
        return replace(result, status=Status.INFEASIBLE)
    objective = sign * result.objective if result.ok and result.objective is not None else math.inf
    proof.test_against(objective)
    result = with_bound(
        result, DualBound(proof.bound, proof.tolerance(objective if result.ok else 0.0)), sign
    )
    return _as_optimal(result) if result.ok and proof.meets(objective) else result


def _as_optimal(result: Result) -> Result:
    is_cut_short = result.stopped_by in (StoppedBy.MAX_SOLVES, StoppedBy.TIME_LIMIT)  # but only a polish
    return replace(
        result, status=Status.OPTIMAL, stopped_by=StoppedBy.CONVERGED if is_cut_short else result.stopped_by
    )


def _why_unproved(result: Result, doubt: Doubt | None, solver: str) -> list[str]:
    if failure_to_start():  # the result has a note of that
        return []
    if doubt is not None:
        return [_DOUBTS[doubt].replace("SCIP", solver)]
    if result.stopped_by is StoppedBy.CONVERGED:
        return [] if result.ties == "pessimistic" else [_OPEN_GAP.replace("SCIP", solver)]
    return [_NO_BOUND_YET] * (result.bound is None)

"""`method="exact"`: a checked result with a bound."""

import math
from dataclasses import replace

import numpy as np

from blmodels.errors import ModelError
from blmodels.methods.exact_scope import require_provable_follower, require_provable_statement
from blmodels.methods.method import Method
from blmodels.methods.options import Options
from blmodels.model.rows import box_of
from blmodels.result import Result, Status
from blmodels.translate.kind import Bilevel
from blsolvers.exact.proof import Doubt, Proof, Prover
from blsolvers.exact.scip_model import GAP
from blsolvers.problem import Budget, Floats
from blsolvers.problem.budget import StoppedBy
from blsolvers.search.window import WindowSearch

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
_OPEN_GAP = (
    f"SCIP finished, but no checked point comes within {GAP:g} of its bound. Its tolerances admit points "
    "that a flat or badly scaled follower would not choose, or the best value is only approached."
)


class Exact(Method):
    name = "exact"

    @classmethod
    def box(cls, levels: Bilevel, options: Options, budget: Budget) -> tuple[Floats, Floats]:
        if options.checkpoint is not None:
            raise ModelError("Method 'exact' cannot save or resume SCIP's tree. Leave out the checkpoint.")
        require_provable_statement(levels)
        return super().box(levels, options, budget)

    def solve(self) -> Result:
        levels, problem = self.translation.levels, self.translation.problem
        for level, follower in zip(levels.followers, problem.followers, strict=True):
            require_provable_follower(level, follower.program)
        # Implied bounds are only as exact as the solver that found them, so they serve the search alone.
        (lower, upper), rng = box_of(levels.leader.variables), np.random.default_rng(self.seed)
        with self.running(replace(problem, lower=lower, upper=upper), None) as run:
            proof = Prover(run, self.seed).prove(lambda: WindowSearch(problem, rng).steps())
        return _with_proof(self.finalise(run.record), proof, levels.leader.sign)


def _with_proof(result: Result, proof: Proof, sign: float) -> Result:
    """Only the checked objective can meet the bound."""
    if result.status is Status.UNBOUNDED:
        return result
    if proof.bound == math.inf:
        return replace(result, status=Status.INFEASIBLE)
    if result.ok and result.objective is not None:
        objective = sign * result.objective
        proof.test_against(objective)
        if proof.meets(objective):
            if result.stopped_by is StoppedBy.MAX_SOLVES:  # it only cut short a polish
                result = replace(result, stopped_by=StoppedBy.CONVERGED)
            return replace(result, status=Status.OPTIMAL, bound=sign * min(proof.bound, objective) + 0.0)
    if proof.doubt is not None:
        return replace(result, notes=(*result.notes, _DOUBTS[proof.doubt]))
    notes = (*result.notes, _OPEN_GAP) if result.stopped_by is StoppedBy.CONVERGED else result.notes
    bound = sign * proof.bound + 0.0 if math.isfinite(proof.bound) else None
    return replace(result, bound=bound, notes=notes)

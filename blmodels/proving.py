"""`solve(method="exact")`: from a model to a checked result with a bound."""

import math
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from blmodels.binding import Binding
from blmodels.conclusion import conclude
from blmodels.model.programs import limits
from blmodels.model.rows import bounds_of
from blmodels.proving_scope import require_provable_follower
from blmodels.report.progress import Progress, reporting
from blmodels.result import Result, Status
from blmodels.schedule import Schedule
from blsolvers.exact.conditions import GAP
from blsolvers.exact.proof import Doubt, Proof, Prover
from blsolvers.run import Run, StoppedBy
from blsolvers.search.window import WindowSearch
from blsolvers.workers import workers_for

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


def prove(
    binding: Binding,
    seed: int,
    max_solves: int | None,
    schedule: Schedule,
    workers: Any,
    progress: bool | Callable[[Progress], object] | None,
) -> Result:
    levels, sign, reserve = binding.levels, binding.levels.leader.sign, schedule.reserve(needs_restarts=False)
    # Implied bounds are only as exact as the solver that found them, so they serve the search alone.
    lower, upper = limits([bounds_of(variable) for variable in levels.leader.variables])
    problem = replace(binding.problem, lower=lower, upper=upper)
    for level, follower in zip(levels.followers, problem.followers, strict=True):
        require_provable_follower(level, follower.program)
    with (
        reporting(progress, sign, None, schedule.limit) as on_progress,
        closing(workers_for(problem, workers)) as team,
    ):
        run = Run(
            problem, team, max_solves or math.inf, schedule.deadline, on_progress=on_progress, reserve=reserve
        )
        rng = np.random.default_rng(seed)
        proof = Prover(run, seed).prove(lambda: WindowSearch(binding.problem, rng).steps())
    return _with_proof(conclude(binding, run.record, "exact", seed, schedule), proof, sign)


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
    return replace(
        result, bound=sign * proof.bound + 0.0 if math.isfinite(proof.bound) else None, notes=notes
    )

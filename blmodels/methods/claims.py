"""What a checked result may claim: its bound, its gap and its status, or else why it has no proof."""

import math
from dataclasses import replace

from blmodels.certify.certificate import FollowerCheck, Verdict
from blmodels.result import Result, Status
from blmodels.translate.kind import Bilevel
from blsolvers.backends.scip import failure_to_start
from blsolvers.exact.design_tree import DesignTree
from blsolvers.exact.enumeration import Enumeration
from blsolvers.exact.switches.enumeration import ImplicitEnumeration
from blsolvers.problem import Termination
from blsolvers.problem.bounds import NO_BOUND
from blsolvers.problem.budget import StoppedBy
from blsolvers.problem.tolerances import GAP, INFINITY
from blsolvers.runtime.state import SolveState

_ONLY_APPROACHED = (
    "The best value is only approached, and may not be attained: at the bound, the leader's continuous "
    "values just admit a better answer of a follower. This point keeps a small margin from there."
)
_TOLERANCES = (
    "The proof's tolerances: no choice of the leader's is better than the bound by more than {:.2g}, and no "
    "answer of a follower is better than its own by more than {:.2g}."
)
_ONLY_LOCAL = (
    "No point is better than the bound. But the answer of {} is not proved to be its best, so this point may "
    "not be feasible, and is not called optimal. Tighter bounds on its variables may help."
)
_OPTIMISTIC_BOUND = (
    "The bound is the optimistic leader's. It holds for a pessimistic one too, who may be unable to reach it."
)
_VAST_LIMIT = (
    "An objective has no limit but for limits like that of {}, {:g}, which are so large that they count as "
    "none. So nothing is proved. If they are meant, write the model in larger units."
)
_RESCALE = "Rescale the model, or bound its variables more tightly."
_DOUBTS = {
    Termination.UNBOUNDED: "SCIP found no limit to how good the objective can be, so the problem appears to "
    "be unbounded. Bound the variables, and any DualOf, that the objective uses.",
    Termination.REFUTED: "A confirmed point contradicts SCIP, so its bound is withdrawn. "
    "Rescale the model so that its numbers are nearer to 1.",
    Termination.OUT_OF_RANGE: "The model's numbers span more than SCIP can tell apart, so it gives no "
    f"proof. {_RESCALE}",
    Termination.FAILED: f"SCIP met numerical trouble, crashed or hung, so it gives no proof. {_RESCALE}",
}
_STOPPED_EARLY = (
    "There is no bound, because the run was stopped before a relaxation gave one. Allow more time or solves. "
    "It also helps to bound the variables, and any DualOf, that the objective multiplies."
)
_DESIGN_NOT_SOLVED = (
    "The tree is finished, but the followers' answer to some design failed, so a gap is left."
)
_NOT_SETTLED = (
    "Every choice was tried, but at some a follower's solve failed, or its ties could not all be searched. "
    "So there is no proof."
)
_CHOICE_IN_DOUBT = (
    "Every choice was tried or ruled out, but the followers' own solves did not confirm the best of them, or "
    f"failed. So a gap is left. {_RESCALE}"
)
_NO_BOUND = "SCIP found no bound."
_OPEN_GAP = (
    "SCIP finished, but no checked point comes within the gap of its bound. Its tolerances admit points "
    "that a flat or badly scaled follower would not choose, or the best value is only approached."
)


def heed_vast_limits(levels: Bilevel, state: SolveState) -> list[str]:
    """Withdraws all claims, with a note, if an objective ran away past a limit that solvers would heed."""
    if state.ray is None and not state.statuses[Termination.UNBOUNDED]:
        return []
    rows = (row for level in levels.all for row in level.vast_limits)
    if (vast := next((row for row in rows if min(map(abs, row[2:])) < INFINITY), None)) is None:
        return []
    state.ray, state.bound = None, NO_BOUND
    return [_VAST_LIMIT.format(vast.owner.name, min(vast[2:], key=abs))]


def with_bound(result: Result, state: SolveState, levels: Bilevel, wanted_gap: float | None) -> Result:
    """Only the checked objective has a gap. Only a method that wants one says `optimal` or `infeasible`."""
    sign = levels.leader.sign
    objective = sign * result.objective if result.ok and result.objective is not None else math.inf
    state.test_bound(objective)
    if result.status is Status.UNBOUNDED or (bound := state.bound).value == -math.inf:
        return result
    if bound.value == math.inf:
        return result if wanted_gap is None else replace(result, status=Status.INFEASIBLE)
    if not result.ok:
        return replace(result, bound=sign * bound.value + 0.0)
    gap = bound.gap_to(objective)
    notes = [_ONLY_APPROACHED] * bound.is_approached
    notes += [_OPTIMISTIC_BOUND] * (result.ties == "pessimistic" and gap > 0)
    is_met, checks = bound.is_met_by(objective, wanted_gap or GAP), _nonconvex_checks(result, state, levels)
    doubtful = [name for name, check in checks.items() if check.verdict is not Verdict.GLOBAL]
    if is_met and doubtful:
        notes.append(_ONLY_LOCAL.format(doubtful[0]))
    elif is_met and checks:
        notes.append(_TOLERANCES.format(bound.tolerance, max(check.proved_gap for check in checks.values())))
    is_optimal = wanted_gap is not None and is_met and not doubtful
    return replace(
        result,
        status=Status.OPTIMAL if is_optimal else result.status,
        bound=sign * min(bound.value, objective) + 0.0,
        gap=gap,
        notes=(*result.notes, *notes),
    )


def _nonconvex_checks(result: Result, state: SolveState, levels: Bilevel) -> dict[str, FollowerCheck]:
    """Of the followers whose answers only a spatial branch-and-bound can prove."""
    assert result.certificate is not None
    each = zip(levels.followers, (one.program for one in state.problem.followers), strict=True)
    names = (
        level.name for level, program in each if program and program.has_local_optima and not program.linear
    )
    return {name: result.certificate.followers[name] for name in names}


def why_unproved(result: Result, state: SolveState, solver: str) -> list[str]:
    """For a method that was to prove its result."""
    is_settled = result.status in (Status.OPTIMAL, Status.INFEASIBLE, Status.UNBOUNDED)
    has_own_note = result.gap == 0 or state.bound.is_approached or failure_to_start()
    if is_settled or has_own_note:
        return []
    step, status = state.tree or ("", Termination.UNASKED)
    if status in _DOUBTS:
        return [_DOUBTS[status].replace("SCIP", solver)]
    if result.stopped_by is not StoppedBy.CONVERGED:
        return [_STOPPED_EARLY] * (result.bound is None)
    if result.ties == "pessimistic":
        return []
    own = {
        DesignTree.name: _DESIGN_NOT_SOLVED,
        Enumeration.name: _NOT_SETTLED,
        ImplicitEnumeration.name: _CHOICE_IN_DOUBT,
    }
    other = _NO_BOUND if result.bound is None else _OPEN_GAP
    return [own.get(step, other.replace("SCIP", solver))]

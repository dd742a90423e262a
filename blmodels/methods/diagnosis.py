"""Why a result is not a checked answer, or may miss a better one, and what to try."""

import numpy as np

from blmodels.display.text import counted
from blmodels.result import Result, Status
from blmodels.translate.kind import Bilevel
from blsolvers.problem import Outcome, Problem, Termination
from blsolvers.problem.budget import StoppedBy
from blsolvers.runtime.state import SolveState

_LIMITS = {
    StoppedBy.MAX_SOLVES: ("Its solves ran out", "allow more solves"),
    StoppedBy.TIME_LIMIT: ("The time limit passed", "allow more time"),
    StoppedBy.INTERRUPT: ("It was interrupted", "let it run for longer"),
}
_FOLLOWER_FAULTS = {
    Termination.INFEASIBLE: "follower {} has no feasible answer. Loosen its constraints, or add to the "
    "leader's those that keep it feasible",
    Termination.UNBOUNDED: "follower {} is unbounded. Bound its variables, or check its objective's sense",
    Termination.FAILED: "follower {} could not be solved. Bound its variables so that its functions are "
    "defined, scale it nearer to 1, or try another engine",
}
_NO_POINT = "Branch-and-bound showed that no point is feasible."


def diagnosis(result: Result, state: SolveState, levels: Bilevel, is_provable: bool) -> list[str]:
    """`is_provable` tells that method "exact" takes the model, and was not the one that ran."""
    if result.status is Status.UNVERIFIED:
        assert result.certificate is not None
        limit = _LIMITS.get(result.stopped_by) if result.method != "deblp" else ("", "use method 'auto'")
        advice = f"{limit[1]}, " if limit else ""
        reason = " ".join(result.certificate.reasons[:1])
        return [
            f"No point passed the check. {reason} "
            f"To get one that does, {advice}try another seed, or scale the model nearer to 1."
        ]
    if result.status not in (Status.NOT_FOUND, Status.INFEASIBLE):
        return []
    fault = state.nearest and _fault(state.nearest, state.problem, levels)
    nearest = [f"At the nearest trial, {fault}."] if fault else []
    if state.bound.value == np.inf:
        status = [] if result.status is Status.INFEASIBLE else ["Method 'exact' reports that as infeasible."]
        return [" ".join([_NO_POINT, *status, *(nearest or ["Loosen the constraints of either level."])])]
    stop, more = _LIMITS.get(result.stopped_by, ("", "try another seed"))
    if not nearest:
        spent = {name: one.seconds for name, one in state.statistics.items()}
        translating, followers = spent.pop("translation", 0.0), counted(len(levels.followers), "follower")
        each = f"Translating took {translating:.1f} s, and solving {followers} {sum(spent.values()):.1f} s."
        times = f" {each}" * (result.stopped_by is StoppedBy.TIME_LIMIT)
        return [
            f"{stop or 'The search ended'} before one trial was complete.{times} To get an answer, {more}."
        ]
    remedies = ["pass a feasible point as `start`", more, *["ask method 'exact'"] * is_provable]
    trials = f"None of {state.statuses.total():,} trial vectors was feasible."
    return [f"{trials} {nearest[0]} If the model is right, {', or '.join(remedies)}."]


def _fault(nearest: Outcome, problem: Problem, levels: Bilevel) -> str:
    if nearest.status is not Termination.SOLVED:
        each = zip(levels.followers, nearest.responses, strict=False)
        names = [level.name for level, response in each if response.status is nearest.status]
        return _FOLLOWER_FAULTS[nearest.status].format(
            names[0] if names else f"{levels.followers[0].name} or another"
        )
    leader, rows = problem.leader, nearest.rows
    if problem.presolve is not None:  # an outcome has only the rows that are left to the search
        if not nearest.responses:
            return "the followers' answers break a constraint of the leader's. Loosen it"
        rows = leader.evaluate(nearest.x, problem.shown(nearest.responses))[1]
    if not nearest.responded or not rows.size:
        return f"{levels.leader.objective.name} is undefined or without limit. Bound the variables in it"
    excess = np.nan_to_num(np.maximum(leader.row_lower - rows, rows - leader.row_upper), nan=np.inf)
    name, amount = levels.leader.rows[int(excess.argmax())].owner.name, excess.max()
    by = f" by {amount:.3g}" * bool(amount < 1e300)
    if int(excess.argmax()) in problem.own_row_numbers and problem.presolve is None:
        return (
            f"{name} is broken{by}. It holds no follower's variable, so see whether the leader's own "
            "constraints and bounds contradict each other"
        )
    return (
        f"the followers' answers break the leader's constraint {name}{by}. "
        "Loosen it, or move it into a follower if that follower must heed it"
    )


def window_notes(result: Result, state: SolveState, levels: Bilevel) -> list[str]:
    """For a search that had to put bounds of its own on some variables."""
    problem, region = state.problem.searched, state.region
    unbounded = np.flatnonzero(np.isinf(problem.upper - problem.lower)).tolist()
    if not unbounded or result.status is Status.UNBOUNDED or result.gap == 0 or state.bound.value == np.inf:
        return []
    j, more = unbounded[0], len(unbounded) - 1
    name = levels.leader.variables[j].name
    lacking = f"{name} and {more} more lack" if more else f"{name} lacks"
    window = (
        f"{lacking} a bound, so the search used a window that grew, in the end to "
        f"{region.lower[j]:g} <= {name} <= {region.upper[j]:g}. A better point may lie outside it."
    )
    gaining = "The objective was still improving at the window's edge, so the problem may be unbounded."
    return [window, gaining] if state.is_still_gaining else [window]

"""The verdict on one follower, and the reasons for it."""

import math
from dataclasses import replace
from itertools import chain

import numpy as np

from blmodels.certify.certificate import FollowerCheck, Residual, Verdict, failing
from blmodels.certify.counterexamples import Candidates, Counterexample
from blmodels.certify.multipliers import Multipliers, given_duals
from blmodels.certify.witness import Case
from blmodels.model.levels import Level
from blsolvers.problem import Floats, finite

_NO_PROOF = "That is no proof."
_WORDING = {
    "stationarity": "Stationarity fails for {name}: the objective's slope in it is {value:.6g}, "
    "which no active constraint balances.",
    "dual sign": "The dual of {name} has the wrong sign (by {value:.6g}): leaving it pays.",
    "complementarity": "{name} has a dual although it is slack (their product is {value:.6g}).",
}


def verdict_on(case: Case, witness: Floats, objective: float) -> FollowerCheck:
    """`objective` is the user's, at the point as it was given."""
    problem, candidates = case.problem, case.candidates
    assert candidates is not None
    point = witness[problem.places]
    given = problem.with_own(problem.point.values[problem.places], point)
    if (better := case.counterexample) is not None and candidates.is_unbounded:
        check = FollowerCheck(Verdict.FAILED, ("The follower's objective is unbounded here.",), gap=math.inf)
    elif better is not None:
        gain = max(better.gain, problem.excess(given, better.point))
        check = _refuted(case, better._replace(gain=gain), objective)
    else:
        verdict, reason = _grounds(case, candidates, point)
        gains = [problem.excess(given, other) for other in (point, *candidates.points)]
        if problem.point.is_game:
            reason = f"It is checked with the other followers held. {reason}"
        check = FollowerCheck(verdict, (reason,), gap=max([0.0, *filter(math.isfinite, gains)]))
        check = replace(check, proved_gap=float(finite(np.array(candidates.proved_gap))))
    return (
        _with_bound(check, case, candidates) if problem.integer.any() else _with_duals(check, case, witness)
    )


def by_member(case: Case, check: FollowerCheck, witness: Floats) -> dict[Level, FollowerCheck]:
    """A group's check, which has passed, shared out by the names in it."""
    problem, point = case.problem, witness[case.problem.places]
    members, name = problem.members, problem.point.name
    each = (chain(one.declared, one.constraints, (row.owner for row in one.rows)) for one in members)
    owner = {name(part): k for k, parts in enumerate(each) for part in parts}
    residuals, duals = [list[Residual]() for _ in members], [dict[str, float]() for _ in members]
    for residual in check.residuals:  # a bound's name is its variable's, and then .lb or .ub
        residuals[owner[residual.name if residual.name in owner else residual.name[:-3]]].append(residual)
    for key, dual in check.duals.items():
        duals[owner[key if key in owner else key[:-3]]][key] = dual
    gaps = problem.excesses(problem.with_own(problem.point.values[problem.places], point), point).clip(0.0)
    figures = zip(members, problem.objectives.tolist(), gaps.tolist(), residuals, duals, strict=True)
    return {
        member: FollowerCheck(check.verdict, check.reasons, objective, gap, tuple(own), named)
        for member, objective, gap, own, named in figures
    }


def _with_bound(check: FollowerCheck, case: Case, candidates: Candidates) -> FollowerCheck:
    if (bound := candidates.linear) is None or check.verdict is Verdict.LOCAL or not math.isfinite(bound.gap):
        return check
    name = case.problem.level.objective.name
    return replace(check, residuals=(Residual(name, "bound", max(bound.gap, 0.0), bound.allowed),))


def _with_duals(check: FollowerCheck, case: Case, witness: Floats) -> FollowerCheck:
    multipliers = case.multipliers or (case.fit if check.verdict is Verdict.FAILED else None)
    if multipliers is None:
        return check
    residuals = tuple(multipliers.residuals)
    reasons = [*check.reasons, *(_WORDING[one.kind].format(**vars(one)) for one in failing(residuals)[:3])]
    if multipliers.hold and not _are_as_given(multipliers, witness):
        reasons.append("The duals in the model do not fit this point, so others were found.")
    return replace(check, reasons=tuple(reasons), residuals=residuals, duals=multipliers.by_name())


def _grounds(case: Case, candidates: Candidates, point: Floats) -> tuple[Verdict, str]:
    """For an answer that no candidate beats."""
    problem, is_whole = case.problem, case.problem.integer.any()
    runs = (
        f"{candidates.runs} run{'s' * (candidates.runs != 1)}"
        + " (all that time allowed)" * candidates.is_cut_short
    )
    if is_whole and candidates.linear is not None and abs(candidates.linear.gap) <= candidates.linear.allowed:
        return Verdict.GLOBAL, "The answer meets HiGHS's bound on the objective."
    if case.multipliers and problem.is_convex and not is_whole:
        return Verdict.GLOBAL, "The problem is convex, and the optimality conditions hold."
    if not (case.multipliers or is_whole) and (fault := _lack_of_multipliers(case, candidates, point)):
        return Verdict.FAILED, fault
    if math.isfinite(candidates.proved_gap):
        return (
            Verdict.GLOBAL,
            f"SCIP proves that no answer is better by more than {candidates.proved_gap:.2g}.",
        )
    if case.multipliers and not is_whole:
        reason = f"The optimality conditions hold, and {runs} found no better answer. {_NO_PROOF}"
        return Verdict.LOCAL, reason
    # Only a solve that reaches the same value speaks for the point. A failed one shows nothing.
    if candidates.match(point):
        why = _why_unproved(case)
        return Verdict.LOCAL, f"{why} Solving afresh reached the same value, and {runs} found no better one."
    if candidates.is_cut_short and is_whole:  # only the search's own answers are checked against the clock
        return Verdict.LOCAL, f"Time ran out before the follower's objective could be bounded. {_NO_PROOF}"
    cause = "time ran out" if candidates.is_cut_short else "solving afresh did not reach it"
    return Verdict.FAILED, f"The answer could not be shown to be optimal: {cause}."


def _lack_of_multipliers(case: Case, candidates: Candidates, point: Floats) -> str:
    """Why it is a fault, if it is."""
    if case.problem.prices:
        names = ", ".join(constraint.name for constraint in list(case.problem.prices.values())[:3])
        return f"The values of DualOf({names}) are not duals of this answer."
    if case.fit is None or not _needs_multipliers(case.fit):
        return ""
    is_near = not case.problem.form.has_cones and all(residual.ok for residual in case.fit.residuals)
    is_rough = is_near and candidates.reproduce(point)
    return "" if is_rough else "The optimality conditions do not hold."


def _why_unproved(case: Case) -> str:
    if case.problem.integer.any() and case.problem.is_linear:
        return "The model's numbers span more than HiGHS can bound."
    if case.problem.integer.any():
        return "It has integer variables."
    if case.fit is not None and _needs_multipliers(case.fit):
        return "The optimality conditions hold only roughly."
    return "No multipliers exist here, as happens at a kink or where constraints only touch."


def _needs_multipliers(fit: Multipliers) -> bool:
    """Where the active rows are linear, a smooth or convex objective has them at every optimum."""
    conditions, problem = fit.conditions, fit.conditions.problem
    if problem.smooth_objective.has_kinks(problem.own) or problem.rows.bodies.has_kinks(problem.own):
        return False
    point, radius = problem.point.values[problem.places], problem.point.radius[problem.places[: problem.own]]
    if not problem.is_convex and problem.objective.is_on_cusp(point, radius):
        return False
    jacobian = conditions.lagrangian.derivatives(conditions.split(fit.unknowns)[0]).jacobian
    may_be_active = (conditions.dual_box.lower < conditions.dual_box.upper) | (abs(jacobian).sum(axis=1) == 0)
    rows = (row for row, flag in zip(problem.form.rows, may_be_active, strict=False) if flag)
    return problem.are_linear([row.body for row in rows if row.owner is not problem.level.objective])


def _are_as_given(multipliers: Multipliers, witness: Floats) -> bool:
    problem, found = multipliers.conditions.problem, multipliers.row_duals
    if (given := given_duals(problem, witness)) is None:
        return True
    known = np.array([row.owner in problem.given for row in problem.level.rows])
    size = np.abs(np.r_[found, problem.objective.at(witness[problem.places]).gradient]).max() or 1.0
    return bool((np.abs(found - given)[known] <= math.sqrt(problem.point.tolerance) * size).all())


def _refuted(case: Case, better: Counterexample, objective: float) -> FollowerCheck:
    problem, point = case.problem, case.problem.point
    own, names = problem.places[: problem.own], [variable.name for variable in problem.level.variables]
    values = better.point[: problem.own]
    moves = np.abs(values - point.values[own]) / point.sizes(point.values[own], own)
    moved = np.argsort(-moves, kind="stable")[: max(1, np.count_nonzero(moves > point.tolerance))].tolist()
    listed = ", ".join(f"{names[i]} = {values[i]:.7g}" for i in sorted(moved[:4]))
    listed += f" and {len(moved) - 4} more changes" if len(moved) > 4 else ""
    sentences = [
        f"The follower does better at {listed}: {objective - problem.level.sign * better.gain:.7g} "
        f"against {objective:.7g}, a gap of {better.gain:.6g}."
    ]
    if moves.max() < 5e-3:
        wider = 10 ** math.ceil(math.log10(max(moves.max(), 2 * point.tolerance)))
        sentences.append(
            f"That is close by. If the values were rounded, check with a tolerance of {wider:g}."
        )
    response = dict(zip(names, values.tolist(), strict=True))
    return FollowerCheck(Verdict.FAILED, tuple(sentences), gap=better.gain, better_answer=response)

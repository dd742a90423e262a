"""The verdict on one follower, and the reasons for it."""

import math
from dataclasses import replace

import numpy as np

from blmodels.certify.certificate import FollowerCheck, Residual, Verdict
from blmodels.certify.multipliers import Multipliers, given_duals
from blmodels.certify.rivals import Counterexample, Rivals
from blmodels.certify.witness import Case
from blsolvers.arrays import Floats

_WORDING = {
    "stationarity": "Stationarity fails for {name}: the objective's slope in it is {value:.6g}, "
    "which no active constraint balances.",
    "dual sign": "The dual of {name} has the wrong sign (by {value:.6g}): leaving it pays.",
    "complementarity": "{name} has a dual although it is slack (their product is {value:.6g}).",
}


def judge_follower(case: Case, witness: Floats, objective: float) -> FollowerCheck:
    """`objective` is the user's, at the point as it was given."""
    problem, rivals = case.problem, case.rivals
    assert rivals is not None
    point = witness[problem.places]
    given = problem.with_own(problem.point.values[problem.places], point)
    if (better := case.counterexample) is not None and rivals.is_unbounded:
        check = FollowerCheck(Verdict.FAILED, ("The follower's objective is unbounded here.",), gap=math.inf)
    elif better is not None:
        check = _refuted(
            case, better._replace(gain=max(better.gain, problem.excess(given, better.point))), objective
        )
    else:
        verdict, reason = _grounds(case, rivals, point)
        gains = [problem.excess(given, other) for other in (point, *rivals.points)]
        check = FollowerCheck(verdict, (reason,), gap=max([0.0, *filter(math.isfinite, gains)]))
    if problem.integer.any():
        if (bound := rivals.linear) is None or (
            check.verdict is Verdict.LOCAL or not math.isfinite(bound.gap)
        ):
            return check
        return replace(
            check,
            residuals=(
                Residual(
                    problem.level.objective.name, "bound", max(float(bound.gap), 0.0), float(bound.allowed)
                ),
            ),
        )
    multipliers = case.multipliers or (case.fit if check.verdict is Verdict.FAILED else None)
    if multipliers is None:
        return check
    residuals = multipliers.residuals()
    failed = sorted((residual for residual in residuals if not residual.ok), key=lambda one: -one.value)
    reasons = [_WORDING[one.kind].format(name=one.name, value=one.value) for one in failed[:3]]
    if multipliers.hold and not _are_as_given(multipliers, witness):
        reasons.append("The duals in the model do not fit this point, so others were found.")
    return replace(
        check, reasons=(*check.reasons, *reasons), residuals=tuple(residuals), duals=multipliers.by_name()
    )


def _grounds(case: Case, rivals: Rivals, point: Floats) -> tuple[Verdict, str]:
    """For an answer that no rival beats."""
    problem = case.problem
    is_matched, is_reproduced = (
        (True, True) if case.multipliers and not problem.integer.any() else rivals.reached(point)
    )
    runs = f"{rivals.runs} run{'s' * (rivals.runs != 1)}" + " (all that time allowed)" * rivals.is_cut_short
    by_scip = f"SCIP proves that no answer is better by more than {rivals.proved_gap:.2g}."
    is_bounded = math.isfinite(rivals.proved_gap)
    if problem.integer.any():
        if rivals.linear is not None and abs(rivals.linear.gap) <= rivals.linear.allowed:
            return Verdict.GLOBAL, "The answer meets HiGHS's bound on the objective."
        if rivals.is_cut_short and not is_matched:
            return Verdict.LOCAL, "Time ran out before the objective could be bounded. That is no proof."
        why = (
            "The model's numbers span more than HiGHS can bound."
            if problem.is_linear
            else "It has integer variables."
        )
    elif case.multipliers is not None:
        if problem.is_convex:
            return Verdict.GLOBAL, "The problem is convex, and the optimality conditions hold."
        if is_bounded:
            return Verdict.GLOBAL, by_scip
        return (
            Verdict.LOCAL,
            f"The optimality conditions hold, and {runs} found no better answer. That is no proof.",
        )
    elif problem.prices:
        names = ", ".join(constraint.name for constraint in list(problem.prices.values())[:3])
        return Verdict.FAILED, f"The values of DualOf({names}) are not duals of this answer."
    elif _needs_multipliers(case):
        if not is_reproduced:
            return Verdict.FAILED, "The optimality conditions do not hold."
        why = "The optimality conditions hold only roughly."
    else:
        why = "No multipliers exist here, as happens at a kink or where constraints only touch."
    if is_bounded:
        return Verdict.GLOBAL, by_scip
    # Only a solve that reaches the same value speaks for the point. A failed one shows nothing.
    if is_matched:
        return (
            Verdict.LOCAL,
            f"{why} Solving afresh reached the same value, and {runs} found no better answer.",
        )
    cause = (
        "time ran out before it could be solved afresh"
        if rivals.is_cut_short
        else "solving afresh did not reach it"
    )
    return Verdict.FAILED, f"The answer could not be shown to be optimal: {cause}."


def _needs_multipliers(case: Case) -> bool:
    """A smooth problem has them at every optimum where the active rows are linear."""
    problem = case.problem
    if (
        case.fit is None
        or problem.objective.has_kinks(problem.own)
        or problem.rows.bodies.has_kinks(problem.own)
    ):
        return False
    conditions = case.fit.conditions
    is_active = conditions.duals_of(conditions.box.lower) < conditions.duals_of(conditions.box.upper)
    is_active |= abs(conditions.balance(*case.fit.split).jacobian).sum(axis=1) == 0
    return problem.are_linear(
        [row.body for row, flag in zip(problem.form.rows, is_active, strict=False) if flag]
    )


def _are_as_given(multipliers: Multipliers, witness: Floats) -> bool:
    problem, found = multipliers.conditions.problem, multipliers.row_duals
    if (given := given_duals(problem, witness)) is None:
        return True
    known = np.array([row.owner in problem.given for row in problem.level.rows])
    size = max(
        np.abs(found).max(),
        np.abs(problem.objective.at(witness[problem.places]).jacobian.data).max(initial=0),
    )
    return bool((np.abs(found - given)[known] <= math.sqrt(problem.point.tolerance) * (size or 1.0)).all())


def _refuted(case: Case, better: Counterexample, objective: float) -> FollowerCheck:
    problem, point = case.problem, case.problem.point
    own, names = problem.places[: problem.own], [variable.name for variable in problem.level.variables]
    values = better.point[: problem.own]
    moves = np.abs(values - point.values[own]) / point.sizes(point.values[own], own)
    moved = [i for i in np.argsort(-moves, kind="stable") if moves[i] > point.tolerance] or [
        int(moves.argmax())
    ]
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
    answer = dict(zip(names, values.tolist(), strict=True))
    return FollowerCheck(Verdict.FAILED, tuple(sentences), gap=better.gain, better_answer=answer)

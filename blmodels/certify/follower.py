"""Is a follower's answer optimal?"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from blmodels.certify.certificate import FollowerCheck, Residual, Verdict
from blmodels.certify.evaluation import Evaluation
from blmodels.certify.integer_bound import integer_bound
from blmodels.certify.multipliers import Conditions, Fit
from blmodels.certify.point import LevelAtPoint, explain_infeasibility
from blmodels.certify.rivals import Rivalry, Rivals
from blmodels.model.convexity import are_linear, held, nonconvex_part
from blmodels.model.levels import Level
from blsolvers.arrays import Floats
from blsolvers.meter import Meter
from blsolvers.problem import Follower

Solver = Callable[[], tuple[Follower, Floats]]  # the numeric follower and x, built only when needed


def check_follower(
    level: Level,
    given: pyo.ComponentMap,
    prices: pyo.ComponentMap,
    solver: Solver,
    tolerance: float,
    meter: Meter,
) -> FollowerCheck:
    """`given` duals are tried first. `prices` are duals that the leader relies on, so they must fit."""
    at = LevelAtPoint(level, tolerance)
    objective = float(Evaluation([level.objective.expr], at.variables).values(at.point)[0])
    residuals = at.feasibility()
    reasons = explain_infeasibility(residuals, "The follower's")
    if not math.isfinite(objective):
        reasons.append(f"The follower's objective {level.objective.name} is undefined at this point.")
    if reasons:
        return FollowerCheck(Verdict.FAILED, tuple(reasons), objective, residuals=tuple(residuals))
    with held(at.variables[at.own :]):
        is_convex = nonconvex_part(level) is None
    if any(variable.is_integer() for variable in level.variables):
        check = _check_integer(at, solver, meter)
    else:
        check = _check_continuous(at, is_convex, given, prices, solver, meter)
    if check.better_answer:
        check = replace(check, reasons=(*_explain_better(at, check, objective), *check.reasons))
    return replace(check, objective=objective, residuals=(*residuals, *check.residuals))


def _explain_better(at: LevelAtPoint, check: FollowerCheck, objective: float) -> list[str]:
    names, values = list(check.better_answer), np.array(list(check.better_answer.values()))
    moves = np.abs(values - at.point[: at.own]) / at.size[: at.own]
    moved = [i for i in np.argsort(-moves, kind="stable") if moves[i] > at.tolerance] or [int(moves.argmax())]
    listed = ", ".join(f"{names[i]} = {values[i]:.7g}" for i in sorted(moved[:4]))
    listed += f" and {len(moved) - 4} more changes" if len(moved) > 4 else ""
    better = objective - at.level.sign * check.gap
    sentences = [
        f"The follower does better at {listed}: {better:.7g} against {objective:.7g}, "
        f"a gap of {check.gap:.6g}."
    ]
    if moves.max() < 5e-3:
        wider = 10 ** math.ceil(math.log10(max(moves.max(), 2 * at.tolerance)))
        sentences.append(
            f"That is close by. If the values were rounded, check with a tolerance of {wider:g}."
        )
    return sentences


def _refutation(at: LevelAtPoint, found: Rivalry) -> FollowerCheck | None:
    if found.unbounded and found.better is not None:
        return FollowerCheck(
            Verdict.FAILED, ("The follower's objective appears to be unbounded here.",), gap=math.inf
        )
    if found.better is None:
        return None
    better = dict(zip((variable.name for variable in at.level.variables), found.better.tolist(), strict=True))
    return FollowerCheck(Verdict.FAILED, (), gap=found.gap, better_answer=better)


def _check_integer(at: LevelAtPoint, solver: Solver, meter: Meter) -> FollowerCheck:
    rivals = Rivals(at)
    if not are_linear([at.level.objective.expr, *(row.body for row in at.rows)], at.level.variables):
        rivals.re_solve(*solver(), everywhere=False, meter=meter)
        return _refutation(at, rivals.found) or _without_conditions(rivals.found, "It has integer variables.")
    bound = integer_bound(at, meter.seconds_to_spare())
    if bound.unbounded:
        return FollowerCheck(Verdict.FAILED, ("The follower's objective is unbounded here.",), gap=math.inf)
    if bound.best is None:
        return FollowerCheck(Verdict.FAILED, ("HiGHS found no bound on the follower's objective.",))
    rivals.consider(bound.best)
    residual = Residual(
        at.level.objective.name, "bound", max(bound.gap, 0.0), rivals.allowance(at.with_own(bound.best))
    )
    residual = replace(
        residual, allowed=residual.allowed + 1e-11 * np.abs(at.gradient(at.point)[: at.own]).max()
    )
    if residual.ok:
        check = FollowerCheck(
            Verdict.GLOBAL, ("The answer meets HiGHS's bound on the objective.",), gap=residual.value
        )
    else:
        unproved = f"HiGHS's bound leaves room for an answer that is better by {bound.gap:.6g}."
        check = _refutation(at, rivals.found) or FollowerCheck(Verdict.FAILED, (unproved,), gap=bound.gap)
    return replace(check, residuals=(residual,))


def _check_continuous(
    at: LevelAtPoint,
    is_convex: bool,
    given: pyo.ComponentMap,
    prices: pyo.ComponentMap,
    solver: Solver,
    meter: Meter,
) -> FollowerCheck:
    conditions = Conditions(at)
    fit, notes = _best_fit(at, conditions, given) if conditions.are_defined else (None, [])
    is_stationary = fit is not None and fit.holds
    rivals = Rivals(at)
    rivals.step_downhill(conditions.gradient if fit is None else fit.imbalance)
    rivals.re_solve(*solver(), everywhere=not is_convex, meter=meter)
    found = rivals.found
    if prices and is_stationary and found.better is None:
        fit = conditions.fit(_by_row(at, prices))
    if prices and found.better is None and not (fit is not None and fit.holds):
        names = ", ".join(constraint.name for constraint in list(prices)[:3])
        check = FollowerCheck(
            Verdict.FAILED, (f"The values of DualOf({names}) are not duals of this answer.",)
        )
    elif refuted := _refutation(at, found):
        check = refuted
    elif not is_stationary and conditions.are_necessary:
        check = FollowerCheck(Verdict.FAILED, ("The optimality conditions do not hold.",), gap=found.gap)
        if found.reproduced:
            check = _without_conditions(found, "The optimality conditions hold only roughly.")
    elif not is_stationary:
        check = _without_conditions(
            found, "No multipliers exist here, as happens at a kink or where constraints only touch."
        )
    elif is_convex and not (at.objective.has_kinks(at.own) or at.bodies.has_kinks(at.own)):
        check = FollowerCheck(
            Verdict.GLOBAL, ("The problem is convex, and the optimality conditions hold.",), gap=found.gap
        )
    elif found.cut_short and not found.matched:
        check = _without_conditions(found, "")
    else:
        sentence = (
            f"The optimality conditions hold, and {_runs(found)} found no better answer. That is no proof."
        )
        check = FollowerCheck(Verdict.LOCAL, (sentence,), gap=found.gap)
    if fit is None or (check.verdict is not Verdict.FAILED and not fit.holds):
        return check
    reasons = (*check.reasons, *_explain(fit), *(notes if fit.holds else ()))
    return replace(check, reasons=reasons, residuals=tuple(fit.residuals), duals=_named_duals(at, fit))


def _without_conditions(found: Rivalry, why: str) -> FollowerCheck:
    """Only a re-solve that reaches the same value speaks for the point. A failed one shows nothing."""
    if found.matched:
        sentence = f"{why} Solving afresh reached the same value, and {_runs(found)} found no better answer."
        return FollowerCheck(Verdict.LOCAL, (sentence,), gap=found.gap)
    cause = (
        "time ran out before it could be solved afresh"
        if found.cut_short
        else "solving afresh did not reach it"
    )
    return FollowerCheck(Verdict.FAILED, (f"The answer could not be shown to be optimal: {cause}.",))


def _runs(found: Rivalry) -> str:
    return f"{found.runs} run{'s' * (found.runs != 1)}" + (
        " (all that time allowed)" if found.cut_short else ""
    )


def _by_row(at: LevelAtPoint, duals: pyo.ComponentMap) -> dict[int, float]:
    """A range with two rows has one dual, which belongs to the row that is nearer to binding."""
    slack = np.minimum(at.body_values - at.lower, at.upper - at.body_values)
    by_row, taken = {}, set()
    for i in np.argsort(slack, kind="stable").tolist():
        owner: Any = at.rows[i].owner
        if owner in duals and id(owner) not in taken:
            by_row[i] = at.level.sign * duals[owner]
            taken.add(id(owner))
    return by_row


def _best_fit(at: LevelAtPoint, conditions: Conditions, given: pyo.ComponentMap) -> tuple[Fit, list[str]]:
    notes = []
    if by_row := _by_row(at, given):
        if (fit := conditions.fit(by_row)).holds:
            return fit, []
        notes = ["The duals in the model do not fit this point, so others were found."]
    if (fit := conditions.fit({})).holds:
        return fit, notes
    # A multiplier of the wrong sign says which constraint the follower would rather leave.
    unsigned = conditions.fit({}, any_sign=True)
    balances = all(residual.ok for residual in unsigned.residuals if residual.kind == "stationarity")
    return unsigned if balances else fit, notes


def _explain(fit: Fit) -> list[str]:
    wording = {
        "stationarity": "Stationarity fails for {name}: the objective's slope in it is {value:.6g}, "
        "which no active constraint balances.",
        "dual sign": "The dual of {name} has the wrong sign (by {value:.6g}): leaving it pays.",
        "complementarity": "{name} has a dual although it is slack (their product is {value:.6g}).",
    }
    failed = sorted((residual for residual in fit.residuals if not residual.ok), key=lambda r: -r.value)
    return [
        wording[residual.kind].format(name=residual.name, value=residual.value) for residual in failed[:3]
    ]


def _named_duals(at: LevelAtPoint, fit: Fit) -> dict[str, float]:
    duals: dict[str, float] = {}
    for i, (row, dual) in enumerate(zip(at.rows, fit.duals.tolist(), strict=True)):
        if row.owner is not row.body or dual != 0:
            name = at.row_name(i, at.body_values[i] - row.lower <= row.upper - at.body_values[i])
            duals[name] = duals.get(name, 0.0) + at.level.sign * dual
    return duals

"""Checking the current values of a whole model."""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentSet
from pyomo.common.gc_manager import PauseGC

from blmodels.binding import bind_program
from blmodels.certify.certificate import Certificate, FollowerCheck, Residual, Verdict
from blmodels.certify.evaluation import Evaluation
from blmodels.certify.feasibility import explain_infeasibility, feasibility
from blmodels.certify.follower import judge_follower
from blmodels.certify.point import LevelRows, Point
from blmodels.certify.problem import FollowerProblem
from blmodels.certify.wardrop import check_equilibrium
from blmodels.certify.witness import Case, Witness
from blmodels.errors import ModelError
from blmodels.model.levels import Level, Levels
from blmodels.model.translate import Translator
from blsolvers.meter import Meter
from blsolvers.problem import Follower, Problem

TOLERANCE = 1e-6


def certify(
    levels: Levels,
    tolerance: float,
    meter: Meter,
    engine: str,
    problem: Problem | None = None,
    end: float = math.inf,
) -> Certificate:
    """`problem` saves translating the followers again for their re-solves.

    Those stop at the deadline of `meter`. Raises OutOfTime if there is still no witness at `end`.
    """
    leader = levels.leader
    for level in (leader, *levels.followers):
        repair = "Set it." if level is leader else "Set it, or call bl.respond(model) to solve the followers."
        require_values([] if level.is_equilibrium else level.variables, repair)
    require_values(levels.prices, "Set it, or call bl.respond(model) to solve the followers.")

    @cache
    def numeric(i: int) -> Follower:
        if problem is not None:
            return problem.followers[i]
        return bind_program(levels, i, Translator(leader.variables), engine).numeric()

    with np.errstate(all="ignore"), PauseGC():  # it would walk the whole model again and again
        values = [objective_value(objective) for objective in leader.objectives]
        point = Point(levels, tolerance, Meter(deadline=end))
        own_rows = LevelRows(leader, point)
        cases = {
            level: Case(_problem(levels, level, point), partial(numeric, i))
            for i, level in enumerate(levels.followers)
            if not level.is_equilibrium
        }
        witness = Witness(point, own_rows, [case.problem for case in cases.values()])
        residuals = _residuals(own_rows, point, witness)
        checks = {level: _feasibility(case.problem, witness) for level, case in cases.items()}
        standing = {level: case for level, case in cases.items() if not checks[level].reasons}
        witness.defend(list(standing.values()), meter)
        for level, case in standing.items():
            objective, feasible = checks[level].objective, checks[level].residuals
            check = judge_follower(case, witness.values, objective)
            checks[level] = replace(check, objective=objective, residuals=(*feasible, *check.residuals))
    followers = {
        level.block.name: checks.get(level) or check_equilibrium(level.block, tolerance)
        for level in levels.followers
    }
    reasons = explain_infeasibility(residuals, "The leader's")
    for objective, number in zip(leader.objectives, values, strict=True):
        if not math.isfinite(number):
            reasons.append(f"The leader's objective {objective.name} is undefined at this point.")
    moved = np.flatnonzero(witness.values != point.values).tolist()
    return Certificate(
        values[0] if values else math.nan,
        tuple(residuals),
        tuple(reasons),
        followers,
        {point.name(point.variables[j]): float(witness.values[j]) for j in moved},
    )


def _problem(levels: Levels, level: Level, point: Point) -> FollowerProblem:
    own, given = ComponentSet(level.constraints), pyo.ComponentMap(level.block._duals.items())
    if isinstance(suffix := levels.leader.block.component("dual"), pyo.Suffix):
        given.update((constraint, dual) for constraint, dual in suffix.items() if constraint in own)
    prices = pyo.ComponentMap(pair for pair in levels.prices.items() if pair[1] in own)
    return FollowerProblem(level, point, given, prices)


def _feasibility(problem: FollowerProblem, witness: Witness) -> FollowerCheck:
    """It has reasons only if the answer is infeasible."""
    objective = objective_value(problem.level.objective)
    residuals = _residuals(problem.rows, problem.point, witness)
    reasons = explain_infeasibility(residuals, "The follower's")
    if not math.isfinite(objective + problem.objective.at(witness.values[problem.places]).values.sum()):
        reasons.append(f"The follower's objective {problem.level.objective.name} is undefined at this point.")
    return FollowerCheck(Verdict.FAILED, tuple(reasons), objective, residuals=tuple(residuals))


def _residuals(rows: LevelRows, point: Point, witness: Witness) -> list[Residual]:
    """Without a witness, the blame goes to the rows that cannot hold even apart from the other levels'."""
    values = witness.values if rows.hold(witness.values) else witness.nearest_for(rows)
    return feasibility(rows, point, witness.values if rows.hold(values) else values)


def objective_value(objective: Any) -> float:
    with np.errstate(all="ignore"):
        return float(Evaluation([objective.expr], []).at(np.empty(0)).values[0])


def require_values(variables: Iterable[Any], repair: str) -> None:
    for variable in variables:
        if variable.value is None or not math.isfinite(variable.value):
            state = "has no value" if variable.value is None else f"is {variable.value}"
            raise ModelError(f"{variable.name} {state}. {repair}")

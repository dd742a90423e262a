"""Checking the leader and its algebraic followers together, at one witness."""

import math
import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial

import numpy as np
import pyomo.core as pyo
from pyomo.core.base import ObjectiveData, VarData

from blmodels.certify.certificate import Certificate, FollowerCheck, Residual, Verdict
from blmodels.certify.evaluation import Evaluation
from blmodels.certify.feasibility import explain_infeasibility, feasibility
from blmodels.certify.groups import Group, grouped, members_of
from blmodels.certify.point import LevelRows, Point
from blmodels.certify.problem import FollowerProblem
from blmodels.certify.resolution import unresolved
from blmodels.certify.ties import check_ties, no_ties, unknown_ties
from blmodels.certify.verdict import by_member, verdict_on
from blmodels.certify.witness import Case, Witness
from blmodels.errors import ModelError
from blmodels.model.levels import FollowerLevel, Level, Levels
from blsolvers.problem import Budget, Follower

TOLERANCE = 1e-6
_CHEAP_SECONDS = 2.0  # or as long as the check took: for a worst case that nobody asked for


def check_jointly(
    levels: Levels[FollowerLevel],
    numeric: Callable[[FollowerLevel], Follower],
    tolerance: float,
    budget: Budget,
    end: float,
    is_pessimistic: bool,
) -> Certificate:
    """`numeric` gives a follower to solve afresh, until the deadline of `budget`.

    Raises OutOfTime if there is still no witness at `end`.
    """
    started = time.monotonic()
    leader, repair = levels.leader, "Set it, or call bl.respond(model) to solve the followers."
    require_values(leader.variables, "Set it.")
    require_values([*(one for level in levels.followers for one in level.variables), *levels.prices], repair)
    with np.errstate(all="ignore"):
        values = [objective_value(objective, Budget(deadline=end)) for objective in leader.objectives]
        point = Point(levels, tolerance, Budget(deadline=end))
        own_rows = LevelRows(leader, point)
        problems = [one for level in grouped(levels) for one in _problems(levels, level, point)]
        while True:
            cases = [Case(one, partial(numeric, one.level)) for one in problems]  # type: ignore[arg-type]
            witness = Witness(point, own_rows, problems)
            residuals = _residuals(own_rows, own_rows, point, witness)
            found = {case: _feasibility(case.problem, own_rows, witness) for case in cases}
            standing = [case for case in cases if not found[case].reasons]
            witness.defend(standing, budget)
            if not (
                doubted := [
                    one for one in cases if isinstance(one.problem.level, Group) and not one.is_proved
                ]
            ):
                break
            problems = [case.problem for case in cases if case not in doubted]
            problems += [_problem(levels, one, point) for case in doubted for one in case.problem.members]
        checks = {case.problem.level: check for case, check in found.items()}
        for case in point.budget.timed(standing):
            objective, feasible = found[case].objective, found[case].residuals
            check = verdict_on(case, witness.values, objective)
            check = replace(check, objective=objective, residuals=(*feasible, *check.residuals))
            is_group = isinstance(case.problem.level, Group)
            checks |= by_member(case, check, witness.values) if is_group else {case.problem.level: check}
    reasons = explain_infeasibility(residuals, "The leader's")
    for objective, number in zip(leader.objectives, values, strict=True):
        if not math.isfinite(number):
            reasons.append(f"The leader's objective {objective.name} is undefined at this point.")
    moved = np.flatnonzero(witness.values != point.values).tolist()
    certificate = Certificate(
        values[0] if values else math.nan,
        tuple(residuals),
        tuple(reasons),
        {level.name: checks[level] for level in levels.followers},
        {point.name(point.variables[j]): float(witness.values[j]) for j in moved},
    )
    if not certificate.ok or len(values) != 1:
        return certificate
    now = time.monotonic()
    deadline = end if is_pessimistic else min(budget.deadline, now + max(_CHEAP_SECONDS, now - started))
    if certificate.verdict is not Verdict.GLOBAL:
        ties = unknown_ties(is_pessimistic, "a follower's answer is not proved optimal")
    elif not cases:
        ties = no_ties(is_pessimistic)
    else:
        with np.errstate(all="ignore"):
            ties = check_ties(leader, point, witness.values, cases, is_pessimistic, Budget(deadline=deadline))
    worst_case = None if ties.loss is None else values[0] + leader.sign * ties.loss
    return replace(certificate, ties=ties, worst_case=worst_case)


def _problems(levels: Levels[Level], level: Level, point: Point) -> list[FollowerProblem]:
    """The level's; or its members', if it is a group that its optimality conditions could not prove."""
    problem = _problem(levels, level, point)
    if isinstance(level, Group) and (problem.form.has_cones or not problem.is_convex):
        return [_problem(levels, member, point) for member in level.members]
    return [problem]


def _problem(levels: Levels[Level], level: Level, point: Point) -> FollowerProblem:
    suffix, given = levels.leader.block.component("dual"), pyo.ComponentMap()
    for member in members_of(level):
        for duals in (member.block._duals, *[suffix] * isinstance(suffix, pyo.Suffix)):
            given.update((one, duals[one]) for one in member.constraints if one in duals)
    return FollowerProblem(level, point, given)


def _feasibility(problem: FollowerProblem, leader: LevelRows, witness: Witness) -> FollowerCheck:
    """A follower's check, with reasons only if its response is infeasible."""
    is_group = isinstance(problem.level, Group)
    objective = (
        float(problem.objectives.sum())
        if is_group
        else objective_value(problem.level.objective, problem.point.budget)
    )
    residuals = _residuals(problem.rows, leader, problem.point, witness)
    reasons = explain_infeasibility(residuals, "The follower's")
    if not math.isfinite(objective + problem.objective.at(witness.values[problem.places]).values.sum()):
        reasons.append(f"The follower's objective {problem.level.objective.name} is undefined at this point.")
    return FollowerCheck(Verdict.FAILED, tuple(reasons), objective, residuals=tuple(residuals))


def _residuals(rows: LevelRows, leader: LevelRows, point: Point, witness: Witness) -> list[Residual]:
    """Without a witness, the blame goes to the rows that cannot hold even apart from the other levels'."""
    values = witness.values if rows.hold(witness.values) else witness.nearest_for(rows)
    residuals = feasibility(rows, point, witness.values if rows.hold(values) else values)
    return [*residuals, *unresolved(rows, leader, point, witness.values)]


def objective_value(objective: ObjectiveData, budget: Budget) -> float:
    with np.errstate(all="ignore"):
        return float(Evaluation([objective.expr], [], budget).at(np.empty(0)).values[0])


def require_values(variables: Iterable[VarData], repair: str) -> None:
    for variable in variables:
        if variable.value is None or not math.isfinite(variable.value):
            state = "has no value" if variable.value is None else f"is {variable.value}"
            raise ModelError(f"{variable.name} {state}. {repair}")

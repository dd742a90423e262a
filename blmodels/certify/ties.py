"""What the followers' other best responses could do to the leader, in the user's own expressions."""

import itertools
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from scipy import sparse

from blmodels.certify.certificate import TieCheck, Verdict
from blmodels.certify.lagrangian import Lagrangian
from blmodels.certify.leader_functions import UserFunctions
from blmodels.certify.point import Point
from blmodels.certify.witness import Case
from blmodels.model.levels import Level
from blsolvers.lower_level.optimal_sets.faces import (
    Linearisation,
    SolvedFollower,
    optimal_duals,
    optimal_responses,
)
from blsolvers.lower_level.optimal_sets.leader_functions import Seen, Worst
from blsolvers.lower_level.optimal_sets.worst_case import WorstCaseSearch
from blsolvers.problem import Budget, Floats, OutOfTime
from blsolvers.problem.tolerances import TIE

_ON_A_TIE = 1e-8  # an optimistic search stops about this near one
_MOST_ROWS = 20  # that are examined only to warn an optimistic leader
_PROVED = "The worst case is proved: no best answer of a follower is worse for the leader."
_UNPROVED = "The worst case is not proved: {}."


def no_ties(is_pessimistic: bool) -> TieCheck:
    return TieCheck(Verdict.GLOBAL, (_PROVED,), is_pessimistic, 0.0)


def unknown_ties(is_pessimistic: bool, cause: str) -> TieCheck:
    return TieCheck(Verdict.LOCAL, (_UNPROVED.format(cause),), is_pessimistic)


def check_ties(
    leader: Level, point: Point, values: Floats, cases: Sequence[Case], is_pessimistic: bool, budget: Budget
) -> TieCheck:
    """`values` are the witness's, where every case's answer is optimal."""
    if point.is_game:
        return unknown_ties(is_pessimistic, "a game may have other equilibria")
    if cause := next(filter(None, map(_why_not_examined, cases)), None):
        return unknown_ties(is_pessimistic, cause)
    objective, rows, is_finished = None, list[Worst](), False
    with suppress(OutOfTime):
        sets = [
            one
            for case in budget.timed(cases)
            for one in _tie_sets(case, values, TIE if is_pessimistic else _ON_A_TIE)
        ]
        if not sets:
            return no_ties(is_pessimistic)
        functions = UserFunctions(leader, point)
        search = WorstCaseSearch(functions, values, sets, budget)
        objective = search.worst_objective(for_proof=True)
        for row in itertools.islice(
            search.worst_rows(is_pessimistic), None if is_pessimistic else _MOST_ROWS
        ):
            rows.append(row)
        is_finished = True
    if objective is None:
        return unknown_ties(is_pessimistic, "time ran out")
    loss = objective.value - functions.value(values, 0)
    faults = [functions.describe(row, values) for row in rows if functions.is_broken(row, values)][:3]
    if is_pessimistic and loss > functions.allowed(values, 0):
        faults.insert(0, functions.describe(objective, values))
    known = loss if objective.is_proved else None
    if faults:
        return TieCheck(Verdict.FAILED, tuple(faults), is_pessimistic, known)
    if is_finished and all(one.is_proved for one in (objective, *rows)):
        return TieCheck(Verdict.GLOBAL, (_PROVED,), is_pessimistic, known)
    cause = "no worse tie was found, but branch-and-bound did not finish" if is_finished else "time ran out"
    return TieCheck(Verdict.LOCAL, (_UNPROVED.format(cause),), is_pessimistic, known)


def _why_not_examined(case: Case) -> str | None:
    problem, name = case.problem, f"follower {case.problem.level.name}"
    if not problem.is_convex:
        return f"{name} is not known to be convex"
    if problem.form.has_cones:
        return f"{name} has a Euclidean norm"
    if any(one.has_kinks(problem.own) for one in (problem.smooth_objective, problem.smooth_rows.bodies)):
        return f"{name} is not smooth"
    if problem.integer.any():
        return None if problem.is_linear else f"{name} is nonlinear and has integer variables"
    return None if case.multipliers else f"{name} has no multipliers here"


def _tie_sets(case: Case, values: Floats, nearness: float) -> list[Seen]:
    problem, own, count = case.problem, case.problem.own, len(case.problem.form.rows)
    if case.needs_no_solve and not problem.prices and problem.is_strictly_convex_at(values[problem.places]):
        return []  # which spares a Hessian that may be vast
    if case.multipliers is None or problem.integer.any():
        point = values[problem.places]
        point = np.r_[point, [one.max() for one in problem.by_kink(problem.pieces.at(point).values)]]
        duals = np.zeros(count + problem.decided.size)
    else:
        point, duals = case.multipliers.conditions.split(case.multipliers.unknowns)
    follower, identity = _responded(case, point, duals), sparse.eye_array(values.size, format="csc")
    effect = identity[:, problem.places[:own]] @ sparse.eye_array(own, problem.decided.size)
    sets = [Seen(optimal_responses(follower, nearness), effect.tocsr())]
    if problem.prices and case.multipliers:
        effect = identity[:, problem.price_places] @ case.multipliers.conditions.price_rows(point)[:, :count]
        sets.append(Seen(optimal_duals(follower, nearness), effect.tocsr()))
    return sets


def _responded(case: Case, point: Floats, duals: Floats) -> SolvedFollower:
    """In the smooth form."""
    problem, decided = case.problem, case.problem.decided
    lagrangian, rows, given = (
        Lagrangian(problem, []),
        problem.smooth_rows,
        slice(problem.own, problem.places.size),
    )

    def derivatives_at(y: Floats, weights: Floats) -> Linearisation:
        there = point.copy()
        there[decided] = y
        jacobian, hessian = lagrangian.jacobian(there), lagrangian.hessian(there, weights)
        return Linearisation(
            np.r_[rows.bodies.at(there).values, y],
            problem.smooth_objective.at(there).gradient[decided],
            *(matrix[:, columns] for columns in (decided, given) for matrix in (jacobian, hessian)),
        )

    free = np.full(decided.size - problem.own, np.inf)
    ends = np.r_[rows.lower, problem.lower, -free], np.r_[rows.upper, problem.upper, free]
    integer = np.r_[problem.integer, free < 0]
    return SolvedFollower(
        point[given], point[decided], duals, ends, integer, problem.is_quadratic, derivatives_at
    )

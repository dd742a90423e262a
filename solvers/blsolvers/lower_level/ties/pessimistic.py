"""The pessimistic response: among the followers' best responses, the one that is worst for the leader."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from blsolvers.lower_level.kkt_system import all_duals
from blsolvers.lower_level.leader import evaluate_leader
from blsolvers.lower_level.optimal_sets.faces import (
    Linearisation,
    SolvedFollower,
    optimal_duals,
    optimal_responses,
)
from blsolvers.lower_level.optimal_sets.leader_functions import Seen, Worst
from blsolvers.lower_level.optimal_sets.worst_case import WorstCaseSearch
from blsolvers.lower_level.sensitivity import may_tie
from blsolvers.lower_level.ties.leader_functions import LeaderAt, LeaderDerivatives
from blsolvers.problem import Budget, Floats, Follower, Problem, Program, Response
from blsolvers.problem.tasks import Effort, Outcome, Responses, rank
from blsolvers.problem.tolerances import TIE
from blsolvers.reformulations.penalty_nlp import PenaltyNlp
from blsolvers.reformulations.qpcc.reformulation import Reformulation


class Pessimistic:
    """For followers that are convex, or linear with integer variables."""

    def __init__(self, problem: Problem, nlp: PenaltyNlp, reformulation: Reformulation) -> None:
        self._problem = problem

    @staticmethod
    def most_runs(follower: Follower) -> int:
        """Without its worst case a response is worth nothing, so that is part of the response's run."""
        return 0

    def among(self, x: Floats, tied: Sequence[Sequence[Response]]) -> Outcome:
        """Any will do, since `along_ties` reaches them all."""
        return evaluate_leader(self._problem, x, tuple(responses[0] for responses in tied))

    def along_ties(self, outcome: Outcome, effort: Effort, budget: Budget) -> Outcome:
        problem, x, for_proof = self._problem, outcome.x, effort is not Effort.TRIAL
        if not (sets := self._tie_sets(outcome)):
            return outcome
        functions = LeaderAt(self._leader, x, problem.leader.row_lower, problem.leader.row_upper)
        search = WorstCaseSearch(functions, problem.shown(outcome.responses), sets, budget)
        found = [search.worst_objective(for_proof), *search.worst_rows(for_proof)]
        rows, witnesses = _nearest_limits(problem, outcome.rows, found[1:])
        worst = max(
            (evaluate_leader(problem, x, self._responses(outcome, one.z)) for one in [found[0], *witnesses]),
            key=rank,
        )
        is_open = not (for_proof or all(one.is_proved for one in found))
        return replace(worst, objective=found[0].value, rows=rows, effort=effort if is_open else Effort.FINAL)

    @cached_property
    def _leader(self) -> LeaderDerivatives:
        return LeaderDerivatives(self._problem.smooth_leader)

    def _tie_sets(self, outcome: Outcome) -> list[Seen]:
        problem, sets = self._problem, []
        if not problem.programs:
            return []
        is_used = self._leader.pattern.sum(axis=0) > 0
        identity = sparse.eye_array(is_used.size, format="csc")
        each = zip(problem.followers, outcome.responses, problem.places(), strict=True)
        for follower, response, (y, duals) in each:
            if (program := follower.program) is None:
                continue
            posed = responded(program, outcome.x, response)
            if is_used[y].any() and (program.integer.any() or may_tie(program, outcome.x, response)):
                sets.append(Seen(optimal_responses(posed, TIE), identity[:, y].tocsr()))
            if is_used[duals].any():
                sets.append(Seen(optimal_duals(posed, TIE), identity[:, duals].tocsr()))
        return sets

    def _responses(self, outcome: Outcome, z: Floats) -> Responses:
        problem, responses = self._problem, list(outcome.responses)
        for i, (follower, (y, duals)) in enumerate(zip(problem.followers, problem.places(), strict=True)):
            if (program := follower.program) is None:
                continue
            if not np.array_equal(z[y], responses[i].y):
                moved = np.clip(z[y], program.lower, program.upper)
                responses[i] = replace(responses[i], y=moved, objective=program.objective(outcome.x, moved))
            if follower.shown_duals and not np.array_equal(z[duals], responses[i].duals):
                jacobian = program.derivatives(outcome.x, responses[i].y).jacobian[: follower.shown_duals]
                bound_duals = responses[i].bound_duals - (z[duals] - responses[i].duals) @ jacobian
                responses[i] = replace(responses[i], duals=z[duals], bound_duals=bound_duals)
        return tuple(responses)


def responded(program: Program, x: Floats, response: Response) -> SolvedFollower:
    def derivatives_at(y: Floats, duals: Floats) -> Linearisation:
        at = program.derivatives(x, y, duals)
        matrices = (at.jacobian, at.hessian, at.jacobian_x, at.hessian_x)
        return Linearisation(at.rows, at.gradient, *map(sparse.csr_array, matrices))

    duals = all_duals(program, response) * (not program.integer.any())
    return SolvedFollower(
        x, response.y, duals, program.limits, program.integer, program.quadratic, derivatives_at
    )


def _nearest_limits(problem: Problem, rows: Floats, found: Sequence[Worst]) -> tuple[Floats, list[Worst]]:
    """Each row's value where it has least room, and the ties that take a row past a limit."""
    rows, lower, upper = rows.copy(), problem.leader.row_lower, problem.leader.row_upper
    least_room, beyond = np.full(rows.size, math.inf), []
    for worst in found:
        i, sign = worst.criterion.which - 1, worst.criterion.sign
        room = (upper[i] if sign > 0 else -lower[i]) - worst.value
        if room < least_room[i]:
            rows[i], least_room[i] = sign * worst.value, room
        beyond += [worst] * bool(room < 0)
    return rows, beyond

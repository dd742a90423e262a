"""The pessimistic response: among the followers' best responses, the one that is worst for the leader."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import casadi as ca
import numpy as np
from scipy import sparse

from blsolvers.backends.polynomial import Polynomial, constant
from blsolvers.backends.scip_algebra import Algebra
from blsolvers.lower_level.best_responses import most_solves
from blsolvers.lower_level.feasibility import evaluate_leader
from blsolvers.lower_level.independent import Followers, Tied, TieRule
from blsolvers.lower_level.optimal_sets.faces import optimal_duals, optimal_responses, solved_follower
from blsolvers.lower_level.optimal_sets.leader_functions import Seen, Worst
from blsolvers.lower_level.optimal_sets.worst_case import WorstCaseSearch
from blsolvers.lower_level.pessimistic.margin import Margin
from blsolvers.lower_level.pessimistic.strict_response import MOST_STEPS, strict_response
from blsolvers.lower_level.sensitivity import may_tie, with_row_duals
from blsolvers.problem import Budget, Effort, Floats, Ints, OutOfTime, Problem, Property, Responses
from blsolvers.problem.leader import SmoothLeader
from blsolvers.problem.outcome import Outcome, rank
from blsolvers.problem.tasks import Evaluate
from blsolvers.problem.tolerances import TIE


class Pessimistic(TieRule):
    """A response is worth nothing without its worst case, so finding that is part of the response's run."""

    name, needs = "pessimistic", (Property.KNOWN_OPTIMAL_SETS,)

    def choose(self, lower: Followers, task: Evaluate, tied: Tied, budget: Budget) -> Outcome:
        problem, x, for_proof = lower.problem, task.x, task.effort is not Effort.TRIAL
        outcome = evaluate_leader(problem, x, tuple(one[0] for one in tied))  # any will do
        if not (outcome.responded and problem.programs and (sets := _optimal_sets(problem, outcome))):
            return outcome
        leader = LeaderAt(problem.smooth_leader, x)
        search = WorstCaseSearch(leader, problem.shown(outcome.responses), sets, budget)
        found = [search.worst_objective(for_proof), *search.worst_rows(for_proof)]
        rows, witnesses = _nearest_limits(problem, outcome.rows, found[1:])
        each = (_responses_at(problem, outcome, one.z) for one in [found[0], *witnesses])
        worst = max((evaluate_leader(problem, x, responses) for responses in each), key=rank)
        effort = Effort.FINAL if for_proof or all(one.is_proved for one in found) else task.effort
        return replace(worst, objective=found[0].value, rows=rows, effort=effort)

    def confirm(self, lower: Followers, task: Evaluate, budget: Budget) -> Outcome:
        return strict_response(lower, task, budget) if lower.problem.programs else lower.solve(task, budget)

    def most_runs(self, lower: Followers, effort: Effort, is_proposal: bool) -> int:
        runs = sum(most_solves(one, effort) for one in lower.problem.followers)
        return super().most_runs(lower, effort, is_proposal) + MOST_STEPS * runs if is_proposal else runs

    def off_ties(self, lower: Followers, best: Outcome, budget: Budget) -> tuple[Outcome, bool]:
        margin, is_approaching = Margin(lower, budget), False
        with suppress(OutOfTime):
            if lower.problem.programs and (is_approaching := margin.is_approaching(best)):
                best = margin.safest(best)
        return best, is_approaching


def _optimal_sets(problem: Problem, outcome: Outcome) -> list[Seen]:
    is_used, sets = problem.smooth_leader.pattern.sum(axis=0) > 0, []
    identity = sparse.eye_array(is_used.size, format="csc")
    for one, response, (y, duals) in zip(problem.followers, outcome.responses, problem.places(), strict=True):
        if (program := one.program) is not None:
            solved = solved_follower(program, outcome.x, response)
            if is_used[y].any() and (program.integer.any() or may_tie(program, outcome.x, response)):
                sets.append(Seen(optimal_responses(solved, TIE), identity[:, y].tocsr()))
            if is_used[duals].any():
                sets.append(Seen(optimal_duals(solved, TIE), identity[:, duals].tocsr()))
    return sets


def _responses_at(problem: Problem, outcome: Outcome, z: Floats) -> Responses:
    responses = list(outcome.responses)
    for i, (follower, (y, duals)) in enumerate(zip(problem.followers, problem.places(), strict=True)):
        if (program := follower.program) and not np.array_equal(z[y], responses[i].y):
            moved = np.clip(z[y], program.lower, program.upper)
            responses[i] = replace(responses[i], y=moved, objective=program.objective(outcome.x, moved))
        if program and follower.shown_duals and not np.array_equal(z[duals], responses[i].duals):
            responses[i] = with_row_duals(program, outcome.x, responses[i], z[duals])
    return tuple(responses)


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


class LeaderAt:
    """The leader's objective and rows at one x, as `LeaderFunctions` of z."""

    def __init__(self, leader: SmoothLeader, x: Floats) -> None:
        self._leader, self._x, self.pattern = leader, x, leader.pattern
        self.row_lower, self.row_upper = leader.row_lower, leader.row_upper

    def value(self, z: Floats, which: int) -> float:
        objective, rows = self._leader.evaluate(self._x, z)
        return float(rows[which - 1]) if which else objective

    def gradient(self, z: Floats, which: int) -> Floats:
        return self._leader.sparse_jacobian(self._x, z)[0][[which]].toarray()[0]

    def is_linear_in(self, places: Ints, which: int) -> bool:
        used = np.intersect1d(places, self.pattern[[which]].indices)
        is_linear_in = self._leader.is_linear_in
        return is_linear_in(np.arange(self.pattern.shape[1])) or is_linear_in(used, which)

    def written(self, algebra: Algebra, z: Sequence[Polynomial | float], which: int) -> Polynomial:
        x, symbols, objective, rows = self._leader.symbols
        function = ca.Function("leader", [x, symbols], [ca.densify(ca.vertcat(objective, rows)[which])])
        inputs = [one if isinstance(one, Polynomial) else constant(one) for one in z]
        return algebra.apply(function, [constant(one) for one in self._x], inputs)[0][0]

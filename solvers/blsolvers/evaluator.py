"""Carries out a search's tasks. An outcome depends on its task and allowance alone."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import cast

import numpy as np

from blsolvers import optimality
from blsolvers.arrays import Floats
from blsolvers.engines.protocol import Answer, EquilibriumEngine
from blsolvers.escape import escape
from blsolvers.linear_ties import MOST_ROUNDS, choose
from blsolvers.meter import Meter, OutOfTime
from blsolvers.polish import polish
from blsolvers.problem import Follower, Problem, SmoothLeader
from blsolvers.rays import MOST_PROBES
from blsolvers.response import BRANCHING_RUNS, CONTINUATIONS, all_answers, best_answers, restarts
from blsolvers.settling import confirm
from blsolvers.single_level import SingleLevel
from blsolvers.tasks import Answers, Effort, Escape, Guess, Outcome, Polish, Task, Try
from blsolvers.ties import favourite, is_indifferent, slide

_POLISH_RUNS = 40


def most_runs(problem: Problem, task: Task) -> int:
    """The allowance that a task gets when the budget does not bind."""
    if isinstance(task, Try) and task.effort is Effort.ONE_SOLVE:
        return len(problem.followers)
    effort = Effort.TRIAL if isinstance(task, Guess) else task.effort
    runs = 0
    for follower in problem.followers:
        runs += 2 + isinstance(task, Guess)
        if follower.program is not None:
            has_choices = follower.program.integer.any() or follower.shown_duals
            runs += 3 + CONTINUATIONS + restarts(follower, effort) + (MOST_ROUNDS if has_choices else 0)
            runs += BRANCHING_RUNS * (effort is Effort.FINAL)
    if isinstance(task, Escape):
        return runs * (1 + MOST_PROBES)
    return runs + _POLISH_RUNS * len(problem.followers) if isinstance(task, Polish) else runs


def _as_equilibrium(follower: Follower) -> EquilibriumEngine | None:
    return cast(EquilibriumEngine, follower.engine) if hasattr(follower.engine, "pull_back") else None


class Evaluator:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def run(self, task: Task, meter: Meter) -> Outcome:
        """`meter` must allow one run per follower."""
        if not isinstance(task, Guess):
            task = replace(task, starts=tuple(filter(None, task.starts)))
        with np.errstate(all="ignore"):  # NaN and overflow are outcomes
            if isinstance(task, Polish):
                outcome = polish(self.problem, self._single_level, task, self._respond, meter)
            elif isinstance(task, Escape):
                outcome = escape(self.problem, task, self._respond, meter)
            elif isinstance(task, Guess):
                outcome = self._respond(Try(self._guess(task.x, meter)), meter)
            else:
                outcome = self._respond(task, meter)
        return replace(outcome, runs=meter.used)

    @cached_property
    def _single_level(self) -> SingleLevel:
        assert isinstance(self.problem.leader, SmoothLeader)
        return SingleLevel(self.problem, self.problem.leader)

    def _respond(self, task: Try, meter: Meter) -> Outcome:
        problem, x, rng = self.problem, task.x, np.random.default_rng(task.seed)
        tied: list[Sequence[Answer]] = []
        for i, follower in enumerate(problem.followers):
            reserved = len(problem.followers) - i - 1
            meter.allowance -= reserved
            answers = all_answers(follower, x, [start[i] for start in task.starts], task.effort, rng, meter)
            meter.allowance += reserved
            if task.defend and task.starts and follower.program is not None:
                held = confirm(follower.program, x, task.starts[0][i], keep_duals=bool(follower.shown_duals))
                answers += filter(None, [held])
            tied.append(best_answers(follower, x, answers))
        outcome = favourite(problem, x, tied)
        if not outcome.answered or task.effort is Effort.ONE_SOLVE:
            return outcome
        jacobian = None
        if isinstance(problem.leader, SmoothLeader):
            has_programs = any(follower.program is not None for follower in problem.followers)
            if has_programs and not is_indifferent(problem, problem.leader, outcome):
                outcome = self._break_ties(problem.leader, outcome, task.effort, meter)
            if task.derivatives:
                jacobian = self._jacobian(problem.leader, x, outcome.answers)
        return replace(outcome, jacobian=jacobian, effort=self._withstood(task.effort))

    def _withstood(self, effort: Effort) -> Effort:
        return effort if any(follower.needs_restarts for follower in self.problem.followers) else Effort.FINAL

    def _break_ties(self, leader: SmoothLeader, outcome: Outcome, effort: Effort, meter: Meter) -> Outcome:
        deadline, meter.deadline = meter.deadline, meter.deadline - meter.reserve
        try:
            outcome = slide(self.problem, self._single_level, outcome, meter)
            return outcome if outcome.is_limitless else choose(self.problem, leader, outcome, meter)
        except OutOfTime:
            raise OutOfTime(replace(outcome, effort=self._withstood(effort), runs=meter.used)) from None
        finally:
            meter.deadline = deadline

    def _jacobian(self, leader: SmoothLeader, x: Floats, answers: Answers) -> Floats | None:
        problem = self.problem
        total, by_z = leader.jacobians(x, problem.shown(answers))
        for follower, answer, (y, duals) in zip(problem.followers, answers, problem.places(), strict=True):
            moved = np.flatnonzero(by_z[:, y.start : duals.stop].any(axis=1))
            if moved.size == 0:
                continue
            products = None
            if engine := _as_equilibrium(follower):
                products = engine.pull_back(x, answer, by_z[moved, y])
            elif (program := follower.program) is not None and not program.integer.any():
                on_duals = (
                    by_z[moved, duals] if follower.shown_duals else np.zeros((moved.size, answer.duals.size))
                )
                products = optimality.pull_back(program, x, answer, by_z[moved, y], on_duals)
            if products is None:
                return None
            total[moved] += products
        return total if np.isfinite(total).all() else None

    def _guess(self, fallback: Floats, meter: Meter) -> Floats:
        problem = self.problem
        for engine in filter(None, map(_as_equilibrium, problem.followers)):
            if meter.runs_left > len(problem.followers):
                for x in engine.guesses(problem.lower, problem.upper, meter):
                    return np.where(problem.integer, np.round(x), x)
        return fallback

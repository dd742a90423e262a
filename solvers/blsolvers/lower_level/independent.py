"""Followers that respond to the leader alone, with their ties broken by a rule."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from blsolvers.lower_level.active_set import confirm
from blsolvers.lower_level.best_responses import (
    BRANCHING_RUNS,
    CONTINUATIONS,
    all_responses,
    best_responses,
    restarts,
)
from blsolvers.lower_level.engines.highs import HighsEngine
from blsolvers.lower_level.joint_lp import JointLp
from blsolvers.lower_level.leader import evaluate_leader
from blsolvers.lower_level.sensitivity import may_tie, vjp
from blsolvers.lower_level.ties.rule import TIE_POLICIES, TiePolicy
from blsolvers.problem import Budget, Floats, OutOfTime, Problem, Response
from blsolvers.problem.bilevel import SmoothLeader
from blsolvers.problem.tasks import Effort, Evaluate, Outcome, Responses
from blsolvers.runtime.poor_trials import unless_poor


class Responder:
    def __init__(self, problem: Problem, ties: TiePolicy) -> None:
        self._problem, self._ties = problem, ties

    @staticmethod
    def most_runs(problem: Problem, effort: Effort) -> int:
        runs = 0
        for follower in problem.followers:
            runs += 2 + TIE_POLICIES[problem.ties].most_runs(follower)
            if follower.program is not None:
                runs += 1 + CONTINUATIONS + restarts(follower, effort)
                runs += BRANCHING_RUNS * (effort is Effort.FINAL)
        return runs

    @cached_property
    def _joint_lp(self) -> JointLp | None:
        on_highs = all(isinstance(follower.engine, HighsEngine) for follower in self._problem.followers)
        return JointLp(self._problem) if on_highs and self._problem.has_linear_followers else None

    def respond(self, task: Evaluate, budget: Budget) -> Outcome:
        problem, x, rng = self._problem, task.x, np.random.default_rng(task.seed)
        tied: list[Sequence[Response]] = []
        together: list[Response | None] = list(task.known) or [None] * len(problem.followers)
        if self._joint_lp is not None and None in together:
            together = self._joint_lp.responses(x, task.starts[0] if task.starts else (), budget)
        elif task.cutoff < np.inf and len(together) == 1 and problem.work:
            response = unless_poor(problem, task, budget)
            if response.is_rough:
                return replace(evaluate_leader(problem, x, (response,)), effort=Effort.TRIAL, responses=())
            together = [response]
        reserved = together.count(None)
        for i, (follower, known) in enumerate(zip(problem.followers, together, strict=True)):
            if known is not None:
                tied.append([known])
                continue
            reserved -= 1
            budget.allowance -= reserved
            responses = all_responses(
                follower, x, [start[i] for start in task.starts], task.effort, rng, budget
            )
            budget.allowance += reserved
            if task.defend and task.starts and follower.program is not None:
                held = confirm(follower.program, x, task.starts[0][i], keep_duals=bool(follower.shown_duals))
                responses += filter(None, [held])
            tied.append(best_responses(follower, x, responses))
        outcome = self._ties.among(x, tied)
        if not outcome.responded or (task.effort is Effort.ONE_SOLVE and not problem.is_pessimistic):
            return outcome
        outcome, jacobian = self._break_ties(outcome, task.effort, budget), None
        if task.derivatives and isinstance(problem.leader, SmoothLeader):
            jacobian = self._jacobian(problem.leader, x, outcome.responses)
        return replace(outcome, jacobian=jacobian, effort=min(outcome.effort, self._withstood(task.effort)))

    def _withstood(self, effort: Effort) -> Effort:
        return (
            effort if any(follower.needs_restarts for follower in self._problem.followers) else Effort.FINAL
        )

    def _break_ties(self, outcome: Outcome, effort: Effort, budget: Budget) -> Outcome:
        if self._problem.is_pessimistic:  # an outcome so far would claim too much
            return self._ties.along_ties(outcome, effort, budget)
        deadline, budget.deadline = budget.deadline, budget.deadline - budget.reserve
        try:
            return self._ties.along_ties(outcome, effort, budget)
        except OutOfTime:
            raise OutOfTime(replace(outcome, effort=self._withstood(effort), runs=budget.used)) from None
        finally:
            budget.deadline = deadline

    def _jacobian(self, leader: SmoothLeader, x: Floats, responses: Responses) -> Floats | None:
        problem = self._problem
        total, by_z = leader.jacobians(x, problem.shown(responses))
        for follower, response, (y, duals) in zip(
            problem.followers, responses, problem.places(), strict=True
        ):
            moved = np.flatnonzero(by_z[:, y.start : duals.stop].any(axis=1))
            if moved.size == 0:
                continue
            products = None
            if (program := follower.program) is None:
                products = follower.engine.vjp(x, response, by_z[moved, y])
            elif not (program.integer.any() or (problem.is_pessimistic and may_tie(program, x, response))):
                on_duals = (
                    by_z[moved, duals]
                    if follower.shown_duals
                    else np.zeros((moved.size, response.duals.size))
                )
                products = vjp(program, x, response, by_z[moved, y], on_duals)
            if products is None:
                return None
            total[moved] += products
        return total if np.isfinite(total).all() else None

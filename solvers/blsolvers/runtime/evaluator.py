"""Carries out a search's tasks. An outcome depends on its task and allowance alone."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from blsolvers.followers.rays import MOST_PROBES
from blsolvers.problem import Budget, OutOfTime, Problem, Reply
from blsolvers.problem.game import Game
from blsolvers.problem.tasks import (
    Branch,
    Effort,
    Enclose,
    Escape,
    Guess,
    Outcome,
    Polish,
    Project,
    Relax,
    Respond,
    Task,
    Try,
)
from blsolvers.problem.tolerance import SymbolicRows
from blsolvers.runtime.escape import escape
from blsolvers.runtime.guess import guessed
from blsolvers.runtime.responder import Responder
from blsolvers.single_level.inverse import RESPONSES_PER_PRICE, InverseSearch
from blsolvers.single_level.nash import Nash
from blsolvers.single_level.off_ties import MOST_STEPS, OffTies
from blsolvers.single_level.optimistic import Optimistic
from blsolvers.single_level.penalty_nlp import PenaltyNlp
from blsolvers.single_level.polish import polish
from blsolvers.single_level.projection import MOST_PROJECTIONS, projected
from blsolvers.single_level.qpcc import tasks as qpcc
from blsolvers.single_level.qpcc.reformulation import Reformulation
from blsolvers.single_level.ties import TIE_POLICIES

_POLISH_RUNS = 40
_TREE_RUNS = 10**9  # a tree limits its work itself


def grows_trees(problem: Problem, task: Task) -> bool:
    """Such a task is not for an `Evaluator`."""
    return problem.is_mixed_integer_linear and isinstance(task, Relax | Branch | Polish)


def most_runs(problem: Problem, task: Task) -> int:
    """The allowance that a task gets when the budget does not bind."""
    if isinstance(task, Enclose) or (isinstance(task, Try) and task.effort is Effort.ONE_SOLVE):
        return len(problem.followers)
    if isinstance(task, Project):
        return MOST_PROJECTIONS
    if grows_trees(problem, task):
        return _TREE_RUNS
    effort = Effort.TRIAL if isinstance(task, Guess | Relax | Branch) else task.effort
    runs = (
        Nash.most_runs(problem, effort) if isinstance(problem, Game) else Responder.most_runs(problem, effort)
    )
    if problem.is_pessimistic and _confirms(task):
        runs = Responder.most_runs(replace(problem, ties="optimistic"), effort) + MOST_STEPS * runs
    if isinstance(task, Guess):
        return runs + len(problem.followers) + 1 + MOST_PROJECTIONS
    if isinstance(task, Escape):
        return runs * (2 + MOST_PROBES)
    if isinstance(task, Polish | Branch):
        alternating = qpcc.RUNS_PER_PART * (1 + problem.lower.size) * problem.is_bilinear
        inverse = RESPONSES_PER_PRICE * problem.lower.size * problem.prices_integer_followers
        return runs + (_POLISH_RUNS + inverse) * len(problem.followers) + alternating
    return runs


def _confirms(task: Task) -> bool:
    """Whether its point comes from a single-level form, and so counts on optimistic ties."""
    return isinstance(task, Polish | Relax | Branch) or (isinstance(task, Try) and task.is_proposal)


class Evaluator:
    def __init__(self, problem: Problem) -> None:
        self.problem, lifted = problem, problem.lifted
        self._nlp, self._reformulation = PenaltyNlp(lifted), Reformulation(lifted)
        self._respond: Respond
        if isinstance(problem, Game):
            self._respond = Nash(problem, self._nlp).respond
        else:
            ties = TIE_POLICIES[problem.ties](problem, self._nlp, self._reformulation)
            self._respond = Responder(problem, ties).respond
        self._confirm = self._optimistic = self._respond
        if problem.is_pessimistic and problem.programs:
            hopeful = replace(problem, ties="optimistic")
            self._optimistic = Responder(hopeful, Optimistic(hopeful, self._nlp, self._reformulation)).respond
            self._confirm = OffTies(problem, self._optimistic, self._respond).confirm

    @cached_property
    def _own_rows(self) -> SymbolicRows:
        rows = self.problem.own_rows
        assert rows is not None
        return rows

    def run(self, task: Task, budget: Budget) -> Outcome:
        """`budget` must allow one run per follower."""
        problem = self.problem
        if not isinstance(task, Relax | Project):
            task = replace(task, starts=tuple(filter(None, task.starts)))
        with np.errstate(all="ignore"):  # NaN and overflow are outcomes
            try:
                outcome = self._carry_out(_lifted(problem, task), budget)
            except OutOfTime as stop:
                stop.args = tuple(_as_posed(problem, so_far) for so_far in stop.args)
                raise
        return replace(_as_posed(problem, outcome), runs=budget.used)

    def _carry_out(self, task: Task, budget: Budget) -> Outcome:
        if isinstance(task, Polish):
            return self._polish(task, budget)
        if isinstance(task, Relax):
            return qpcc.relax(self._reformulation, task, self._confirm, budget)
        if isinstance(task, Branch):
            return qpcc.branch(self._reformulation, task, self._confirm, self._polish, budget)
        if isinstance(task, Escape):
            return escape(self.problem.lifted, task, self._respond, budget)
        if isinstance(task, Project):
            return Outcome(projected(self._own_rows, task, budget), Reply.UNASKED)
        if isinstance(task, Guess):
            return self._respond(Try(guessed(self.problem, task, budget), task.starts), budget)
        if isinstance(task, Enclose):
            assert self.problem.bounded is not None
            cut, answers = self.problem.bounded.cut(task.x, task.upper, next(iter(task.starts), ()), budget)
            return Outcome(task.x, Reply.UNASKED, answers=answers, cut=cut)
        return (self._confirm if task.is_proposal else self._respond)(task, budget)

    def _polish(self, task: Polish, budget: Budget) -> Outcome:
        problem, outcome = self.problem, None
        if qpcc.can_alternate(self._reformulation):
            outcome = qpcc.alternate(self._reformulation, task, self._confirm, budget)
        elif problem.prices_integer_followers and task.answers:
            runs = most_runs(problem, Try(task.x, effort=task.effort, is_proposal=True))
            outcome = InverseSearch(problem, task, self._optimistic, self._confirm).best(budget, runs)
        return outcome or polish(problem.lifted, self._nlp, task, self._confirm, budget)


def _lifted(problem: Problem, task: Task) -> Task:
    """The tasks that work on a single-level form get its x."""
    if (lifted := problem.lifted) is problem or not isinstance(task, Polish | Relax | Branch | Escape):
        return task
    starts = () if isinstance(task, Relax) else task.starts
    task = replace(task, x=problem.lift(task.x, starts[0] if starts else ()))
    if isinstance(task, Escape):
        return replace(task, origin=problem.lift(task.origin, starts[-1] if starts else ()))
    if isinstance(task, Polish) and task.window is not None:
        count, (lower, upper) = problem.lower.size, task.window
        return replace(task, window=(np.r_[lower, lifted.lower[count:]], np.r_[upper, lifted.upper[count:]]))
    return task


def _as_posed(problem: Problem, outcome: Outcome) -> Outcome:
    if problem.lifted is problem:
        return outcome
    return replace(
        outcome, x=outcome.x[: problem.lower.size], rows=outcome.rows[: problem.leader.row_lower.size]
    )

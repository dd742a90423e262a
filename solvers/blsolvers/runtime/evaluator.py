"""Carries out a search's tasks. An outcome depends on its task and allowance alone."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from blsolvers.heuristics.inverse import RESPONSES_PER_PRICE, InverseSearch
from blsolvers.heuristics.penalty_method import polish
from blsolvers.heuristics.projection import MOST_PROJECTIONS, projected
from blsolvers.heuristics.unboundedness import escape
from blsolvers.lower_level.game import Nash
from blsolvers.lower_level.independent import Responder
from blsolvers.lower_level.rays import MOST_PROBES
from blsolvers.lower_level.ties.optimistic import Optimistic
from blsolvers.lower_level.ties.rule import TIE_POLICIES
from blsolvers.lower_level.ties.strict_response import MOST_STEPS, StrictResponse
from blsolvers.problem import Budget, OutOfTime, Problem, Termination
from blsolvers.problem.domain import SymbolicRows
from blsolvers.problem.game import Game
from blsolvers.problem.tasks import (
    Branch,
    Effort,
    Enclose,
    Escape,
    Evaluate,
    Guess,
    Outcome,
    Polish,
    Project,
    Relax,
    Respond,
    Task,
)
from blsolvers.reformulations.penalty_nlp import PenaltyNlp
from blsolvers.reformulations.qpcc import tasks as qpcc
from blsolvers.reformulations.qpcc.reformulation import Reformulation
from blsolvers.runtime.guess import guessed

_POLISH_RUNS = 40
_TREE_RUNS = 10**9  # a tree limits its work itself


def grows_trees(problem: Problem, task: Task) -> bool:
    """Such a task is not for an `Evaluator`."""
    return problem.is_mixed_integer_linear and isinstance(task, Relax | Branch | Polish)


def most_runs(problem: Problem, task: Task) -> int:
    """The allowance that a task gets when the budget does not bind."""
    if isinstance(task, Enclose) or (isinstance(task, Evaluate) and task.effort is Effort.ONE_SOLVE):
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
    return isinstance(task, Polish | Relax | Branch) or (isinstance(task, Evaluate) and task.is_proposal)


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
            self._confirm = StrictResponse(problem, self._optimistic, self._respond).confirm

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
            return Outcome(projected(self._own_rows, task, budget), Termination.UNASKED)
        if isinstance(task, Guess):
            return self._respond(Evaluate(guessed(self.problem, task, budget), task.starts), budget)
        if isinstance(task, Enclose):
            assert self.problem.bounded is not None
            cut, responses = self.problem.bounded.cut(task.x, task.upper, next(iter(task.starts), ()), budget)
            return Outcome(task.x, Termination.UNASKED, responses=responses, cut=cut)
        return (self._confirm if task.is_proposal else self._respond)(task, budget)

    def _polish(self, task: Polish, budget: Budget) -> Outcome:
        problem, outcome = self.problem, None
        if qpcc.can_alternate(self._reformulation):
            outcome = qpcc.alternate(self._reformulation, task, self._confirm, budget)
        elif problem.prices_integer_followers and task.responses:
            runs = most_runs(problem, Evaluate(task.x, effort=task.effort, is_proposal=True))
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

"""A mixed-integer linear problem's tasks that grow trees. They run here, one by one, to share the memory."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from blsolvers.backends.milp import cross_checked, solve_milp
from blsolvers.backends.scip import run_apart
from blsolvers.exact.branch_and_cut.job import Report, TreeJob
from blsolvers.exact.branch_and_cut.separation import Separator
from blsolvers.lower_level.integer import Memory
from blsolvers.lower_level.leader import evaluate_leader
from blsolvers.problem import Budget, Floats, OutOfTime, Problem, Termination
from blsolvers.problem.tasks import NO_BOUND, Branch, DualBound, Evaluate, Outcome, Polish, Relax
from blsolvers.problem.tolerances import GAP
from blsolvers.reformulations.high_point import Form, form_of
from blsolvers.runtime.evaluator import Evaluator, most_runs
from blsolvers.runtime.workers import Job, Workers

_RELAXATION_WORK, _MOST_NODES = 500_000, 500  # entries of the matrix; nodes
_POLISH_SHARES = 3
_GRACE_SECONDS = 0.5  # past the deadline, to break the ties of what was found before it


class Trees(Workers):
    def __init__(
        self, problem: Problem, memory: Memory, tell: Callable[[int, float, DualBound], object]
    ) -> None:
        """`tell` gets a task's runs, best objective and bound while it lasts."""
        self._problem, self._memory, self._tell, self._evaluator = problem, memory, tell, Evaluator(problem)

    @cached_property
    def _form(self) -> Form:
        return form_of(self._problem)

    @cached_property
    def _separator(self) -> Separator:
        return Separator(self._form)

    def map(self, jobs: Sequence[Job], deadline: float) -> Iterator[Outcome]:
        for task, allowance, reserve in jobs:
            budget = Budget(allowance, deadline, reserve)
            assert isinstance(task, Relax | Branch | Polish)
            with np.errstate(all="ignore"):
                if budget.runs_left <= 1 + len(self._problem.followers):
                    yield self._respond(Evaluate(task.x), budget)
                else:
                    yield self._relax(task, budget) if isinstance(task, Relax) else self._grow(task, budget)

    def _respond(self, task: Evaluate, budget: Budget) -> Outcome:
        return self._evaluator.run(self._memory.informed(task), budget)

    def _relax(self, task: Relax, budget: Budget) -> Outcome:
        budget.count_run()
        milp = self._form.relaxation
        nodes = int(np.clip(_RELAXATION_WORK // (1 + milp.matrix.nnz), 1, _MOST_NODES))
        found = cross_checked(milp, solve_milp(milp._replace(most_nodes=nodes), budget), budget)
        if not found.solved:
            return Outcome(task.x, Termination.UNASKED, runs=budget.used)
        self._tell(budget.used, math.inf, bound := self._bound(found.bound))
        x = (self._form.rounded(found.point) * self._form.units)[: task.x.size]
        return replace(self._respond(Evaluate(x, is_proposal=True), budget), bound=bound)

    def _bound(self, value: float) -> DualBound:
        form = self._form
        if math.isinf(value):
            return DualBound(float(value))
        return DualBound(form.objective(value), form.objective_unit * form.tolerance(value))

    def _bound_of(self, report: Report) -> DualBound:
        unseen = self._form.unseen if math.isfinite(report.bound) else 0.0
        bound = self._bound(report.bound - unseen)
        is_approached = report.is_approached and unseen <= self._form.tolerance(report.bound)
        return bound._replace(is_approached=is_approached and not self._problem.is_pessimistic)

    def _grow(self, task: Branch | Polish, budget: Budget) -> Outcome:
        form, last = self._form, Report(-math.inf, False, None, 0, [])
        news: list[list[Floats]] = [[] for _ in form.followers]

        def receive(report: Report) -> None:
            nonlocal last
            last = report
            for known, new in zip(news, report.news, strict=True):
                known += new
            value = math.inf if report.best is None else float(form.relaxation.costs @ report.best)
            self._tell(budget.used + report.runs, form.objective(value), self._bound_of(report))

        budget.count_run()
        status = run_apart(self._job(task, budget), budget.deadline - budget.reserve, receive)
        budget.used += last.runs
        bound = NO_BOUND if status is Termination.FAILED else self._bound_of(last)
        outcome = Outcome(task.x, Termination.UNASKED)
        if status is Termination.TIME_LIMIT:
            budget.deadline, budget.reserve = time.monotonic() + _GRACE_SECONDS, 0.0
        if last.best is not None:
            outcome, status = self._confirmed(last.best * form.units, budget, status)
            bound = bound._replace(is_approached=bound.is_approached and outcome.feasible)
        tables = zip(news, self._row_units, strict=True)
        learned = tuple(np.reshape(rows, (-1, units.size)) * units for rows, units in tables)
        outcome = replace(outcome, runs=budget.used, bound=bound, learned=learned)
        if status in (Termination.TIME_LIMIT, Termination.INTERRUPT):
            raise (OutOfTime if status is Termination.TIME_LIMIT else KeyboardInterrupt)(outcome)
        return outcome

    def _job(self, task: Branch | Polish, budget: Budget) -> TreeJob:
        form, problem, value = self._form, self._problem, math.inf
        responses = task.starts[0] if task.starts else ()
        if responses and (start := evaluate_leader(problem, task.x, responses)).feasible:
            value = (start.objective - form.constant) / form.objective_unit
        known = [table / units for table, units in zip(self._memory.tables(), self._row_units, strict=True)]
        allowance = max(
            budget.runs_left - most_runs(problem, Evaluate(task.x, is_proposal=True)), budget.runs_left // 2
        )
        if isinstance(task, Branch):
            return TreeJob(self._separator, known, value, None, task.gap, task.patience, allowance, task.seed)
        centre = task.x / form.units[: task.x.size]
        return TreeJob(self._separator, known, value, centre, GAP, _POLISH_SHARES, allowance, task.seed)

    @cached_property
    def _row_units(self) -> list[Floats]:
        form = self._form
        return [np.r_[form.units[: form.leaders], form.units[one.columns]] for one in form.followers]

    def _confirmed(self, point: Floats, budget: Budget, status: Termination) -> tuple[Outcome, Termination]:
        """The tree has solved the integer followers. The others get their duals, and ties are broken."""
        problem, x = self._problem, point[: self._form.leaders]
        pairs = zip(problem.programs, self._form.followers, strict=True)
        responses = tuple(program.response_at(x, point[one.columns]) for program, one in pairs)
        known = tuple(
            one if program.integer.any() else None
            for one, program in zip(responses, problem.programs, strict=True)
        )
        if status is not Termination.INTERRUPT and budget.runs_left >= known.count(None):
            try:
                task = Evaluate(x, (responses,), defend=True, known=known, is_proposal=True)
                return self._evaluator.run(task, budget), status
            except OutOfTime:
                status = Termination.TIME_LIMIT
            except KeyboardInterrupt:
                status = Termination.INTERRUPT
        return Outcome(x, Termination.UNASKED) if problem.is_pessimistic else evaluate_leader(
            problem, x, responses
        ), status

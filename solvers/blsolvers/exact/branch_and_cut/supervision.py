"""The main process's side of a tree: it sends the job, and puts the reports together.

With several workers, each grows the same tree until it has enough open nodes, and then keeps its own part of
them (SelfSplit, by Fischetti, Monaci and Salvagnin). They share nothing, so a seed still fixes the course.
"""

import math
from collections import deque
from dataclasses import replace

import numpy as np

from blsolvers.backends.scip import run_side_by_side
from blsolvers.backends.threads import usable_cores
from blsolvers.exact.branch_and_cut.job import Report, TreeJob
from blsolvers.exact.branch_and_cut.separation import Separator
from blsolvers.exact.tree import ANY_NUMBER, Grow, Grown
from blsolvers.lower_level.integer import IntegerFollowers
from blsolvers.problem import Budget, Floats, LowerLevel, Termination
from blsolvers.problem.bounds import NO_BOUND, DualBound
from blsolvers.reformulations.high_point import HighPoint

_MOST_NUMBERS = 1_000_000  # in the lessons that a checkpoint keeps, which are the latest


def supervised(lower: LowerLevel, task: Grow, budget: Budget, effort: float) -> Grown:
    assert isinstance(lower, IntegerFollowers)
    high_point, derived, left = HighPoint.apply(lower.problem), lower.problem.derived, budget.runs_left
    form, best, is_lasting = high_point.form, task.incumbent, math.isinf(effort)
    derived[Separator] = derived.get(Separator) or Separator(form)
    kept = max(min(lower.most_runs(task.effort, True), left - left // 2), len(form.followers))  # to confirm
    job = TreeJob(
        derived[Separator],
        [high_point.scaled_table(k, table) for k, table in enumerate(lower.tables())],
        value=(best.objective - form.constant) / form.objective_unit if best else math.inf,
        centre=(best.x if best else task.x) / form.units[: form.leaders],
        is_local=not task.seeks_bound,
        gap=task.gap,
        shares=effort,
        allowance=left - kept,
        seed=task.seed,
        lessons=list(task.rest.get("lessons", ())),
    )
    parts = min(budget.threads, usable_cores()) if is_lasting and left > ANY_NUMBER / 2 else 1
    reports = _Reports(high_point, job, parts, lower.is_pessimistic)

    def receive(part: int, report: Report, status: Termination | None) -> bool:
        reports.add(part, report)
        budget.report(budget.used + reports.runs, reports.objective, reports.bound, reports.nodes)
        budget.keep(lambda: task.unfinished(reports.grown(Termination.INTERRUPT), budget.used + reports.runs))
        return part == 0 and status is not None and report.split is None  # it has needed no help

    statuses = run_side_by_side(
        [replace(job, part=(i, parts)) for i in range(parts)], budget.deadline, receive
    )
    budget.used += reports.runs
    return reports.grown(max(statuses[: len(reports.parts)], key=list(Termination).index))


class _Reports:
    def __init__(self, high_point: HighPoint, job: TreeJob, parts: int, is_pessimistic: bool) -> None:
        self._high_point, self._form, self._is_pessimistic = high_point, high_point.form, is_pessimistic
        self._latest, self._before_split = [Report()] * parts, -math.inf
        self._news: list[list[Floats]] = [[] for _ in self._form.followers]
        most = _MOST_NUMBERS // (1 + 2 * self._form.units.size) if math.isinf(job.shares) else 0
        self._lessons = deque(job.lessons, most)

    def add(self, part: int, report: Report) -> None:
        self._latest[part] = report
        if part == 0 or report.split is not None:
            for known, new in zip(self._news, report.news, strict=True):
                known += new
            self._lessons += report.lessons
        if part == 0 and report.split is None:
            self._before_split = report.bound

    @property
    def parts(self) -> list[Report]:
        """Until the split, the others only repeat the first."""
        return self._latest if self._latest[0].split else self._latest[:1]

    @property
    def runs(self) -> int:
        return sum(one.runs for one in self.parts)

    @property
    def nodes(self) -> int:
        return sum(one.nodes for one in self.parts)

    @property
    def _points(self) -> list[Floats]:
        points = (one.best for one in self.parts if one.best is not None)
        return sorted(points, key=lambda point: self._form.relaxation.costs @ point)

    @property
    def objective(self) -> float:
        points, form = self._points, self._form
        return form.objective(float(form.relaxation.costs @ points[0])) if points else math.inf

    @property
    def bound(self) -> DualBound:
        form, parts = self._form, self.parts
        least = min(parts, key=lambda one: (one.bound, one.is_approached))
        if len({one.split for one in parts}) > 1:  # the parts may not cover the tree
            least = Report(self._before_split)
        unseen = form.unseen if math.isfinite(least.bound) else 0.0
        is_exact = unseen <= form.tolerance(least.bound) and not self._is_pessimistic
        return form.bound(least.bound - unseen)._replace(is_approached=bool(least.is_approached and is_exact))

    def grown(self, status: Termination) -> Grown:
        high_point = self._high_point
        learned = tuple(high_point.unscaled_table(k, rows) for k, rows in enumerate(self._news))
        proposals = [high_point.postsolve(point) for point in self._points]
        is_unfinished = status in (Termination.TIME_LIMIT, Termination.INTERRUPT)
        rest = {"lessons": np.array(self._lessons)} if is_unfinished and self._lessons else {}
        bound = NO_BOUND if status is Termination.FAILED else self.bound
        return Grown(status, bound, proposals, learned, self.nodes, rest)

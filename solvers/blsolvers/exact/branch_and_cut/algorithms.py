"""Branch-and-cut over the whole problem, and in neighbourhoods of a point."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from blsolvers.backends.scip import run_apart
from blsolvers.exact.tree import BranchAndBound, Grow, Grown
from blsolvers.heuristics.local_search import LocalSearch, Move, Start
from blsolvers.lower_level.integer import IntegerFollowers
from blsolvers.problem import Budget, Floats, LowerLevel, Outcome, Steps, Termination
from blsolvers.problem.bounds import NO_BOUND, DualBound
from blsolvers.problem.tolerances import GAP
from blsolvers.reformulations.high_point import HighPoint
from blsolvers.runtime.state import SolveState


class BranchAndCut(BranchAndBound):
    """Branches on the high-point relaxation in SCIP, and cuts off what the followers would not choose."""

    name, reformulation = "branch_and_cut", HighPoint

    def grow(self, lower: LowerLevel, task: Grow, budget: Budget, effort: float) -> Grown:
        return _grow(lower, task, budget, effort, None)


class NeighbourhoodSearch(LocalSearch):
    """Refines points by small branch-and-cut trees, in which most linking variables are held."""

    name, reformulation = "neighbourhood_search", HighPoint
    starts = ((Start.BEST,), (Start.BEST, Start.MEMBER))
    effort: float = 3  # times the work that is cheap, since the last gain

    def improve(self, state: SolveState, start: Outcome, move: Move) -> Steps[Outcome]:
        task = Grow.of(state, partial(_grow, effort=self.effort, centre=start.x))
        incumbent = start if start.feasible else None
        return (yield [replace(task, x=start.x, incumbent=incumbent, gap=GAP, seeks_bound=False)])[0]


def _grow(lower: LowerLevel, task: Grow, budget: Budget, effort: float, centre: Floats | None) -> Grown:
    from blsolvers.exact.branch_and_cut.job import Report, TreeJob  # these load SCIP
    from blsolvers.exact.branch_and_cut.separation import Separator

    assert isinstance(lower, IntegerFollowers)
    high_point, derived = HighPoint.apply(lower.problem), lower.problem.derived
    form, last = high_point.form, Report(-math.inf, False, None, 0, [])
    separator = derived[Separator] = derived.get(Separator) or Separator(form)
    units = [np.r_[form.units[: form.leaders], form.units[one.columns]] for one in form.followers]
    news: list[list[Floats]] = [[] for _ in form.followers]

    def bound() -> DualBound:
        unseen = form.unseen if math.isfinite(last.bound) else 0.0
        is_exact = unseen <= form.tolerance(last.bound) and not lower.is_pessimistic
        return form.bound(last.bound - unseen)._replace(is_approached=last.is_approached and is_exact)

    def receive(report: Report) -> None:
        nonlocal last
        last = report
        for known, new in zip(news, report.news, strict=True):
            known += new
        value = math.inf if report.best is None else float(form.relaxation.costs @ report.best)
        budget.report(budget.used + report.runs, form.objective(value), bound())

    value = (task.incumbent.objective - form.constant) / form.objective_unit if task.incumbent else math.inf
    known = [table / own for table, own in zip(lower.tables(), units, strict=True)]
    left = budget.runs_left
    kept = max(min(lower.most_runs(task.effort, True), left - left // 2), len(form.followers))  # to confirm
    centre = None if centre is None else centre / form.units[: centre.size]
    job = TreeJob(separator, known, value, centre, task.gap, effort, left - kept, task.seed)
    status = run_apart(job, budget.deadline, receive)
    budget.used += last.runs
    learned = tuple(np.reshape(rows, (-1, own.size)) * own for rows, own in zip(news, units, strict=True))
    proposals = [] if last.best is None else [high_point.postsolve(last.best)]
    return Grown(status, NO_BOUND if status is Termination.FAILED else bound(), proposals, learned)

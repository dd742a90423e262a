"""A search's tasks on the single-level form. Every point from it is confirmed by solving the followers."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from blsolvers.exact.bounding import Branching
from blsolvers.heuristics.alternation import MOST_STEPS, Alternation, has_linear_sides
from blsolvers.problem import Budget, Floats, OutOfTime, Termination
from blsolvers.problem.tasks import (
    NO_BOUND,
    Branch,
    DualBound,
    Effort,
    Evaluate,
    Outcome,
    Polish,
    Relax,
    Respond,
    rank,
)
from blsolvers.reformulations.qpcc.reformulation import Reformulation
from blsolvers.reformulations.qpcc.sampling import sampled

_MOST_RESTARTS, _RESTART_WORK = 8, 750_000  # entries of the matrix
RUNS_PER_PART = MOST_STEPS * (1 + _MOST_RESTARTS)
_GRACE_SECONDS = 1.0  # past the deadline, to confirm what was found before it


def relax(reformulation: Reformulation, task: Relax, respond: Respond, budget: Budget) -> Outcome:
    if budget.runs_left <= len(reformulation.problem.followers):
        return respond(Evaluate(task.x), budget)
    budget.count_run()
    bound, point = reformulation.bounding(budget).relaxed()
    x = task.x if point is None else reformulation.proposal(point).x
    return replace(respond(Evaluate(x), budget), bound=bound)


def branch(
    reformulation: Reformulation,
    task: Branch,
    respond: Respond,
    polish: Callable[[Polish, Budget], Outcome],
    budget: Budget,
) -> Outcome:
    bounding, trial = reformulation.bounding(budget), Evaluate(task.x, task.starts, defend=True)
    followers = len(reformulation.problem.followers)
    if not bounding.cheap_nodes or budget.runs_left <= followers:
        return respond(trial, budget)
    budget.count_run()
    best = reformulation.point(task.x, task.starts[0]) if task.starts else None
    asked = Branching(task.gap, task.seed, int(task.patience * bounding.cheap_nodes))
    bound, point, status = bounding.branched(best, asked, budget)
    if status is Termination.INTERRUPT:
        raise KeyboardInterrupt
    trial = trial if point is None else _trial(reformulation, point, Effort.TRIAL)
    outcome = _in_time(trial, respond, budget, status is Termination.TIME_LIMIT, bound)
    if point is not None and budget.runs_left >= followers:  # SCIP's x may lie a tolerance off a tie
        with suppress(OutOfTime):
            outcome = min(
                outcome, polish(Polish(trial.x, trial.starts, task.seed, roam=False), budget), key=rank
            )
    return replace(outcome, bound=bound)


def can_alternate(reformulation: Reformulation) -> bool:
    return reformulation.problem.is_bilinear and has_linear_sides(reformulation.form)


def alternate(reformulation: Reformulation, task: Polish, respond: Respond, budget: Budget) -> Outcome | None:
    """None if it met no point to confirm."""
    problem, form, rng = reformulation.problem, reformulation.form, np.random.default_rng(task.seed)
    point = reformulation.point(task.x, task.responses)
    lower, upper, count = form.columns.lower.copy(), form.columns.upper.copy(), task.x.size
    for ends, window in zip((lower, upper), task.window or (problem.lower, problem.upper), strict=True):
        ends[:count] = np.where(problem.integer & (not task.roam), task.x, window) / form.columns.unit[:count]
    restarts = int(np.clip(_RESTART_WORK // (1 + form.matrix.nnz), 1, _MOST_RESTARTS)) * task.roam
    own = Budget(budget.runs_left - len(problem.followers) - 1, budget.deadline)
    has_moved, is_late = False, True
    with suppress(OutOfTime):
        for whole in form.parts:
            part = sampled(whole, rng) if task.roam else whole
            place = part.columns.place
            search = Alternation(part, lower[place], upper[place], point[place], own)
            for found in search.improvements(restarts if part.is_leaders.any() else 0, rng):
                point[place], has_moved = found, True
        is_late = False
    budget.used += own.used
    if is_late and not has_moved:
        raise OutOfTime
    return (
        _in_time(_trial(reformulation, point, task.effort), respond, budget, is_late) if has_moved else None
    )


def _trial(reformulation: Reformulation, point: Floats, effort: Effort) -> Evaluate:
    proposal = reformulation.proposal(point)
    return Evaluate(proposal.x, (proposal.responses,), effort, defend=True)


def _in_time(
    task: Evaluate, respond: Respond, budget: Budget, is_late: bool, bound: DualBound = NO_BOUND
) -> Outcome:
    """Work that the deadline has cut short is still confirmed, and leaves as the outcome so far."""
    if is_late:
        budget.deadline, budget.reserve = time.monotonic() + _GRACE_SECONDS, 0.0
    outcome = replace(respond(task, budget), bound=bound)
    if is_late:
        raise OutOfTime(replace(outcome, runs=budget.used))
    return outcome

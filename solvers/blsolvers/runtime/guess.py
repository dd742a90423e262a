"""The leader vector that the followers' engines suggest."""

import numpy as np
from scipy import sparse

from blsolvers.heuristics.projection import projected
from blsolvers.lower_level.traffic.least_charges import least_charges
from blsolvers.problem import Budget, Floats, Problem
from blsolvers.problem.tasks import Guess, Project


def guessed(problem: Problem, task: Guess, budget: Budget) -> Floats:
    """It leaves a run for each follower."""
    kept = len(problem.followers)
    budget.allowance -= kept
    try:
        return _guessed(problem, task, budget)
    finally:
        budget.allowance += kept


def _guessed(problem: Problem, task: Guess, budget: Budget) -> Floats:
    box, rows = (problem.lower, problem.upper), problem.own_rows
    for i, follower in enumerate(problem.followers):
        guess = follower.engine.guess(*box, task.starts[0][i] if task.starts else None, budget)
        if guess is None:
            continue
        x, aim = np.where(problem.integer, np.round(guess[0]), guess[0]), guess[1]
        # Other charges than the engine's may bring the same response about, and keep to the leader's rows.
        if (charges := follower.engine.charges(aim)) is not None and budget.runs_left >= 1:
            budget.count_run()
            own = (sparse.csr_array((0, x.size)), np.empty(0), np.empty(0))
            if rows is not None:
                misses, jacobian = rows.misses(x), rows.jacobian(x)
                own = (jacobian, jacobian @ x + misses.least, jacobian @ x + misses.most)
            if (exact := least_charges(problem, [charges], x, box, own, budget)) is not None:
                return exact
        if rows is None or not rows.misses(x).broken.any() or not np.isfinite(box).all():
            return x
        return projected(rows, Project(x, box), budget)
    return task.x

"""Followers that are all plain traffic equilibria."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from blsolvers.lower_level.feasibility import evaluate_leader
from blsolvers.lower_level.independent import Followers
from blsolvers.lower_level.traffic.engine import TrafficEngine
from blsolvers.lower_level.traffic.least_charges import least_charges, without_idle_charges
from blsolvers.problem import Budget, Effort, Evaluate, Floats, Outcome, Property, Response, Responses

_MOST_WORK_FOR_PROCESSES = 5e6  # larger solves share their own work among threads, and need memory only once


class Equilibria(Followers):
    name, needs = "traffic equilibria", (Property.EQUILIBRIA,)

    @property
    def _engines(self) -> list[TrafficEngine]:
        return [one.engine for one in self.problem.followers if isinstance(one.engine, TrafficEngine)]

    @property
    def prefers_threads(self) -> bool:  # type: ignore[override]
        return sum(engine.work for engine in self._engines) > _MOST_WORK_FOR_PROCESSES

    def solve(self, task: Evaluate, budget: Budget) -> Outcome:
        """A trial is given up once it misses its cutoff by more than the objective's latest change."""
        if math.isinf(task.cutoff) or len(self.problem.followers) > 1 or self.problem.presolve:
            return super().solve(task, budget)
        last = math.nan

        def is_poor(y: Floats) -> bool:
            nonlocal last
            before, last = last, self.problem.leader.evaluate(task.x, y)[0]
            return last - task.cutoff > abs(last - before)

        start = task.starts[0][0] if task.starts else None
        if (response := self._engines[0].solve_unless_poor(task.x, start, budget, is_poor)).is_rough:
            rough = evaluate_leader(self.problem, task.x, (response,))
            return replace(rough, effort=Effort.TRIAL, responses=())
        return super().solve(replace(task, known=(response,)), budget)

    def simplest(self, best: Outcome, budget: Budget) -> Outcome:
        each = (one.charges(its) for one, its in zip(self._engines, best.responses, strict=True))
        return without_idle_charges(self, list(filter(None, each)), best, budget) if best.x.size else best

    def first_best_tolls(self, start: Responses, budget: Budget) -> Floats | None:
        """The least tolls that bring the system optimum about, or those nearest to the marginal costs."""
        problem, rows, box = self.problem, self.problem.own_rows, (self.problem.lower, self.problem.upper)
        starts: Sequence[Response | None] = start or [None] * len(self._engines)
        guesses = (one.guess(*box, own, budget) for one, own in zip(self._engines, starts, strict=True))
        for engine, guess in zip(self._engines, guesses, strict=True):
            if guess is None:
                continue
            x = np.where(problem.integer, np.round(guess[0]), guess[0])
            if (tolls := engine.charges(guess[1])) is None or budget.runs_left < 1:
                return x
            budget.count_run()
            own = (sparse.csr_array((0, x.size)), np.empty(0), np.empty(0))
            if rows is not None:
                misses, jacobian = rows.misses(x), rows.jacobian(x)
                own = (jacobian, jacobian @ x + misses.least, jacobian @ x + misses.most)
            return x if (exact := least_charges(problem, [tolls], x, box, own, budget)) is None else exact
        return None

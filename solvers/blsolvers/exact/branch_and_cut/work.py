"""A tree's work, counted so that it is about its seconds on a usual core. A clock would make seeds differ."""

from blsolvers.problem import Budget
from blsolvers.reformulations.high_point import Form

_VISIT, _VISIT_PER_ENTRY = 4e-4, 1e-6
_SOLVE, _SOLVE_PER_VARIABLE = 5e-3, 4e-4
_LEAST_VISITS, _LEAST_SOLVES = 50, 3  # in a share, however large the model


class OutOfWork(Exception):
    """The tree has had its share of work, or of solves."""


class Work:
    def __init__(self, form: Form, budget: Budget) -> None:
        self.budget, self.done, self.limit = budget, 0.0, float("inf")
        self._visit = _VISIT + _VISIT_PER_ENTRY * (form.relaxation.matrix.nnz + 5 * form.units.size)
        largest = max(follower.columns.size for follower in form.followers)
        self._solve = _SOLVE + _SOLVE_PER_VARIABLE * largest
        self.share = max(1.0, _LEAST_VISITS * self._visit + _LEAST_SOLVES * self._solve * len(form.followers))

    def count_visits(self, count: int = 1) -> None:
        self.done += count * self._visit
        if self.done > self.limit:
            raise OutOfWork

    def count_solve(self) -> None:
        if self.budget.runs_left <= 0:
            raise OutOfWork
        self.budget.count_run()
        self.done += self._solve

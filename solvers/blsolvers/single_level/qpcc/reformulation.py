"""A problem's single-level form, with the way there and back for its points."""

from functools import cached_property

import numpy as np

from blsolvers.followers.kkt_system import all_duals
from blsolvers.problem import Answer, Budget, Floats, Problem, Reply
from blsolvers.problem.tasks import Answers
from blsolvers.single_level.kkt import Proposal
from blsolvers.single_level.qpcc.bounding import Bounding
from blsolvers.single_level.qpcc.cancellation import cancel_products
from blsolvers.single_level.qpcc.form import Qpcc
from blsolvers.single_level.qpcc.kkt_sparse import Duals, duals_of, sparse_kkt


class Reformulation:
    """For a problem that `is_quadratic`. Nothing is built before it is needed."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._bounding: Bounding | None = None

    @cached_property
    def duals(self) -> Duals:
        return duals_of(self.problem)

    @cached_property
    def form(self) -> Qpcc:
        return cancel_products(sparse_kkt(self.problem, self.duals))

    def bounding(self, budget: Budget) -> Bounding:
        self._bounding = self._bounding or Bounding(self.form, budget)
        return self._bounding

    def point(self, x: Floats, answers: Answers | None) -> Floats:
        if answers is None:
            return np.r_[x, np.zeros(self.form.size - x.size)] / self.form.columns.unit
        pairs = list(zip(self.problem.programs, answers, strict=True))
        each = [np.split(all_duals(program, answer), [program.row_lower.size]) for program, answer in pairs]
        duals = (
            np.concatenate([part[side] for side in (0, 1) for part in each])[self.duals.row] * self.duals.sign
        )
        duals = np.where(self.duals.is_equation, duals, np.maximum(duals, 0.0))
        return np.concatenate([x, *(answer.y for answer in answers), duals]) / self.form.columns.unit

    def proposal(self, point: Floats) -> Proposal:
        problem, programs, columns = self.problem, self.problem.programs, self.form.columns
        values = np.clip(point, columns.lower, columns.upper) * columns.unit + 0.0
        x = (
            np.where(problem.integer, np.round(values[: problem.lower.size]), values[: problem.lower.size])
            + 0.0
        )
        sizes, rows = [one.lower.size for one in programs], [one.row_lower.size for one in programs]
        duals = (
            np.bincount(self.duals.row, values[columns.is_dual] * self.duals.sign, sum(rows + sizes)) + 0.0
        )
        ys, duals = (
            np.split(values[self.form.is_primal], np.cumsum(sizes)),
            np.split(duals, np.cumsum(rows + sizes)),
        )
        answers = (
            Answer(Reply.SOLVED, y, program.objective(x, y), of_rows, of_bounds)
            for program, y, of_rows, of_bounds in zip(programs, ys, duals, duals[len(rows) :], strict=False)
        )
        return Proposal(x, tuple(answers))

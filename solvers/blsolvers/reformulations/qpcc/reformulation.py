"""A problem's single-level form, with the way there and back for its points."""

from functools import cached_property

import numpy as np

from blsolvers.exact.bounding import Bounding
from blsolvers.problem import Budget, Floats, Problem
from blsolvers.problem.tasks import Responses
from blsolvers.reformulations.kkt import Proposal
from blsolvers.reformulations.kkt_layout import KKTLayout
from blsolvers.reformulations.qpcc.cancellation import cancel_products
from blsolvers.reformulations.qpcc.form import Qpcc
from blsolvers.reformulations.qpcc.kkt_sparse import sparse_kkt


class Reformulation:
    """For a problem that `is_quadratic`. Nothing is built before it is needed."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._bounding: Bounding | None = None

    @cached_property
    def _layout(self) -> KKTLayout:
        return KKTLayout(self.problem)

    @cached_property
    def form(self) -> Qpcc:
        return cancel_products(sparse_kkt(self._layout))

    def bounding(self, budget: Budget) -> Bounding:
        self._bounding = self._bounding or Bounding(self.form, budget)
        return self._bounding

    def point(self, x: Floats, responses: Responses | None) -> Floats:
        values = (
            self._layout.values(x, responses) if responses else np.r_[x, np.zeros(self.form.size - x.size)]
        )
        return values / self.form.columns.unit

    def proposal(self, point: Floats) -> Proposal:
        columns = self.form.columns
        return self._layout.proposal(np.clip(point, columns.lower, columns.upper) * columns.unit)

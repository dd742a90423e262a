"""The KKT reformulation of a linear or quadratic model, with the way there and back for its points."""

import numpy as np

from blsolvers.problem import Floats, Problem, Property, Responses
from blsolvers.reformulations.qpcc.cancellation import cancel_products
from blsolvers.reformulations.qpcc.core import core_of
from blsolvers.reformulations.qpcc.kkt_sparse import KKTLayout, sparse_kkt
from blsolvers.reformulations.reformulation import Proposal, Reformulation


class QuadraticKKT(Reformulation):
    needs = (Property.QUADRATIC_CORE,)

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        assert problem.coefficients is not None
        self.core = core_of(problem) if problem.coefficients.leader is None else None
        self._lift, self._layout = problem.lift, KKTLayout(self.core.problem if self.core else self.problem)
        self.form = cancel_products(sparse_kkt(self._layout))

    def point(self, x: Floats, responses: Responses) -> Floats:
        """Without responses, the followers' columns are 0."""
        x = self._lift(x, responses)
        values = self._layout.values(x, responses) if responses else np.pad(x, (0, self.form.size - x.size))
        return values / self.form.columns.unit

    def postsolve(self, point: Floats) -> Proposal:
        columns = self.form.columns
        return self._layout.proposal(np.clip(point, columns.lower, columns.upper) * columns.unit)

"""The translated leader, as the search for a worst case sees it."""

from collections.abc import Sequence

import casadi as ca
import numpy as np

from blsolvers.backends.polynomial import Polynomial, constant
from blsolvers.backends.scip_algebra import Algebra
from blsolvers.problem import Floats, Ints
from blsolvers.problem.bilevel import SmoothLeader


class LeaderAt:
    """The leader's objective and rows at one x, as `LeaderFunctions` of z."""

    def __init__(self, leader: SmoothLeader, x: Floats) -> None:
        self._leader, self._x, self.pattern = leader, x, leader.pattern
        self.row_lower, self.row_upper = leader.row_lower, leader.row_upper

    def value(self, z: Floats, which: int) -> float:
        objective, rows = self._leader.evaluate(self._x, z)
        return float(rows[which - 1]) if which else objective

    def gradient(self, z: Floats, which: int) -> Floats:
        return self._leader.sparse_jacobian(self._x, z)[0][[which]].toarray()[0]

    def is_linear_in(self, places: Ints, which: int) -> bool:
        used = np.intersect1d(places, self.pattern[[which]].indices)
        is_linear_in = self._leader.is_linear_in
        return is_linear_in(np.arange(self.pattern.shape[1])) or is_linear_in(used, which)

    def written(self, algebra: Algebra, z: Sequence[Polynomial | float], which: int) -> Polynomial:
        x, symbols, objective, rows = self._leader.symbols
        function = ca.Function("leader", [x, symbols], [ca.densify(ca.vertcat(objective, rows)[which])])
        inputs = [one if isinstance(one, Polynomial) else constant(one) for one in z]
        return algebra.apply(function, [constant(one) for one in self._x], inputs)[0][0]

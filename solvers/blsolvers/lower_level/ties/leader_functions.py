"""The translated leader, as the search for a worst case sees it."""

from collections.abc import Sequence
from dataclasses import dataclass

import casadi as ca
import numpy as np
from scipy import sparse

from blsolvers.backends.polynomial import Polynomial, constant
from blsolvers.backends.scip_algebra import Algebra
from blsolvers.problem import Floats, Ints
from blsolvers.problem.bilevel import SmoothLeader
from blsolvers.problem.compiled import Compiled, jacobian
from blsolvers.problem.program import is_linear


class LeaderDerivatives:
    """What does not depend on x."""

    def __init__(self, leader: SmoothLeader) -> None:
        self.smooth = leader
        x, self._z, objective, rows = leader.symbols
        self._both = ca.vertcat(objective, rows)
        matrix = jacobian(self._both, self._z)
        self.jacobian = Compiled([x, self._z], [], [matrix], keep_sparse=True)
        places = tuple(np.array(side, dtype=int) for side in matrix.sparsity().get_triplet())
        self.pattern = sparse.csr_array((np.ones(matrix.nnz()), places), matrix.shape)
        self._linearity: dict[tuple[int, bytes], bool] = {}

    def is_linear_in(self, places: Ints, which: int) -> bool:
        if self.smooth.is_linear_in(np.arange(self._z.numel())):
            return True
        places = np.intersect1d(places, self.pattern[[which]].indices)
        if (key := (which, places.tobytes())) not in self._linearity:
            self._linearity[key] = is_linear(self._both[which], self._z[places.tolist()])
        return self._linearity[key]


@dataclass(eq=False)
class LeaderAt:
    """The stakes at one x."""

    leader: LeaderDerivatives
    x: Floats
    row_lower: Floats
    row_upper: Floats

    @property
    def pattern(self) -> sparse.csr_array:
        return self.leader.pattern

    def value(self, z: Floats, which: int) -> float:
        objective, rows = self.leader.smooth.evaluate(self.x, z)
        return float(rows[which - 1]) if which else objective

    def gradient(self, z: Floats, which: int) -> Floats:
        return self.leader.jacobian(self.x, z)[0][[which]].toarray()[0]

    def is_linear_in(self, places: Ints, which: int) -> bool:
        return self.leader.is_linear_in(places, which)

    def written(self, algebra: Algebra, z: Sequence[Polynomial | float], which: int) -> Polynomial:
        x, symbols, objective, rows = self.leader.smooth.symbols
        function = ca.Function("stake", [x, symbols], [ca.densify(ca.vertcat(objective, rows)[which])])
        inputs = [one if isinstance(one, Polynomial) else constant(one) for one in z]
        return algebra.apply(function, [constant(one) for one in self.x], inputs)[0][0]

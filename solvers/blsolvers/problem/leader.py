"""The leader's objective and rows as numeric functions."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import casadi as ca
import numpy as np
from scipy import sparse

from blsolvers.problem.arrays import Flags, Floats, Ints
from blsolvers.problem.compiled import CachesStayBehind, Compiled, jacobian, operations, with_entries
from blsolvers.problem.domain import Domain, RowsInDomain, SymbolicRows
from blsolvers.problem.program import is_linear


class Leader(Protocol):
    """The leader's objective and rows, of x and of z: each follower's y, then its shown duals."""

    row_lower: Floats
    row_upper: Floats

    @property
    def rows(self) -> RowsInDomain:
        """As functions of x and then z."""
        ...

    def evaluate(self, x: Floats, z: Floats) -> tuple[float, Floats]:
        """The objective and the rows."""
        ...


@dataclass(eq=False)
class SmoothLeader(CachesStayBehind):
    source: Any  # here the function itself
    row_lower: Floats
    row_upper: Floats
    domain: Domain  # of x and then z

    @cached_property
    def function(self) -> ca.Function:
        """(x, z) -> (objective, rows)"""
        return self.source

    @cached_property
    def symbols(self) -> tuple[ca.SX, ca.SX, ca.SX, ca.SX]:
        x, z = self.function.sx_in()
        return (x, z, *self.function(x, z))

    @cached_property
    def _linearity(self) -> dict[tuple[bytes, int | None], bool]:
        return {}

    def is_linear_in(self, places: Ints, which: int | None = None) -> bool:
        """Whether all its functions are, or the one of that number, in these entries of z."""
        if (key := (places.tobytes(), which)) not in self._linearity:
            _, z, objective, rows = self.symbols
            both = ca.vertcat(objective, rows)
            self._linearity[key] = is_linear(both if which is None else both[which], z[places.tolist()])
        return self._linearity[key]

    @cached_property
    def sparse_jacobian(self) -> Compiled:
        """The Jacobian of the objective and then the rows, with respect to z."""
        x, z, objective, rows = self.symbols
        return Compiled([x, z], [], [jacobian(ca.vertcat(objective, rows), z)], keep_sparse=True)

    @cached_property
    def pattern(self) -> sparse.csr_array:
        """1 where `sparse_jacobian` has an entry."""
        matrix = self.sparse_jacobian(0.0, 0.0)[0]
        return with_entries(matrix, np.ones(matrix.nnz))

    @cached_property
    def has_linear_rows(self) -> bool:
        x, z, _, rows = self.symbols
        return is_linear(rows, ca.vertcat(x, z))

    @cached_property
    def has_kinks(self) -> bool:
        return not {ca.OP_FABS, ca.OP_FMAX, ca.OP_FMIN}.isdisjoint(operations(self.function))

    @cached_property
    def rows(self) -> RowsInDomain:
        x, z, _, rows = self.symbols
        return SymbolicRows(ca.vertcat(x, z), rows, self.row_lower, self.row_upper, self.domain)

    @cached_property
    def sees_followers(self) -> Flags:
        """Per row."""
        _, z, _, rows = self.symbols
        return np.array(ca.which_depends(rows, z, 1, True) if rows.numel() else [], dtype=bool)

    def bodies_in_x(self, numbers: list[int]) -> tuple[ca.SX, ca.SX]:
        """x, and these rows, which see no follower."""
        x, z, _, rows = self.symbols
        return x, ca.substitute(rows[numbers], z, ca.SX.zeros(z.numel()))

    @cached_property
    def _jacobian(self) -> Compiled:
        x, z, objective, rows = self.symbols
        return Compiled(
            [x, z], [], [jacobian(ca.vertcat(objective, rows), ca.vertcat(x, z))], keep_sparse=True
        )

    @cached_property
    def _values(self) -> Compiled:
        x, z, objective, rows = self.symbols
        return Compiled([x, z], [objective, rows], [])

    @cached_property
    def _jacobians(self) -> Compiled:
        x, z, objective, rows = self.symbols
        both = ca.vertcat(objective, rows)
        return Compiled([x, z], [], [jacobian(both, x), jacobian(both, z)])

    def evaluate(self, x: Floats, z: Floats) -> tuple[float, Floats]:
        objective, rows = self._values(x, z)
        return float(objective[0]), rows

    def jacobian(self, x: Floats, z: Floats) -> sparse.csr_array:
        """Of the objective and then the rows, with respect to x and then z."""
        return self._jacobian(x, z)[0]

    def jacobians(self, x: Floats, z: Floats) -> list[Floats]:
        """Its two parts, dense."""
        return self._jacobians(x, z)

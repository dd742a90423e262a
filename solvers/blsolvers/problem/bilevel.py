"""The numeric bi-level problem. It pickles, and both levels minimise."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import casadi as ca
import numpy as np
from scipy import sparse

from blsolvers.problem.arrays import Flags, Floats, Ints
from blsolvers.problem.bounds import BoundedObjective
from blsolvers.problem.compiled import CachesStayBehind, Compiled, jacobian, operations, with_entries
from blsolvers.problem.domain import Domain, RowsInDomain, SymbolicRows
from blsolvers.problem.program import Program, is_linear
from blsolvers.problem.quadratic import Coefficients
from blsolvers.problem.response import Engine, Response
from blsolvers.problem.sharing import Shared


@dataclass(frozen=True, eq=False)
class Follower:
    engine: Engine
    size: int  # of its responses
    program: Program | None = None  # None if only its engine can evaluate it
    shown_duals: int = 0  # all its rows if the leader uses any of their duals, else 0

    @property
    def needs_restarts(self) -> bool:
        return self.program is not None and not self.program.convex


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
    function: ca.Function  # (x, z) -> (objective, rows)
    row_lower: Floats
    row_upper: Floats
    domain: Domain  # of x and then z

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
    def rows(self) -> SymbolicRows:
        x, z, _, rows = self.symbols
        return SymbolicRows(ca.vertcat(x, z), rows, self.row_lower, self.row_upper, self.domain)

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

    def jacobians(self, x: Floats, z: Floats) -> list[Floats]:
        """The Jacobians of the objective and then the rows: with respect to x, and to z."""
        return self._jacobians(x, z)


@dataclass(frozen=True, eq=False)
class Problem(Shared, CachesStayBehind):
    lower: Floats
    upper: Floats
    integer: Flags
    leader: Leader
    followers: tuple[Follower, ...]
    coefficients: Coefficients | None = None
    bounded: BoundedObjective | None = None  # only with integer variables, all bounded
    # The coefficients too, but here a follower's row may hold a binary of the leader's times a variable.
    switched: Coefficients | None = None

    @cached_property
    def derived(self) -> dict[type, Any]:
        """What this process has built from it, such as its reformulations."""
        return {}

    @property
    def binary(self) -> Flags:
        return self.integer & (self.lower >= 0) & (self.upper <= 1)

    @property
    def lifted(self) -> "Problem":
        """The same problem with followers that respond to x alone, as the single-level forms need it."""
        return self

    def lift(self, x: Floats, responses: Sequence[Response]) -> Floats:
        """The x of `lifted`."""
        return x

    @property
    def smooth_leader(self) -> SmoothLeader:
        """For methods that have made sure of it."""
        assert isinstance(self.leader, SmoothLeader)
        return self.leader

    @property
    def programs(self) -> list[Program]:
        return [follower.program for follower in self.followers if follower.program is not None]

    @cached_property
    def own_row_numbers(self) -> list[int]:
        if not isinstance(leader := self.leader, SmoothLeader) or not leader.row_lower.size:
            return []
        _, z, _, rows = leader.symbols
        return [i for i, depends in enumerate(ca.which_depends(rows, z, 1, True)) if not depends]

    @cached_property
    def own_rows(self) -> SymbolicRows | None:
        """The leader's rows that involve no follower, as functions of x."""
        if not (own := self.own_row_numbers):
            return None
        leader = self.smooth_leader
        x, z, _, rows = leader.symbols
        bodies = ca.substitute(rows[own], z, ca.SX.zeros(z.numel()))
        domain = Domain(self.lower, self.upper, self.integer)
        return SymbolicRows(x, bodies, leader.row_lower[own], leader.row_upper[own], domain)

    def shown(self, responses: Sequence[Response]) -> Floats:
        """The vector z that the leader sees."""
        pairs = zip(self.followers, responses, strict=True)
        return np.concatenate([part for one, its in pairs for part in (its.y, its.duals[: one.shown_duals])])

    def places(self) -> list[tuple[slice, slice]]:
        """Where each follower's y and shown duals are in z."""
        places, start = [], 0
        for follower in self.followers:
            middle = start + follower.size
            places.append((slice(start, middle), slice(middle, middle + follower.shown_duals)))
            start = middle + follower.shown_duals
        return places

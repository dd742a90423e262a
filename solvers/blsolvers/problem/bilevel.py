"""The numeric bi-level problem. It pickles, and both levels minimise."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import casadi as ca
import numpy as np

from blsolvers.problem.arrays import Flags, Floats, Ints
from blsolvers.problem.compiled import CachesStayBehind, Compiled, jacobian
from blsolvers.problem.domain import Domain, RowsInDomain, SymbolicRows
from blsolvers.problem.program import Program, is_linear
from blsolvers.problem.quadratic import Coefficients
from blsolvers.problem.relaxation import BoundedObjective
from blsolvers.problem.response import Engine, Response
from blsolvers.problem.sharing import Shared

_LARGEST_POLISHED = 20_000  # variables of the followers; each costs Ipopt's single-level form about 50 kB
_LARGEST_KINKED = 100  # at a kink of the leader's, Ipopt circles to its last iteration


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
    def _linearity(self) -> dict[bytes, bool]:
        return {}

    def is_linear_in(self, places: Ints) -> bool:
        """In these entries of z, with all else held."""
        if (key := places.tobytes()) not in self._linearity:
            _, z, objective, rows = self.symbols
            self._linearity[key] = is_linear(ca.vertcat(objective, rows), z[places.tolist()])
        return self._linearity[key]

    @cached_property
    def has_linear_rows(self) -> bool:
        x, z, _, rows = self.symbols
        return is_linear(rows, ca.vertcat(x, z))

    @cached_property
    def has_kinks(self) -> bool:
        operations = map(self.function.instruction_id, range(self.function.n_instructions()))
        return not {ca.OP_FABS, ca.OP_FMAX, ca.OP_FMIN}.isdisjoint(operations)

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
        """Of the objective and then the rows: with respect to x, and to z."""
        return self._jacobians(x, z)


@dataclass(frozen=True, eq=False)
class Problem(Shared):
    lower: Floats
    upper: Floats
    integer: Flags
    leader: Leader
    followers: tuple[Follower, ...]
    ties: str = "optimistic"  # the policy that chooses among the followers' best responses
    coefficients: Coefficients | None = None
    bounded: BoundedObjective | None = None  # only with integer variables, all bounded

    @cached_property
    def work(self) -> float:
        """As `Engine.work`, and 0 unless every follower has some."""
        each = [follower.engine.work for follower in self.followers]
        return sum(each) if all(each) else 0.0

    @property
    def is_pessimistic(self) -> bool:
        return self.ties == "pessimistic"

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

    @property
    def own_rows(self) -> SymbolicRows | None:
        """The leader's rows that involve no follower, as functions of x."""
        if not (own := self.own_row_numbers):
            return None
        leader = self.smooth_leader
        x, z, _, rows = leader.symbols
        bodies, domain = (
            ca.substitute(rows[own], z, ca.SX.zeros(z.numel())),
            Domain(self.lower, self.upper, self.integer),
        )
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

    @cached_property
    def has_integer_followers(self) -> bool:
        return any(program.integer.any() for program in self.programs)

    @property
    def is_quadratic(self) -> bool:
        """Whether both levels have coefficients, and the followers are continuous."""
        has_both = self.coefficients is not None and self.coefficients.leader is not None
        return has_both and not self.has_integer_followers

    @cached_property
    def is_mixed_integer_linear(self) -> bool:
        """Linear in all variables together, with integer ones in some follower, and with no duals in use."""
        if (known := self.coefficients) is None or known.leader is None or not self.has_integer_followers:
            return False
        is_priced = any(follower.shown_duals for follower in self.followers)
        return bool(known.leader.is_linear.all() and known.objectives.is_linear.all()) and not is_priced

    @cached_property
    def has_linear_followers(self) -> bool:
        """Continuous ones, with coefficients."""
        if self.coefficients is None or self.has_integer_followers:
            return False
        return bool((self.coefficients.objectives.products.second < self.lower.size).all())

    @property
    def runs_per_response(self) -> int:
        return len(self.followers)

    @cached_property
    def prices_integer_followers(self) -> bool:
        """x is continuous, in no follower's rows, and linear in all else once the responses are held."""
        programs, leader = self.programs, self.leader
        if not isinstance(leader, SmoothLeader) or len(programs) < len(self.followers) or self.integer.any():
            return False
        if any(one.shown_duals for one in self.followers) or not any(one.integer.any() for one in programs):
            return False
        x, _, objective, rows = leader.symbols
        return is_linear(ca.vertcat(objective, rows), x) and all(
            is_linear(cost, x) and not ca.depends_on(rows, x)
            for x, _, cost, rows in (one.symbols for one in programs)
        )

    @cached_property
    def is_bilinear(self) -> bool:
        """With linear followers, and with no product in the leader's objective of two variables of a kind.

        The kinds are the leader's variables, the followers' and their duals. A variable that an equation
        ties to the followers', such as total sales, is of their kind.
        """
        if self.coefficients is None or self.coefficients.leader is None or not self.has_linear_followers:
            return False
        counts = [self.lower.size, *(n for one in self.followers for n in (one.size, one.shown_duals))]
        kind = np.repeat([0, *[1, 2] * len(self.followers)], counts)
        leader = self.coefficients.leader
        is_equation = np.r_[False, self.leader.row_lower == self.leader.row_upper] & leader.is_linear
        equations = abs(leader.linear[np.flatnonzero(is_equation)])
        for own in (1, 2):
            kind[(kind == 0) & (equations @ (kind == own) @ equations > 0)] = own
        row, first, second, _ = leader.products
        return bool((kind[first] != kind[second])[row == 0].all())

    @property
    def can_be_polished(self) -> bool:
        """In neighbourhoods, or on a single-level form that has something continuous and suits a solver."""
        programs = [program for program in self.programs if not program.norms]  # they have a false apex
        if not isinstance(self.leader, SmoothLeader) or len(programs) < len(self.followers):
            return False
        if self.is_bilinear or self.is_mixed_integer_linear:
            return True
        size = sum(follower.size for follower in self.followers)
        has_dear_kinks = size > _LARGEST_KINKED and self.leader.has_kinks
        is_discrete = self.integer.all() and all(program.integer.any() for program in programs)
        return not (has_dear_kinks or size > _LARGEST_POLISHED or is_discrete)

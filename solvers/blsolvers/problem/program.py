"""A follower's problem as numbers: minimise f(x, y) over y, within bounds on y and on rows g(x, y)."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from blsolvers.problem.arrays import Bounds, Flags, Floats, Ints, finite, power_of_two
from blsolvers.problem.compiled import Buffered, CachesStayBehind, Compiled, Matrix, jacobian, operations
from blsolvers.problem.domain import Domain, SymbolicRows, sizes
from blsolvers.problem.response import Response, Termination
from blsolvers.problem.sharing import Shared
from blsolvers.problem.tolerances import FEASIBILITY, SOLVER_TOLERANCE

_LARGEST_DENSE = 200
DOMINANT = 1e4
_VAST = 5e5
_STEPS = (ca.OP_FLOOR, ca.OP_CEIL, ca.OP_SIGN, ca.OP_LT, ca.OP_LE, ca.OP_EQ, ca.OP_NE)


def units(lower: Floats, upper: Floats) -> Floats:
    """Powers of two that make ranges of moderate width. A vast range only stands for none."""
    width = upper - lower
    is_telling = (width > 0) & (width <= _VAST)
    return power_of_two(np.where(is_telling, np.minimum(width, np.maximum(width / 20, 1.0)), 1.0))


def is_linear(expressions: ca.SX, variables: ca.SX) -> bool:
    is_curved = any(ca.which_depends(expressions, variables, 2, True))
    return not is_curved and not _has_steps(expressions, variables)


def _has_steps(expressions: ca.SX, variables: ca.SX) -> bool:
    """Such as floor. Their derivative is 0, so it does not give them away."""
    function = ca.Function("steps", [ca.vertcat(ca.SX(0, 1), *ca.symvar(expressions))], [expressions])
    places = [k for k in range(function.n_instructions()) if function.instruction_id(k) in _STEPS]
    return bool(places) and ca.depends_on(function.instructions_sx()[places], variables)


class Derivatives(NamedTuple):
    """At one point. The Lagrangian is f - duals @ g, and variable bounds follow g as further rows."""

    objective: Floats
    rows: Floats
    gradient: Floats
    lagrangian_x: Floats
    jacobian: Matrix
    jacobian_x: Matrix
    hessian: Matrix
    hessian_x: Matrix
    own_jacobian: Matrix | None = None  # in a game: each row's, in its own player's variables alone

    @property
    def normals(self) -> Matrix:
        """What the duals weigh against the gradient."""
        return self.jacobian if self.own_jacobian is None else self.own_jacobian


class Norm(NamedTuple):
    """A variable t, then a direction d, with the rows `entry - t d = 0` and then `d d <= 1`.

    At t = 0 the optimality conditions say nothing of d, and so can hold at a poor response.
    """

    top: int
    first_row: int
    size: int

    @property
    def directions(self) -> slice:
        return slice(self.top + 1, self.top + 1 + self.size)

    @property
    def rows(self) -> slice:
        return slice(self.first_row, self.first_row + self.size)


@dataclass(frozen=True, eq=False)
class Program(Shared, CachesStayBehind):
    source: Any  # here the function itself
    lower: Floats
    upper: Floats
    row_lower: Floats
    row_upper: Floats
    integer: Flags
    initial: Floats
    convex: bool  # proved for every x in the leader's box, with integrality relaxed
    convex_rows: Flags  # those whose tangents cut off no feasible point
    norms: tuple[Norm, ...]

    @cached_property
    def function(self) -> ca.Function:
        """(x, y) -> (f, g)"""
        return self.source

    def changed(self, **changes: Any) -> "Program":
        """A copy whose source is its function, whatever this one's is."""
        return Program(
            **{one.name: getattr(self, one.name) for one in fields(Program)}
            | {"source": self.function}
            | changes
        )

    @property
    def is_large(self) -> bool:
        return self.lower.size + self.row_lower.size > _LARGEST_DENSE

    @property
    def has_local_optima(self) -> bool:
        """Whether a response can meet the optimality conditions and still be beaten."""
        return not self.convex or bool(self.integer.any())

    @cached_property
    def derived(self) -> dict[type, Any]:
        """What this process has built from it."""
        return {}

    @cached_property
    def units(self) -> Floats:
        return units(self.lower, self.upper)

    @cached_property
    def symbols(self) -> tuple[ca.SX, ca.SX, ca.SX, ca.SX]:
        """x, y, f and g."""
        x, y = self.function.sx_in()
        return (x, y, *self.function(x, y))

    @cached_property
    def linear(self) -> bool:
        _, y, f, g = self.symbols
        return is_linear(ca.vertcat(f, g), y)

    @cached_property
    def quadratic(self) -> bool:
        """At most, and with linear rows."""
        _, y, f, g = self.symbols
        return is_linear(ca.vertcat(ca.gradient(f, y), g), y) and not _has_steps(f, y)

    @cached_property
    def has_constant_cost(self) -> Flags:
        """Per variable, at given leader's values."""
        _, y, f, _ = self.symbols
        return ~np.array(ca.which_depends(ca.densify(ca.gradient(f, y)), y, 1, True), dtype=bool)

    @cached_property
    def constant_rows(self) -> Flags:
        """The rows that the follower cannot influence."""
        _, y, _, g = self.symbols
        return ~np.array(ca.which_depends(g, y, 1, True), dtype=bool).reshape(g.numel())

    @cached_property
    def linear_rows(self) -> Flags:
        """In its own variables."""
        _, y, _, g = self.symbols
        return ~np.array(ca.which_depends(g, y, 2, True), dtype=bool).reshape(g.numel())

    @cached_property
    def has_domain_edges(self) -> bool:
        """Whether it has a logarithm, a root or a power, whose slope may be infinite somewhere."""
        return not {ca.OP_LOG, ca.OP_SQRT, ca.OP_POW, ca.OP_CONSTPOW}.isdisjoint(operations(self.function))

    @cached_property
    def linking(self) -> Ints:
        """The leader's variables that its best responses can depend on, apart from its constant rows."""
        x, y, f, g = self.symbols
        felt = ca.vertcat(ca.densify(ca.gradient(f, y)), g[np.flatnonzero(~self.constant_rows).tolist(), 0])
        return np.flatnonzero(ca.which_depends(felt, x, 1, False) if x.numel() else [])

    @property
    def bounds(self) -> Bounds:
        return Bounds(self.lower, self.upper, self.row_lower, self.row_upper)

    @cached_property
    def limits(self) -> tuple[Floats, Floats]:
        """Bounds on the rows of `Derivatives`."""
        return np.r_[self.row_lower, self.lower], np.r_[self.row_upper, self.upper]

    @cached_property
    def _derivatives(self) -> Compiled:
        x, y, f, g = self.symbols
        rows = ca.vertcat(g, y)
        duals = ca.SX.sym("duals", rows.numel())
        lagrangian = f - ca.dot(duals, rows)
        slope = ca.gradient(lagrangian, y)
        return Compiled(
            [x, y, duals],
            [f, rows, ca.gradient(f, y), ca.gradient(lagrangian, x)],
            [jacobian(rows, y), jacobian(rows, x), ca.jacobian(slope, y), ca.jacobian(slope, x)],
            self.is_large,
        )

    def derivatives(self, x: Floats, y: Floats, duals: Floats | None = None) -> Derivatives:
        return Derivatives(*self._derivatives(x, y, 0.0 if duals is None else duals))

    @cached_property
    def rows(self) -> SymbolicRows:
        x, y, _, g = self.symbols
        free = np.full(x.numel(), np.inf)
        lower, upper = np.r_[-free, self.lower], np.r_[free, self.upper]
        domain = Domain(lower, upper, np.r_[free < 0, self.integer], free.size)
        return SymbolicRows(ca.vertcat(x, y), g, self.row_lower, self.row_upper, domain)

    @cached_property
    def _gradient(self) -> Compiled:
        x, y, f, _ = self.symbols
        return Compiled([x, y], [ca.gradient(f, y)], [])

    def objective(self, x: Floats, y: Floats) -> float:
        return float(self.screen(x, y[None, :])[0][0])

    def all_duals(self, response: Response) -> Floats:
        """The duals of the rows and then of the bounds; 0 if the response has none."""
        if response.bound_duals.size:
            return np.concatenate((response.duals, response.bound_duals))
        return np.zeros(self.limits[0].size)

    def response_at(self, x: Floats, y: Floats) -> Response:
        """Without duals."""
        return Response(Termination.SOLVED, y, float(self.derivatives(x, y).objective[0]))

    @cached_property
    def given_rows(self) -> SymbolicRows:
        """The rows that the follower cannot influence."""
        rows, places = self.rows, np.flatnonzero(self.constant_rows)
        bodies = rows.bodies[places.tolist()]
        return replace(rows, bodies=bodies, lower=rows.lower[places], upper=rows.upper[places])

    def beside(self, y: Floats) -> list[Floats]:
        """Points to either side of y and off its bounds, for where derivatives vanish or explode at y."""
        size = np.minimum(self.sizes(y), self.upper - self.lower)
        move, margin = 0.01 * size * np.cos(np.arange(y.size)), 1e-3 * size
        return [np.clip(point, self.lower + margin, self.upper - margin) for point in (y + move, y - move)]

    def slope(self, x: Floats, y: Floats) -> tuple[float, Floats]:
        """The gradient per unit beside y, where an optimum leaves it above 0: its size and entries."""
        one, other = (finite(self._gradient(x, point)[0]) * self.units for point in self.beside(y))
        gradient = np.where(np.abs(one) >= np.abs(other), one, other)
        return float(np.abs(gradient[~self.idle_penalties(y, np.abs(gradient))]).max(initial=0.0)), gradient

    def is_on_bound(self, y: Floats, within: float = FEASIBILITY) -> Flags:
        return np.minimum(y - self.lower, self.upper - y) <= within * self.units

    def idle_penalties(self, y: Floats, weights: Floats) -> Flags:
        """The variables on a bound that weigh far more than the others. They must set no scale."""
        is_held = self.is_on_bound(y, SOLVER_TOLERANCE)
        others = weights[~is_held].max(initial=0.0) or weights[weights > 0].min(initial=np.inf)
        return is_held & (weights > DOMINANT * others)

    def distance(self, y: Floats, other: Floats) -> float:
        """The largest difference in any variable, relative to its size."""
        return float((np.abs(y - other) / self.sizes(y)).max())

    def sizes(self, y: Floats) -> Floats:
        return np.maximum(np.abs(y), self._least_sizes)

    @cached_property
    def _least_sizes(self) -> Floats:
        return sizes(np.zeros(self.lower.size), self.lower, self.upper)

    @cached_property
    def _mapped(self) -> dict[int, Buffered]:
        return {}

    def screen(self, x: Floats, points: Floats) -> tuple[Floats, Floats]:
        """The objective and the total violation at each of many points."""
        count = len(points)
        if count not in self._mapped:
            self._mapped[count] = Buffered(self.function.map(count))
        objectives, rows = self._mapped[count](np.tile(x, count), points.ravel())
        rows = rows.reshape(count, self.row_lower.size)
        return objectives, np.maximum(np.maximum(self.row_lower - rows, rows - self.row_upper), 0).sum(axis=1)

"""All of a follower's best responses, and all of its duals, from one of each.

A convex follower's best responses keep every row with a dual tight, and leave the Lagrangian flat.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from blsolvers.backends.highs import Milp
from blsolvers.backends.highs_scaling import typical_sizes
from blsolvers.backends.milp import solve_milp
from blsolvers.lower_level.optimal_sets.optimal_set import Edge, MixedOptimalSet, OptimalSet
from blsolvers.problem import Bounds, Budget, Flags, Floats, Ints, Program, Response, finite
from blsolvers.problem.arrays import maxima
from blsolvers.problem.compiled import entry_rows
from blsolvers.problem.components import linked
from blsolvers.problem.tolerances import FEASIBILITY, NOISE, SOLVER_TOLERANCE, TIE

_HALVINGS = 45


class Linearisation(NamedTuple):
    """A follower at one point. Its bounds follow its rows, and the Lagrangian is f - duals @ rows."""

    rows: Floats
    gradient: Floats
    jacobian: sparse.csr_array
    hessian: sparse.csr_array
    jacobian_x: sparse.csr_array
    hessian_x: sparse.csr_array


@dataclass(frozen=True, eq=False)
class SolvedFollower:
    """A convex or a mixed-integer linear follower, with one best response to x."""

    x: Floats
    y: Floats
    duals: Floats  # all 0 if it has integer variables
    limits: tuple[Floats, Floats]
    integer: Flags
    is_quadratic: bool  # at most, and with linear rows
    derivatives_at: Callable[[Floats, Floats], Linearisation]  # given y and the duals

    @property
    def row_count(self) -> int:
        """Without the bounds."""
        return self.duals.size - self.y.size

    @cached_property
    def derivatives(self) -> Linearisation:
        return self.derivatives_at(self.y, self.duals)

    @cached_property
    def sizes(self) -> Floats:
        (lower, upper), count = self.limits, self.row_count
        matrix = sparse.csr_array(self.derivatives.jacobian[:count], copy=True)
        matrix.eliminate_zeros()
        offset = finite(matrix @ self.y - self.derivatives.rows[:count])  # the constant in a row's body
        offset[np.abs(offset) <= FEASIBILITY * (abs(matrix) @ np.abs(self.y))] = 0.0
        bounds = Bounds(lower[count:], upper[count:], lower[:count] + offset, upper[:count] + offset)
        return np.maximum(np.abs(self.y), typical_sizes(matrix, bounds, self.integer)[0])

    @cached_property
    def blocks(self) -> tuple[int, Ints]:
        """The sets of variables that rows or curvature tie together: how many, and each variable's."""
        at, identity = self.derivatives, sparse.eye_array(self.y.size, format="csr")
        parts = (at.jacobian, at.hessian + identity)
        return linked(self.y.size, [(entry_rows(part), part.indices) for part in parts])

    @cached_property
    def slope_from_x(self) -> Floats:
        return finite(abs(self.derivatives.hessian_x) @ np.abs(self.x))

    def is_tight(self, within: float, nearness: float) -> tuple[Flags, Flags]:
        """At the lower limit, and at the upper."""
        at, (lower, upper) = self.derivatives, self.limits
        from_x = finite(abs(at.jacobian_x) @ np.abs(self.x))
        reach = within * abs(at.jacobian) @ self.sizes + nearness * from_x
        return at.rows - lower <= reach, upper - at.rows <= reach


def optimal_responses(follower: SolvedFollower, nearness: float) -> OptimalSet:
    """Responses tie if moving x by `nearness`, relative to each value, could make them equally good."""
    at, y = follower.derivatives, follower.y
    if follower.integer.any():
        slack = nearness * (follower.slope_from_x * follower.sizes).max()
        most = at.gradient @ y + slack + NOISE * np.abs(at.gradient) @ np.abs(y)
        feasible = _face(follower, np.zeros(follower.duals.size, dtype=bool))
        region = feasible.with_rows(at.gradient[None, :], -np.inf, most)
        if follower.integer.all():
            return OptimalSet(region, y)
        return MixedOptimalSet(region, y, with_integers_of=partial(_with_integers_of, follower, nearness))
    duals = np.where(held := _binding(follower, nearness), follower.duals, 0.0)
    hessian = at.hessian if follower.is_quadratic else follower.derivatives_at(y, duals).hessian
    flat = hessian[np.flatnonzero(finite(abs(hessian).sum(axis=1)))]
    face = _face(follower, held).with_rows(flat, flat @ y, flat @ y)
    face = face._replace(rounding=face.rounding + NOISE * (abs(face.matrix) @ np.abs(y)))
    return OptimalSet(face, y, None if follower.is_quadratic else partial(_edge, follower, duals))


def _with_integers_of(follower: SolvedFollower, nearness: float, point: Floats, budget: Budget) -> OptimalSet:
    """The best responses of the linear programme that is left."""
    count, is_held = follower.row_count, follower.integer
    held = (np.where(is_held, point.round(), end[count:]) for end in follower.limits)
    lower, upper = (np.r_[end[:count], own] for end, own in zip(follower.limits, held, strict=True))
    linear = replace(follower, limits=(lower, upper), integer=np.zeros_like(is_held))
    region = _face(follower, np.zeros(lower.size, dtype=bool))
    bounds = region.bounds._replace(lower=lower[count:], upper=upper[count:])
    region = region._replace(costs=follower.derivatives.gradient, bounds=bounds, integer=linear.integer)
    found = solve_milp(region, budget)
    if not found.solved:
        return OptimalSet(_face(follower, np.ones(lower.size, dtype=bool)), follower.y)
    duals = np.r_[found.duals, found.bound_duals]
    return optimal_responses(replace(linear, y=found.point, duals=duals), nearness)


def optimal_duals(follower: SolvedFollower, nearness: float) -> OptimalSet:
    """The optimal duals of the rows. The bounds' duals are what these leave of the gradient."""
    count, duals = follower.row_count, follower.duals
    may_rise, may_fall = follower.is_tight(1e2 * NOISE, nearness)
    least = np.where(may_fall, -np.inf, np.minimum(duals, 0.0))
    most = np.where(may_rise, np.inf, np.maximum(duals, 0.0))
    balances = sparse.csr_array(follower.derivatives.jacobian[:count].T)
    has_slope = abs(balances).sum(axis=0) > 0  # or its dual could be anything, and stays as it is
    gradient = balances @ duals[:count] + duals[count:]
    lower, upper = (np.where(has_slope, end[:count], duals[:count]) for end in (least, most))
    bounds = Bounds(lower, upper, gradient - most[count:], gradient - least[count:])
    rounding = NOISE * (abs(balances) @ np.abs(duals[:count]))
    region = Milp.linear(0 * duals[:count], balances, bounds)._replace(rounding=rounding)
    return OptimalSet(region, duals[:count])


def _binding(follower: SolvedFollower, nearness: float) -> Flags:
    """The tight rows whose duals are more than rounding, or a slight move of x, could explain."""
    at, duals, sizes, (count, block) = follower.derivatives, follower.duals, follower.sizes, follower.blocks
    pulls = sparse.csr_array(abs(at.jacobian) * np.abs(duals)[:, None])
    terms = np.abs(at.gradient) + pulls.sum(axis=0)
    curving = finite(abs(at.hessian) @ np.abs(follower.y))
    tolerance = nearness * follower.slope_from_x + NOISE * (terms + curving)
    # The duals come from the balances of the variables that no bound holds, and carry their errors on.
    sets_duals = np.abs(duals[follower.row_count :]) <= 0.1 * terms
    passed_on = maxima(block[sets_duals], (tolerance * sizes)[sets_duals], count)
    tolerance += TIE * terms + passed_on[block] / sizes
    counts = np.zeros(duals.size, dtype=bool)
    counts[entry_rows(pulls)[pulls.data > tolerance[pulls.indices]]] = True
    at_lower, at_upper = follower.is_tight(SOLVER_TOLERANCE, FEASIBILITY)
    return counts & np.where(duals > 0, at_lower, at_upper)


def _face(follower: SolvedFollower, held: Flags) -> Milp:
    """The rows' tangents, with room for the response's own rounding errors."""
    at, y, count, (lower, upper) = follower.derivatives, follower.y, follower.row_count, follower.limits
    tangents = at.jacobian @ y
    held = held | (lower == upper)
    offset = tangents - at.rows
    least = np.where(held, tangents, np.minimum(lower + offset, tangents))
    most = np.where(held, tangents, np.maximum(upper + offset, tangents))
    bounds, matrix = Bounds(least[count:], most[count:], least[:count], most[:count]), at.jacobian[:count]
    rounding = NOISE * (abs(matrix) @ np.abs(y) + np.abs(at.rows[:count]))
    return Milp(0 * y, matrix, bounds, follower.integer, rounding=rounding)


def _edge(follower: SolvedFollower, duals: Floats, beyond: Floats) -> Edge | None:
    """By bisection: the ties on the way from the response form one stretch."""
    y, (lower, upper), start = follower.y, follower.limits, follower.derivatives
    step, first_slope = beyond - y, start.gradient - duals @ start.jacobian
    room = FEASIBILITY * abs(start.jacobian) @ follower.sizes
    lower, upper = np.minimum(lower, start.rows) - room, np.maximum(upper, start.rows) + room

    def objections(share: float) -> sparse.csr_array | None:
        """The outward normals there: none at a tie, and None where the functions are undefined."""
        at = follower.derivatives_at(y + share * step, duals)
        rise = at.gradient - duals @ at.jacobian - first_slope
        if not np.isfinite(np.r_[rise, at.rows]).all():
            return None
        terms = np.abs(at.gradient) + np.abs(duals) @ abs(at.jacobian)
        tolerance = TIE * terms + NOISE * finite(abs(at.hessian) @ follower.sizes)
        above, below = np.flatnonzero(at.rows > upper), np.flatnonzero(at.rows < lower)
        normals = [at.jacobian[above], -at.jacobian[below]]
        if rise @ step > tolerance @ np.abs(step):
            normals.append(sparse.csr_array(rise[None, :] / np.abs(rise).max()))
        return sparse.vstack(normals, format="csr")

    inside, outside, normals = 0.0, 1.0, objections(1.0)
    if normals is not None and not normals.shape[0]:
        return None
    for _ in range(_HALVINGS):
        found = objections(middle := (inside + outside) / 2)
        if found is not None and not found.shape[0]:
            inside = middle
        else:
            outside, normals = middle, found
    normals = sparse.csr_array((0, y.size)) if normals is None else normals
    return Edge(y + inside * step, normals, np.maximum(normals @ (y + outside * step), normals @ y))


def solved_follower(program: Program, x: Floats, response: Response) -> SolvedFollower:
    def derivatives_at(y: Floats, duals: Floats) -> Linearisation:
        at = program.derivatives(x, y, duals)
        matrices = (at.jacobian, at.hessian, at.jacobian_x, at.hessian_x)
        return Linearisation(at.rows, at.gradient, *map(sparse.csr_array, matrices))

    duals = program.all_duals(response) * (not program.integer.any())
    shape = (program.limits, program.integer, program.quadratic)
    return SolvedFollower(x, response.y, duals, *shape, derivatives_at)

"""Newton's method on a follower's optimality conditions: exact answers, ties and derivatives.

An interior-point answer stops short of its bounds, and far short of the minimum of a flat objective.
The leader would gain from that error, so every answer is first settled onto its active constraints.
"""

from contextlib import suppress

import numpy as np
from scipy import sparse
from scipy.optimize import nnls
from scipy.sparse.linalg import splu

from blsolvers.arrays import Flags, Floats
from blsolvers.compiled import Matrix
from blsolvers.engines.protocol import Answer, Reply
from blsolvers.program import Derivatives, Program

PRECISION = 1e-11  # a settled answer is exact for variables moved by this relative amount
_DAMPING = 1e-10
_MOST_STEPS = 80
_STEPS_WITHOUT_PROGRESS = 8


class _Conditions:
    """The optimality conditions at one point, with the magnitudes that their errors are measured by."""

    def __init__(self, program: Program, x: Floats, y: Floats, duals: Floats) -> None:
        self.at: Derivatives = program.derivatives(x, y, duals)
        at = self.at
        self.size = size = program.sizes(y)
        slopes, x_size = abs(at.jacobian), np.abs(x)
        self.row_size = slopes @ size
        self.reach = self.row_size + _finite(abs(at.jacobian_x) @ x_size)
        self.residual = at.gradient - duals @ at.jacobian
        self.curvature = abs(at.hessian) @ size
        terms = np.abs(at.gradient) + np.abs(duals) @ slopes
        self.magnitude = terms + self.curvature + _finite(abs(at.hessian_x) @ x_size)
        self.scale = float((self.magnitude * size).max(initial=0.0)) or 1.0
        self.strength = np.abs(duals) * self.row_size / self.scale

    @property
    def has_cancelling_duals(self) -> bool:
        """Without a strict interior, an interior-point method's duals grow without need."""
        own = (np.abs(self.at.gradient) * self.size).max(initial=0.0)
        return bool(self.strength.max(initial=0.0) > 0.1 and 100 * own < self.scale < np.inf)

    def solve(self, active: Flags, top: Floats, bottom: Floats) -> tuple[Floats, Floats]:
        """Solve H dy - A' dd = top and A dy = bottom, on the active rows A.

        Damping makes the system regular where answers or duals are not unique, and keeps them in place.
        """
        size, row_size = self.size, self.row_size[active]
        # Each variable is weighed by its own curvature, or a flat one would drown beside a steep one.
        own = np.where(self.curvature > 0, np.maximum(self.curvature * size, 1e-8 * self.scale), self.scale)
        hessian = self.at.hessian * size[:, None] * (size / self.scale)
        rows = self.at.jacobian[active] * size / row_size[:, None]
        damping = np.concatenate((_DAMPING * own / self.scale, np.full(row_size.size, -1e-3 * _DAMPING)))
        right = np.concatenate((top * size / self.scale, bottom / row_size))
        solution = _solve_saddle(hessian, rows, damping, right)
        return solution[: size.size] * size, -solution[size.size :] * self.scale / row_size


def _finite(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, 0.0)


def _solve_saddle(hessian: Matrix, rows: Matrix, diagonal: Floats, right: Floats) -> Floats:
    try:
        if sparse.issparse(hessian):
            system = sparse.block_array([[hessian, rows.T], [rows, None]]) + sparse.diags_array(diagonal)
            return splu(system.tocsc()).solve(right)
        count = len(hessian)
        system = np.diag(diagonal)
        system[:count, :count] += hessian
        system[count:, :count] = rows
        system[:count, count:] = rows.T
        return np.linalg.solve(system, right)
    except (RuntimeError, np.linalg.LinAlgError):
        return np.full(right.size, np.nan)


def _modest_duals(now: _Conditions, active: Flags, side: Floats, equation: Flags) -> Floats:
    """The duals that balance the gradient best with the fewest rows."""
    usable = active & (now.row_size > 0)
    rows = np.r_[np.flatnonzero(usable), np.flatnonzero(usable & equation)]
    signs = np.r_[side[usable], -side[usable & equation]] / now.row_size[rows]
    duals = np.zeros(active.size)
    if rows.size:
        with suppress(RuntimeError, ValueError):
            weights, _ = nnls((now.at.jacobian[rows] * now.size).T * signs, now.at.gradient * now.size)
            np.add.at(duals, rows, weights * signs)
    return duals


def _all_duals(program: Program, answer: Answer) -> Floats:
    if answer.bound_duals.size:
        return np.concatenate((answer.duals, answer.bound_duals))
    return np.zeros(program.limits[0].size)


def settle(program: Program, x: Floats, answer: Answer) -> Answer | None:
    """The point next to `answer` where the optimality conditions hold to PRECISION, if there is one."""
    lower, upper = program.limits
    equation, row_count = lower == upper, program.row_lower.size
    y, duals = np.clip(answer.y, program.lower, program.upper), _all_duals(program, answer)
    now = _Conditions(program, x, y, duals)
    above, below = now.at.rows - lower, upper - now.at.rows
    side = np.where(above <= below, 1.0, -1.0)  # the sign of a row's dual, if it is active
    active = equation | (np.minimum(above, below) <= np.maximum(now.strength, 1e-8) * now.row_size)
    if now.has_cancelling_duals and not program.is_large:
        duals = _modest_duals(now, active, side, equation)
        now = _Conditions(program, x, y, duals)
    least_error, idle = np.inf, 0
    for _ in range(_MOST_STEPS):
        at = now.at
        above, below = at.rows - lower, upper - at.rows
        broken = ~active & (np.minimum(above, below) < -PRECISION * now.reach)
        side = np.where(broken, np.where(above < 0, 1.0, -1.0), side)
        active = (active | broken) & (now.row_size > 0)
        miss = np.where(side > 0, -above, below)[active]
        noise = now.magnitude + 1e-4 * now.scale / now.size
        error = max(
            (np.abs(now.residual) / noise).max(initial=0.0),
            (np.abs(miss) / now.reach[active]).max(initial=0.0),
        )
        if not np.isfinite(error + at.objective[0]):
            return None
        if error <= PRECISION and not duals[~active].any():
            wrong = np.where(active & ~equation & (duals * side < 0), now.strength, 0.0)
            if wrong.max(initial=0.0) <= PRECISION:
                if program.violations(x, y).any():
                    return None
                duals = np.where(wrong > 0, 0.0, duals)
                return Answer(Reply.SOLVED, y, float(at.objective[0]), duals[:row_count], duals[row_count:])
            active[wrong.argmax()] = False
            miss = np.where(side > 0, -above, below)[active]
            least_error = np.inf
        idle = 0 if error < 0.9 * least_error else idle + 1
        least_error = min(least_error, error)
        if idle > _STEPS_WITHOUT_PROGRESS:
            return None
        duals = np.where(active, duals, 0.0)
        step, dual_step = now.solve(active, duals @ at.jacobian - at.gradient, miss)
        change = at.jacobian @ step
        room = np.where(active, np.inf, np.maximum(np.where(change < 0, above, below), 0) / np.abs(change))
        room[np.abs(change) <= PRECISION * now.reach] = np.inf
        share = min(1.0, room.min(initial=1.0))
        if share < 1:
            blocking = room.argmin()
            active, side[blocking] = active.copy(), -np.sign(change[blocking])
            duals[active] += share * dual_step
            active[blocking], least_error = True, np.inf
        else:
            duals[active] += dual_step
        y = np.clip(y + share * step, program.lower, program.upper)
        if share == 1:
            y = np.where(active[row_count:], np.where(side[row_count:] > 0, program.lower, program.upper), y)
        now = _Conditions(program, x, y, duals)
    return None


def confirm(program: Program, x: Floats, answer: Answer) -> Answer | None:
    """An answer from elsewhere, made fit to compete with an engine's at x."""
    if not answer.solved:
        return None
    if not program.integer.any():
        return settle(program, x, answer)
    if program.violations(x, answer.y).any():
        return None
    return Answer(Reply.SOLVED, answer.y, float(program.derivatives(x, answer.y).objective[0]))


def _binding(program: Program, now: _Conditions) -> Flags:
    lower, upper = program.limits
    return ((lower == upper) | (now.strength > 1e-7)) & (now.row_size > 0)


def may_tie(program: Program, x: Floats, answer: Answer) -> bool:
    """Whether the objective is flat in some direction that the binding constraints leave open."""
    now = _Conditions(program, x, answer.y, _all_duals(program, answer))
    binding = _binding(program, now)
    push = np.cos(1.0 + np.arange(answer.y.size) ** 2)  # at right angles to no direction in particular
    step, _ = now.solve(binding, push * now.scale / now.size, np.zeros(binding.sum()))
    return not np.all(np.abs(step) < 1e6 * now.size)


def tie_margin(program: Program, x: Floats, first: Answer, second: Answer) -> float:
    """The difference in objective that rounding, or a move of x by PRECISION, could explain."""
    one, other = (
        _Conditions(program, x, answer.y, _all_duals(program, answer)) for answer in (first, second)
    )
    from_x = _finite(np.abs(one.at.lagrangian_x - other.at.lagrangian_x)) @ np.abs(x)
    moved = np.minimum(np.abs(first.y - second.y), PRECISION * one.size)
    from_y = _finite(np.abs(one.at.gradient) + np.abs(other.at.gradient)) @ moved
    terms = abs(first.objective) + _finite(one.curvature + other.curvature) @ np.abs(first.y - second.y)
    return float(10 * PRECISION * from_x + from_y + 2e-15 * terms)


def pull_back(program: Program, x: Floats, answer: Answer, weights: Floats, dual_weights: Floats) -> Floats:
    """`weights @ dy/dx + dual_weights @ d(duals)/dx`, by implicit differentiation."""
    now = _Conditions(program, x, answer.y, _all_duals(program, answer))
    binding = _binding(program, now)
    products = np.zeros((len(weights), x.size))
    for i, (on_y, on_duals) in enumerate(zip(weights, dual_weights, strict=True)):
        on_rows = np.concatenate((on_duals, np.zeros(answer.y.size)))
        adjoint, dual_adjoint = now.solve(binding, on_y, -on_rows[binding])
        products[i] = dual_adjoint @ now.at.jacobian_x[binding] - adjoint @ now.at.hessian_x
    return products

"""Active-set refinement: Newton's method on a response's KKT conditions.

An interior-point response stops short of its bounds, and far short of the minimum of a flat objective.
The leader would gain from that error.
"""

from contextlib import suppress

import numpy as np
import scipy

from blsolvers.lower_level.feasibility import row_violations
from blsolvers.lower_level.kkt_system import KKTSystem
from blsolvers.problem import Flags, Floats, Program, Response, Termination
from blsolvers.problem.tolerances import PRECISION

_MOST_STEPS = 100
_STEPS_WITHOUT_PROGRESS = 8
_MOST_CHANGES = 15  # of the active set; a response that needs more was not next to an optimum


def refine(
    program: Program, x: Floats, response: Response, *, keep_duals: bool = False, steps: int = _MOST_STEPS
) -> Response | None:
    """The point next to `response` where the optimality conditions hold to PRECISION, if there is one.

    Needlessly large duals are made small; with `keep_duals`, only if they would drown the gradient.
    """
    newton = _ActiveSetNewton(program, x, response, keep_duals, inset=0.0)
    if (refined := _iterate(program, newton, steps)) is not None or np.isfinite(newton.errors()[0]):
        return refined
    # A logarithm or a root has no slope on its bound, so try just inside.
    return _iterate(program, _ActiveSetNewton(program, x, response, keep_duals, inset=0.1 * PRECISION), steps)


def _iterate(program: Program, newton: "_ActiveSetNewton", steps: int) -> Response | None:
    """Once the conditions hold for the problem as a whole, it goes on for the sake of any flat variable."""
    refined, least_error, idle, changes = None, np.inf, 0, 0
    for _ in range(steps):
        newton.activate_broken_rows()
        error, flat_error = newton.errors()
        if not np.isfinite(error):
            break
        idle = 0 if error < 0.9 * least_error else idle + 1
        least_error = min(least_error, error)
        # Rows that nearly coincide cannot all be met, and the duals' signs then tell which must go.
        is_at_rest = error <= PRECISION or idle > 1
        has_changed = is_at_rest and (newton.leave_false_apex() or newton.release_rows())
        if error <= PRECISION and not has_changed:
            latest = newton.response()
            if latest is None or (refined is not None and program.distance(latest.y, refined.y) > 0.05):
                break
            refined = latest
            if flat_error <= PRECISION:
                break
        elif refined is not None or idle > _STEPS_WITHOUT_PROGRESS or changes > _MOST_CHANGES:
            break
        if newton.step(is_finishing=refined is not None) or has_changed:
            least_error, changes = np.inf, changes + 1
    return refined


class _ActiveSetNewton:
    def __init__(
        self, program: Program, x: Floats, response: Response, keep_duals: bool, inset: float
    ) -> None:
        self._program, self._x, self._steps = program, x, 0
        self._equation = np.equal(*program.limits)
        margin = inset * program.sizes(response.y) * (program.lower < program.upper)
        self._lower, self._upper = program.lower + margin, program.upper - margin
        pairs = ((program.row_lower, self._lower), (program.row_upper, self._upper))
        self._limits = [np.concatenate(pair) for pair in pairs]
        self._move_to(np.clip(response.y, self._lower, self._upper), program.all_duals(response))
        now = self._now
        self._side = np.where(self._above <= self._below, 1.0, -1.0)  # the sign of an active row's dual
        slack = np.minimum(self._above, self._below)
        self._active = self._equation | (slack <= np.maximum(now.strength, 1e-8) * now.row_size)
        if now.has_cancelling_duals(1e5 if keep_duals else 100) and not program.is_large:
            self._move_to(self._y, _modest_duals(now, self._active, self._side, self._equation))
            self._active &= self._equation | (self._duals != 0) | (slack <= 0)

    def _move_to(self, y: Floats, duals: Floats) -> None:
        self._y, self._duals, self._now = y, duals, KKTSystem(self._program, self._x, y, duals)
        lower, upper = self._limits
        self._above, self._below = self._now.at.rows - lower, upper - self._now.at.rows

    def _misses(self) -> Floats:
        return np.where(self._side > 0, -self._above, self._below)[self._active]

    def _wrongness(self) -> Floats:
        is_wrong = self._active & ~self._equation & (self._duals * self._side < 0)
        return np.where(is_wrong, self._now.strength, 0.0)

    def activate_broken_rows(self) -> None:
        broken = ~self._active & (np.minimum(self._above, self._below) < -PRECISION * self._now.reach)
        self._side = np.where(broken, np.where(self._above < 0, 1.0, -1.0), self._side)
        self._active = (self._active | broken) & (self._now.row_size > 0)

    def errors(self) -> tuple[float, float]:
        """Relative to the whole problem; and with each curved variable held to its own scale."""
        now, residual = self._now, np.abs(self._now.residual)
        error = (residual / (now.magnitude + 1e-4 * now.scale / now.size)).max(initial=0.0)
        error = max(error, (np.abs(self._misses()) / now.reach[self._active]).max(initial=0.0))
        if self._duals[~self._active].any():
            error = max(error, 2 * PRECISION)
        error += 0 * now.at.objective[0]  # NaN if that is
        return error, max(error, (residual / now.magnitude)[now.curvature > 0].max(initial=0.0))

    def leave_false_apex(self) -> bool:
        """Turn a norm at 0 to where its entries are pulled and free it, if they pull harder than it costs."""
        y, duals, count = self._y.copy(), self._duals.copy(), self._program.row_lower.size
        for norm in self._program.norms:
            pull, bound = duals[norm.rows], count + norm.top
            strength = float(np.linalg.norm(pull))
            cost = abs(duals[bound] - pull @ y[norm.directions])
            if self._active[bound] and strength > (1 + 1e2 * PRECISION) * cost:
                y[norm.directions], duals[bound] = -pull / strength, 0.0
                self._active[[bound, norm.rows.stop]], self._side[norm.rows.stop] = (False, True), -1.0
        if has_turned := not np.array_equal(duals, self._duals) or not np.array_equal(y, self._y):
            self._move_to(y, duals)
        return has_turned

    def release_rows(self) -> bool:
        """Drop the row whose dual most clearly has the wrong sign, or all such rows if each is slight."""
        now, wrongness = self._now, self._wrongness()
        if wrongness.any():  # beside a steep variable, what is slight overall may decide a gentle one
            felt = abs(now.at.jacobian) @ (1 / (now.magnitude + 1e-2 * now.scale / now.size))
            wrongness = np.where(wrongness > 0, np.maximum(wrongness, np.abs(self._duals) * felt), 0.0)
        worst = wrongness.max(initial=0.0)
        self._active &= (wrongness <= PRECISION) | ((wrongness < worst) & (worst > 1e-5))
        return bool(worst > PRECISION)

    def response(self) -> Response | None:
        if row_violations(self._program, self._x, self._y).any():
            return None
        duals, count = np.where(self._wrongness() > 0, 0.0, self._duals), self._program.row_lower.size
        objective = float(self._now.at.objective[0])
        return Response(Termination.SOLVED, self._y, objective, duals[:count], duals[count:])

    def step(self, is_finishing: bool) -> bool:
        """Tells whether a row stopped the step short, and so became active."""
        program, now, active = self._program, self._now, self._active
        duals = np.where(active, self._duals, 0.0)
        self._steps += 1
        least, give = 1e-60 if is_finishing else 1e-8, 1e-9 if self._steps < 8 else 1e-13
        imbalance = duals @ now.at.normals - now.at.gradient
        step, dual_step = now.solve(active, imbalance, self._misses(), least, give)
        change = now.at.jacobian @ step
        room = np.maximum(np.where(change < 0, self._above, self._below), 0) / np.abs(change)
        room[active | (np.abs(change) <= PRECISION * now.reach)] = np.inf
        share = room.min(initial=1.0)
        duals[active] += share * dual_step
        y = np.clip(self._y + share * step, self._lower, self._upper)
        if share < 1:
            blocking = room.argmin()
            active[blocking], self._side[blocking] = True, -np.sign(change[blocking])
        else:
            of_bounds = slice(program.row_lower.size, None)
            y = np.where(active[of_bounds], np.where(self._side[of_bounds] > 0, self._lower, self._upper), y)
        self._move_to(y, duals)
        return bool(share < 1)


def _modest_duals(now: KKTSystem, active: Flags, side: Floats, equation: Flags) -> Floats:
    """The duals that balance the gradient best with the fewest rows."""
    usable = active & (now.row_size > 0)
    rows = np.r_[np.flatnonzero(usable), np.flatnonzero(usable & equation)]
    signs = np.r_[side[usable], -side[usable & equation]] / now.row_size[rows]
    duals = np.zeros(active.size)
    if rows.size:
        with suppress(RuntimeError, ValueError):
            normals = (now.at.normals[rows] * now.size).T * signs
            weights, _ = scipy.optimize.nnls(normals, now.at.gradient * now.size)
            np.add.at(duals, rows, weights * signs)
    return duals

"""A follower's response, extended to a function of the leader's variables.

Any function gives a valid cut. A fixed response is of no use where a row that it rests on moves, so this one
follows those rows: exactly where a row is linear in some variable, and otherwise along its tangent, from a
little inside. An equation cannot be followed so, and keeps an unknown that is shown to exist
(Djelassi, Glass and Mitsos, 2019).
"""

from dataclasses import dataclass

import casadi as ca
import numpy as np
from scipy import linalg

from blsolvers.problem import Budget, Floats, Ints, Program, finite
from blsolvers.problem.arrays import Flags
from blsolvers.problem.program import is_linear
from blsolvers.problem.tolerances import EQUALITY, FEASIBILITY

_ACTIVE = 1e-8  # of a row's unit
_LEAST_PIVOT = 1e-6  # likewise
_GIVEN_UP = 0.1  # of the gain, for a point inside the curved rows
_LONGEST_STEP = 0.1  # towards it, in the variables' sizes
_NEWTON_STEPS, _HALVINGS = 8, 12


@dataclass(frozen=True, eq=False)
class Policy:
    """Its function is (x, unknowns) -> (objective, excesses, equations).

    Where the equations are 0 and no excess is positive, the follower has a response with this objective.
    The excesses are in their rows' units, and the equations' Jacobian in the unknowns is near the identity.
    """

    function: ca.Function
    x: Floats  # where it was met
    unknowns: Floats  # there


def policy_through(
    program: Program, x: Floats, y: Floats, members: Flags, gain: float, budget: Budget
) -> Policy | None:
    """Only `members` move. `gain` is the follower's at x, of which a little may be given up."""
    follower = _Following(program, x, y, members)
    for i in budget.timed(follower.active):
        follower.eliminate(i)
    return follower.policy(gain)


def _row_units(program: Program, x: Floats, y: Floats) -> Floats:
    """What the follower's variables can change a row by. A big-M beside an integer sets no unit."""
    size, slopes = program.sizes(y), np.zeros(1)
    for point in (y, *program.beside(y)):
        jacobian = program.derivatives(x, point).jacobian
        slopes = np.maximum(slopes, finite(np.abs(jacobian.toarray() if program.is_large else jacobian)))
    continuous = np.max(slopes * size * ~program.integer, axis=1, initial=0.0)
    whole = np.min(np.where(slopes * program.integer > 0, slopes, np.inf), axis=1, initial=np.inf)
    return np.where(continuous > 0, continuous, np.where(np.isfinite(whole), whole, 1.0))


class _Following:
    def __init__(self, program: Program, x: Floats, y: Floats, members: Flags) -> None:
        self._program, self._x, self._y, self._sizes = program, x, y, program.sizes(y)
        self._x_symbol, self._y_symbol, _, self._g = program.symbols
        self._units, (lower, upper) = _row_units(program, x, y), program.limits
        self._is_free = members & ~program.integer & (program.lower < program.upper)
        self._is_inside = ~program.is_on_bound(y)
        self._response = self._held(self._y_symbol, ~self._is_free)
        own = self._y_symbol[np.flatnonzero(members).tolist(), 0]
        felt = ca.which_depends(ca.vertcat(self._g, self._y_symbol), own, 1, True)
        self._is_open = np.array(felt, dtype=bool)  # the rows, and then the bounds, that may yet be broken
        rows = program.derivatives(x, y).rows
        self._limit = np.where(rows - lower < upper - rows, lower, upper)
        self._side = np.where(self._limit == upper, 1.0, -1.0)
        self._is_equation = lower == upper
        is_active = self._is_open & (
            self._is_equation | (np.abs(rows - self._limit) <= _ACTIVE * self._units)
        )
        active = np.flatnonzero(is_active[: program.row_lower.size]).tolist()
        self.active: list[int] = sorted(active, key=lambda i: not self._is_equation[i])

    def _held(self, expression: ca.SX, which: Flags) -> ca.SX:
        places = np.flatnonzero(which).tolist()
        return ca.substitute(expression, self._y_symbol[places, 0], ca.SX(ca.DM(self._y)[places, 0]))

    def _value(self, expression: ca.SX) -> Floats:
        function = ca.Function("value", [self._x_symbol, self._y_symbol], [ca.densify(expression)])
        return function(self._x, self._y).full()

    def _misses(self, rows: list[int], response: ca.SX) -> ca.SX:
        bodies = ca.substitute(self._g[rows, 0], self._y_symbol, response)
        return (bodies - self._limit[rows]) * (self._side / self._units)[rows] if rows else ca.SX(0, 1)

    def eliminate(self, i: int) -> None:
        """Solves row i for a variable in which it is linear, if there is one."""
        miss, y = self._misses([i], self._response), self._y_symbol
        slopes = ca.densify(ca.gradient(miss, y))
        pivots = finite(np.abs(self._value(slopes).ravel())) * self._sizes
        is_usable = self._is_free & (self._is_inside | self._is_equation[i]) & (pivots > _LEAST_PIVOT)
        linear = [j for j in np.flatnonzero(is_usable).tolist() if not ca.depends_on(slopes[j], y[j])]
        # One on its bound could follow in only one direction.
        if (is_usable & self._is_inside).any():
            linear = [j for j in linear if self._is_inside[j]]
        if linear:
            j = max(linear, key=lambda j: (slopes[j].is_constant(), pivots[j]))
            solved = -ca.substitute(miss, y[j], ca.SX(0)) / slopes[j]
            self._response = ca.substitute(self._response, y[j], solved)
            self._is_free[j] = self._is_open[i] = False

    def policy(self, gain: float) -> Policy | None:
        x, y = self._x_symbol, self._y_symbol
        left = [i for i in self.active if self._is_open[i]]
        misses = self._misses(left, self._response)
        if not ca.depends_on(self._held(misses, self._is_free), x):
            return self._finished(self._held(self._response, self._is_free), ca.SX(0, 1), [])
        scale = self._sizes * self._is_free * self._is_inside
        by_y, by_x = (
            finite(self._value(ca.jacobian(misses, y))) * scale,
            finite(self._value(ca.jacobian(misses, x))),
        )
        is_equation = self._is_equation[left]
        equations = np.flatnonzero(is_equation)[_independent_rows(by_y[is_equation])]
        unknowns, inverse = ca.SX.sym("unknowns", equations.size), _inverse(by_y)
        along = ca.SX(ca.DM(self._y)) - _sparse(scale[:, None] * (inverse @ by_x)) @ (x - self._x)
        along += _sparse(scale[:, None] * _inverse(by_y[equations])) @ unknowns
        inward = -inverse @ ~is_equation
        cost = self._program.function(x, self._response)[0]
        loss = finite(self._value(ca.gradient(cost, y)).ravel()) * scale @ inward
        step = _LONGEST_STEP / np.abs(inward).max(initial=_LEAST_PIVOT)
        step = min(step, _GIVEN_UP * gain / loss) if loss > 0 else step
        worst = self._program.objective(self._x, self._y) + 3 * _GIVEN_UP * gain
        for length in [*(step / 2.0 ** np.arange(_HALVINGS * inward.any())), 0.0]:
            response = ca.substitute(self._response, y, along + length * scale * inward)
            policy = self._finished(response, unknowns, [left[k] for k in equations])
            if policy is not None and (
                not length or float(policy.function(self._x, policy.unknowns)[0]) < worst
            ):
                return policy
        return None

    def _finished(self, response: ca.SX, unknowns: ca.SX, equations: list[int]) -> Policy | None:
        """None unless it is feasible where it was met."""
        x, (lower, upper), is_open = self._x_symbol, self._program.limits, self._is_open.copy()
        is_open[equations] = False
        f, g = self._program.function(x, response)
        rows, excesses = ca.vertsplit(ca.vertcat(g, response)), [ca.SX(0, 1)]
        for i in np.flatnonzero(is_open).tolist():
            sides = ((sign, end[i]) for sign, end in ((-1, lower), (1, upper)) if np.isfinite(end[i]))
            excesses += [sign * (rows[i] - end) / self._units[i] for sign, end in sides]
        excess, misses = ca.vertcat(*excesses), self._misses(equations, response)
        both = ca.vertcat(x, unknowns)
        outputs = [excess, misses, ca.jacobian(excess, both), ca.jacobian(misses, unknowns)]
        evaluate, point = (
            ca.Function("policy", [x, unknowns], [*map(ca.densify, outputs)]),
            np.zeros(len(equations)),
        )
        for _ in range(_NEWTON_STEPS if equations else 1):
            values, residuals, slopes, jacobian = (one.full() for one in evaluate(self._x, point))
            point = point - _inverse(finite(jacobian)) @ residuals.ravel()
        if not ((values <= 10 * _ACTIVE).all() and (np.abs(residuals) <= FEASIBILITY).all()):
            return None
        # A row that repeats others holds everywhere, but for rounding.
        is_still = np.abs(slopes) @ np.maximum(np.abs(np.r_[self._x, point]), 1.0) <= EQUALITY
        moving = [k for k, still in enumerate(is_still) if not (still and is_linear(excess[k], both))]
        kept = [ca.densify(one) for one in (f, excess[moving, 0], misses)]
        return Policy(ca.Function("policy", [x, unknowns], kept), self._x, point)


def _inverse(matrix: Floats) -> Floats:
    """Directions in which the rows barely change are left out."""
    return linalg.pinv(matrix, atol=_LEAST_PIVOT) if matrix.size else matrix.T


def _independent_rows(matrix: Floats) -> Ints:
    if not matrix.size:
        return np.empty(0, dtype=int)
    triangle, order = linalg.qr(matrix.T, mode="r", pivoting=True)
    return order[: np.count_nonzero(np.abs(np.diagonal(triangle)) > _LEAST_PIVOT)]


def _sparse(matrix: Floats) -> ca.DM:
    """Without what rounding leaves of zeros."""
    kept = np.where(np.abs(matrix) > 1e-6 * np.abs(matrix).max(axis=0, initial=0.0), matrix, 0.0)
    return ca.sparsify(ca.DM(kept)) if matrix.size else ca.DM(*matrix.shape)

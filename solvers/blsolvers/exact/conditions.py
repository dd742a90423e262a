"""The leader's problem for SCIP, with each follower replaced by its optimality conditions.

A convex, smooth follower with linear rows is optimal exactly where these hold, so nothing is lost or gained.
"""

import math

import casadi as ca
import numpy as np

from blsolvers.arrays import Flags, Floats
from blsolvers.backends.polynomial import Polynomial, constant
from blsolvers.backends.scip import Findings
from blsolvers.backends.scip_algebra import Algebra
from blsolvers.engines.protocol import Answer, Reply
from blsolvers.exact.units import FollowerUnits, Units
from blsolvers.meter import Meter
from blsolvers.problem import Problem, SmoothLeader
from blsolvers.program import Program
from blsolvers.single_level import Point

GAP = 1e-6  # between the objective and the bound, relative
_FLOOR = 1e6  # below the reference point, in units of the objective


class Conditions:
    """`sharpness` magnifies the followers' objectives, which leaves a flat one less room to stray."""

    def __init__(
        self,
        problem: Problem,
        leader: SmoothLeader,
        programs: list[Program],
        units: Units,
        sharpness: float,
        meter: Meter,
    ) -> None:
        self._algebra = algebra = Algebra(meter)
        self.formulation = algebra.formulation
        self._problem = problem
        self._x = self._variables(problem.lower, problem.upper, units.x, problem.integer)
        self._followers: list[tuple[Program, list[Polynomial], list[Polynomial]]] = []
        shown: list[Polynomial] = []
        for follower, program, own in zip(problem.followers, programs, units.followers, strict=True):
            y = self._variables(program.lower, program.upper, own.y, program.integer)
            duals = self._make_optimal(program, y, own, sharpness)
            self._followers.append((program, y, duals))
            shown += y + duals[: follower.shown_duals]
        (objective,), rows = algebra.apply(leader.function, self._x, shown)
        for lower, row, upper, unit in zip(leader.row_lower, rows, leader.row_upper, units.rows, strict=True):
            algebra.require(lower / unit, row / unit, upper / unit)
        self._minimise(objective, units)

    @property
    def is_faithful(self) -> bool:
        return self._algebra.is_faithful

    def bound(self, found: Findings) -> float:
        """What SCIP has proved of the leader's objective."""
        is_telling = 0.99 * self._floor < found.bound < math.inf
        return self._origin + self._unit * found.bound if is_telling else -math.inf

    def has_reached_floor(self, found: Findings) -> bool:
        return any(
            Polynomial(self.formulation.objective).at(one) <= 0.99 * self._floor for one in found.points
        )

    def point(self, solution: list[float]) -> Point:
        def values(polynomials: list[Polynomial]) -> Floats:
            return np.array([part.at(solution) for part in polynomials], dtype=float)

        problem, x = self._problem, values(self._x)
        x = np.clip(np.where(problem.integer, np.round(x), x), problem.lower, problem.upper) + 0.0
        answers = []
        for program, y, duals in self._followers:
            chosen = np.clip(values(y), program.lower, program.upper)
            objective = float(program.derivatives(x, chosen).objective[0])
            of_rows, of_bounds = np.split(values(duals), [program.row_lower.size])
            answers.append(Answer(Reply.SOLVED, chosen, objective, of_rows, of_bounds))
        return Point(x, tuple(answers))

    def _minimise(self, objective: Polynomial, units: Units) -> None:
        """SCIP minimises the larger of the objective and a distant floor, which cuts off no point.

        With SOS1 rows and a relaxation that is unbounded, it can call a poor point optimal.
        """
        self._origin = objective.constant if units.origin is None else units.origin
        size = min(max(abs(self._origin), 1.0), units.objective)  # that the gap is measured against
        self._unit = max(size, 1e-3 * units.objective)
        self._floor = -_FLOOR * units.objective / self._unit
        self._algebra.minimise((objective - self._origin) / self._unit, self._floor)
        self.gap = 0.1 * GAP * size / self._unit  # in SCIP's units, where the reference point is at 0

    def _variables(self, lower: Floats, upper: Floats, units: Floats, integer: Flags) -> list[Polynomial]:
        return [
            self._algebra.variable(low / unit, high / unit, whole) * unit
            for low, high, unit, whole in zip(lower, upper, units, integer, strict=True)
        ]

    def _make_optimal(
        self, program: Program, y: list[Polynomial], units: FollowerUnits, sharpness: float
    ) -> list[Polynomial]:
        """Returns the shadow prices of the rows, and then of the bounds."""
        algebra, (x_symbol, y_symbol, f, g) = self._algebra, program.symbols
        rows = ca.vertcat(g, y_symbol)
        (bodies,) = algebra.apply(ca.Function("rows", [x_symbol, y_symbol], [ca.densify(rows)]), self._x, y)
        is_constant = np.r_[program.constant_rows, np.zeros(len(y), dtype=bool)]
        duals = []
        for i, (lower, upper, unit) in enumerate(zip(*program.limits, units.rows, strict=True)):
            row = (lower / unit, bodies[i] / unit, upper / unit)
            if is_constant[i]:
                algebra.require(*row)
            dual = constant(0) if is_constant[i] else self._multiplier(*row)
            duals.append(dual * (units.duals[i] / sharpness))
        symbols = ca.SX.sym("duals", len(duals))
        slope = ca.densify(ca.gradient(f - ca.dot(symbols, rows), y_symbol))
        stationarity = ca.Function("stationarity", [x_symbol, y_symbol, symbols], [slope])
        for residual, unit in zip(
            *algebra.apply(stationarity, self._x, y, duals), units.gradient, strict=True
        ):
            algebra.require(0.0, residual * float(sharpness / unit), 0.0)
        return duals

    def _multiplier(self, lower: float, body: Polynomial, upper: float) -> Polynomial:
        """Keeps the row within its limits. Each side's multiplier and slack may not both be positive."""
        algebra = self._algebra
        if lower == upper:
            algebra.require(lower, body, upper)
            return algebra.variable()
        total = constant(0)
        for sign, limit in ((1.0, lower), (-1.0, upper)):
            if math.isfinite(limit):
                multiplier, slack = algebra.variable(0.0), algebra.variable(0.0)
                algebra.require(limit, body - slack * sign, limit)
                algebra.exclude(multiplier, slack)
                total = total + multiplier * sign
        return total

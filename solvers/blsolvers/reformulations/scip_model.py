"""The leader's problem for SCIP, with each follower replaced by conditions that its best responses meet.

A convex, smooth follower with linear rows is optimal exactly where these hold. For others, it is relaxed.
"""

import math
from dataclasses import replace

import casadi as ca
import numpy as np

from blsolvers.backends.polynomial import Polynomial
from blsolvers.backends.scip import Findings
from blsolvers.backends.scip_algebra import Algebra
from blsolvers.problem import Budget, Flags, Floats, Outcome, Problem, Program, Property
from blsolvers.problem.arrays import rounded
from blsolvers.problem.bounds import NO_BOUND, DualBound
from blsolvers.problem.kinks import Kinks
from blsolvers.problem.tolerances import GAP
from blsolvers.reformulations.kkt_scip import write_kkt, write_rows
from blsolvers.reformulations.qualification import most_duals
from blsolvers.reformulations.reformulation import Proposal, Reformulation
from blsolvers.reformulations.scip_units import Units, measure

_FLOOR = 1e6  # below the reference point, in units of the objective


class ScipModel(Reformulation):
    """It is scaled around the incumbent, so each tree has its own."""

    needs = (Property.ALGEBRAIC_FOLLOWERS, Property.ALGEBRAIC_LEADER)

    def __init__(
        self, problem: Problem, best: Outcome | None, sharpness: float, has_conditions: bool, budget: Budget
    ) -> None:
        super().__init__(problem)
        kinks = kinks_of(self.problem)
        self._programs = [one.program for one in kinks]
        self.units = units = measure(problem, self._programs, best)
        self.algebra = algebra = Algebra(budget)
        problem, leader = self.problem, self.problem.smooth_leader
        self.x = self._variables(problem.lower, problem.upper, units.x, problem.integer)
        pairs = zip(self._programs, units.followers, strict=True)
        self.ys = [self._variables(one.lower, one.upper, own.y, one.integer) for one, own in pairs]
        self._duals, shown = list[list[Polynomial]](), list[Polynomial]()
        limits = _dual_limits(problem, budget)
        for follower, one, most, own, y in zip(
            problem.followers, kinks, limits, units.followers, self.ys, strict=True
        ):
            if has_conditions or follower.shown_duals or has_exact_conditions(one.program):
                self._duals.append(write_kkt(one, algebra, self.x, y, own, sharpness, most))
            else:
                self._duals.append(write_rows(one.program, algebra, self.x, y, own, sharpness))
            shown += y + self._duals[-1][: follower.shown_duals]
        (objective,), rows = algebra.apply(leader.function, self.x, shown)
        for lower, row, upper, unit in zip(leader.row_lower, rows, leader.row_upper, units.rows, strict=True):
            algebra.require(lower / unit, row / unit, upper / unit)
        self._minimise(objective, units)

    def bound(self, found: float) -> DualBound:
        """What SCIP's bound proves of the leader's objective."""
        is_telling = 0.99 * self._floor < found < math.inf and self.algebra.is_faithful
        return self.units.bound(self._origin + self.unit * found) if is_telling else NO_BOUND

    def has_reached_floor(self, found: Findings) -> bool:
        objective = Polynomial(self.algebra.formulation.objective)
        return any(objective.at(point) <= 0.99 * self._floor for point in found.points)

    def postsolve(self, solution: list[float]) -> Proposal:
        def values(polynomials: list[Polynomial]) -> Floats:
            return np.array([part.at(solution) for part in polynomials], dtype=float)

        problem, x = self.problem, values(self.x)
        x = rounded(x, problem.integer, problem.lower, problem.upper)
        responses = []
        for program, y, duals in zip(self._programs, self.ys, self._duals, strict=True):
            chosen = rounded(values(y), program.integer, program.lower, program.upper)
            of_rows, of_bounds = np.split(values(duals), [program.row_lower.size])
            responses.append(replace(program.response_at(x, chosen), duals=of_rows, bound_duals=of_bounds))
        return Proposal(x, tuple(responses))

    def _minimise(self, objective: Polynomial, units: Units) -> None:
        """SCIP minimises the larger of the objective and a distant floor, which cuts off no point.

        With SOS1 rows and a relaxation that is unbounded, it can call a poor point optimal.
        """
        self._origin = objective.constant if units.origin is None else units.origin
        size = min(max(abs(self._origin), 1.0), units.objective)  # that the gap is measured against
        self.unit = max(size, 1e-3 * units.objective)
        self._floor = -_FLOOR * units.objective / self.unit
        self.algebra.minimise((objective - self._origin) / self.unit, self._floor)
        self.tolerance = GAP * size / self.unit  # in SCIP's units, where the reference point is at 0

    def _variables(self, lower: Floats, upper: Floats, units: Floats, integer: Flags) -> list[Polynomial]:
        return [
            self.algebra.variable(low / unit, high / unit, whole) * unit
            for low, high, unit, whole in zip(lower, upper, units, integer, strict=True)
        ]


def has_exact_conditions(program: Program) -> bool:
    return not program.has_local_optima and bool(program.linear_rows.all())


def _dual_limits(problem: Problem, budget: Budget) -> list[Floats | None]:
    """By follower, as `most_duals`. Where the leader uses duals, only responses that have them count."""

    def limits(kinks: Kinks, is_priced: bool) -> Floats | None:
        most = None if len(kinks) else most_duals(kinks.program, (problem.lower, problem.upper), budget)
        return np.full(kinks.program.row_lower.size, np.inf) if most is None and is_priced else most

    if ScipModel not in problem.derived:
        each = zip(kinks_of(problem), problem.followers, strict=True)
        problem.derived[ScipModel] = [limits(kinks, bool(follower.shown_duals)) for kinks, follower in each]
    return problem.derived[ScipModel]


def kinks_of(problem: Problem) -> list[Kinks]:
    """Each has its follower's programme as SCIP gets it."""
    if Kinks not in problem.derived:
        each = zip(problem.followers, problem.programs, strict=True)
        programs = (program if one.shown_duals else reduce_even_power(program) for one, program in each)
        problem.derived[Kinks] = [Kinks.of(program, (problem.lower, problem.upper)) for program in programs]
    return problem.derived[Kinks]


def reduce_even_power(program: Program) -> Program:
    """The same follower with other duals, if its whole objective is a high even power. Otherwise itself."""
    x, y, f, g = program.symbols
    while f.is_op(ca.OP_TWICE) or f.is_op(ca.OP_MUL) or f.is_op(ca.OP_DIV):
        if f.is_op(ca.OP_TWICE) or _is_positive(f.dep(1)):
            f = f.dep(0)
        elif f.is_op(ca.OP_MUL) and _is_positive(f.dep(0)):
            f = f.dep(1)
        else:
            break
    base, power = _as_power(f)
    if power <= 2 or power % 2:
        return program
    return program.changed(source=ca.Function("follower", [x, y], [base**2, g]))


def _is_positive(node: ca.SX) -> bool:
    return node.is_constant() and float(node) > 0


def _as_power(node: ca.SX) -> tuple[ca.SX, int]:
    """CasADi writes whole powers as squares and products."""
    if node.is_op(ca.OP_SQ):
        base, power = _as_power(node.dep(0))
        return base, 2 * power
    if node.is_op(ca.OP_MUL):
        for base, rest in ((node.dep(0), node.dep(1)), (node.dep(1), node.dep(0))):
            if rest.is_op(ca.OP_SQ) and ca.is_equal((inner := _as_power(rest))[0], base):
                return base, inner[1] + 1
    return node, 1

"""The multipliers at a witness, or at a point that has none the best there are, and their residuals."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from blmodels.certify.certificate import Residual
from blmodels.certify.kkt import KKTRows
from blmodels.certify.problem import FollowerProblem
from blsolvers.backends.highs import Milp
from blsolvers.backends.milp import solve_milp
from blsolvers.lower_level.restoration import nearby_point
from blsolvers.problem import Bounds, Floats, finite
from blsolvers.problem.rows import Box


@dataclass(frozen=True, eq=False)
class Multipliers:
    conditions: KKTRows
    unknowns: Floats
    hold: bool

    def put_into(self, values: Floats) -> Floats:
        """The values of all variables in play, with this follower's changed."""
        values, places = values.copy(), self.conditions.places
        values[places] = self.unknowns[: places.size]
        return values

    @property
    def imbalance(self) -> Floats:
        return self.conditions.lagrangian.imbalance(*self.conditions.split(self.unknowns))[0]

    @property
    def row_duals(self) -> Floats:
        """The duals of the user's rows, in the user's own sense."""
        return finite(self._duals[: len(self.conditions.problem.level.rows)])

    def by_name(self) -> dict[str, float]:
        """A bound is listed only if it has one."""
        count, named = len(self.conditions.problem.level.rows), dict[str, float]()
        for i, name in self._names.items():
            if np.isfinite(dual := float(self._duals[i])) and (dual or i < count):
                named[name] = named.get(name, 0.0) + dual
        return named

    @cached_property
    def _duals(self) -> Floats:
        """NaN at the apex of a cone that is written with squares."""
        point, duals = self.conditions.split(self.unknowns)
        divisors = self.conditions.lagrangian.divisors(point)
        return np.where(duals == 0, 0.0, duals / np.where(divisors == 0, np.nan, divisors))

    @cached_property
    def _names(self) -> dict[int, str]:
        """The names of the user's rows and bounds, by their places."""
        problem, (point, duals) = self.conditions.problem, self.conditions.split(self.unknowns)
        least, most, _ = self.conditions.lagrangian.slacks(point)
        is_lower = np.where(least == most, duals >= 0, -least <= most).tolist()
        bounds = (problem.point.bounds[j] for j in problem.places[: problem.own])
        rows = [*enumerate(problem.level.rows), *enumerate(bounds, len(problem.form.rows))]
        return {i: problem.point.row_name(row, is_lower[i]) for i, row in rows}

    @cached_property
    def residuals(self) -> list[Residual]:
        """Where the conditions fail, only what no move within the tolerance could mend is blamed."""
        conditions, problem, lagrangian = self.conditions, self.conditions.problem, self.conditions.lagrangian
        point, duals = conditions.split(self.unknowns)
        (imbalance, allowed), (least, most, near) = (
            lagrangian.imbalance(point, duals),
            lagrangian.slacks(point),
        )
        slack = np.maximum(np.minimum(-least, most), 0.0)
        if not self.hold:
            allowed, near = _mendable(conditions, point, duals), np.maximum(near, slack)
        residuals = [
            Residual(problem.point.name(variable), "stationarity", float(abs(off)), float(most_off))
            for variable, off, most_off in zip(problem.level.variables, imbalance, allowed, strict=False)
        ]
        # A multiplier is as good as 0 while it moves no variable's balance by more than is allowed.
        pull = (abs(lagrangian.derivatives(point).jacobian) / np.maximum(allowed, 1e-300)).max(axis=1)
        negligible = np.fmax(1 / pull.toarray().ravel(), 0.0).tolist()
        wrong, sizes = np.abs(duals - conditions.dual_box.clip(duals)).tolist(), np.abs(duals)
        products, rounding = (sizes * slack).tolist(), (sizes * near).tolist()
        for i, name in self._names.items():
            if least[i] < most[i] and slack[i] < np.inf:
                residuals.append(Residual(name, "dual sign", wrong[i], negligible[i]))
                residuals.append(Residual(name, "complementarity", products[i], rounding[i]))
        return residuals


def given_duals(problem: FollowerProblem, values: Floats) -> Floats | None:
    """The model's duals and prices, by row. A range with two rows has one dual: the tighter row's."""
    given = {id(constraint): dual for constraint, dual in problem.given.items()}
    given |= {id(constraint): price.value for price, constraint in problem.prices.items()}
    least, most, _ = problem.rows.misses(values[problem.places])
    duals, count = np.zeros(least.size), len(given)
    for i in np.argsort(np.minimum(-least, most), kind="stable").tolist():
        duals[i] = given.pop(id(problem.level.rows[i].owner), None) or 0.0
    return duals if len(given) < count else None


def stationary_near(
    problem: FollowerProblem, values: Floats, box: Box, duals: Floats | None
) -> Multipliers | None:
    """A point of the box where the optimality conditions hold. The leader's values stay as they are."""
    problem.point.budget.seconds_left()
    box = box.holding(problem.places[problem.own :], values)
    for start in box.starts(values, problem.places):
        for first in [None] if duals is None else [duals, None]:
            for bold in (True, False) if problem.form.has_cones else (False,):
                conditions = KKTRows(problem, start, box, first, bold)
                unknowns, hold = nearby_point(
                    conditions, conditions.start, conditions.box, problem.point.budget
                )
                if hold:
                    return Multipliers(conditions, unknowns, hold)
    return None


def nearest_fit(problem: FollowerProblem, values: Floats, box: Box) -> Multipliers | None:
    """For telling why the conditions fail. None if they are not even defined."""
    conditions, tolerance = KKTRows(problem, values, box, None, bold=True), problem.point.tolerance
    (point, duals), signs = conditions.split(conditions.start), conditions.dual_box
    gradient, _, jacobian, _ = conditions.lagrangian.derivatives(point)
    rows = np.flatnonzero(signs.lower < signs.upper)
    if not (np.isfinite(gradient).all() and np.isfinite(jacobian[rows].data).all()):
        return None
    unit = _mendable(conditions, point, 0 * duals) / tolerance
    unit = np.maximum(unit, 1e-6 * unit.max()) if unit.any() else unit + 1
    identity, zeros, free = sparse.eye_array(unit.size), np.zeros(2 * unit.size), np.full(rows.size, np.inf)
    fits = []
    # A multiplier of the wrong sign says which constraint the follower would rather leave.
    for least, most in ((signs.lower[rows], signs.upper[rows]), (-free, free)):
        elastic = Milp.linear(
            np.r_[np.zeros(rows.size), np.tile(1 / unit, 2)],
            sparse.hstack([jacobian[rows].T, identity, -identity]),
            Bounds(np.r_[least, zeros], np.r_[most, zeros + np.inf], gradient, gradient),
        )
        found, fitted = solve_milp(elastic, problem.point.budget), np.zeros(duals.size)
        fitted[rows] = found.point[: rows.size] if found.solved else 0.0
        fits.append(Multipliers(conditions, np.r_[conditions.start[: -duals.size], fitted], hold=False))
        if all(residual.ok for residual in fits[-1].residuals if residual.kind == "stationarity"):
            return fits[-1]
    return fits[0]


def _mendable(conditions: KKTRows, point: Floats, duals: Floats) -> Floats:
    """To first order, the imbalance that a move within the tolerance could remove. It decides no pass."""
    lagrangian = conditions.lagrangian
    gradient, _, jacobian, _ = lagrangian.derivatives(point)
    terms = finite(np.abs(gradient) + np.abs(duals) @ abs(jacobian))
    moves = finite(abs(lagrangian.hessian(point, duals)) @ conditions.split(conditions.box.unit)[0])
    return lagrangian.imbalance(point, duals)[1] + moves + conditions.problem.point.tolerance * terms

"""The multipliers at a witness, or at a point that has none the best there are, and their residuals."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from blmodels.certify.certificate import Residual
from blmodels.certify.conditions import Conditions
from blmodels.certify.problem import FollowerProblem
from blsolvers.arrays import Floats, finite
from blsolvers.backends.highs import Milp
from blsolvers.backends.milp import solve_milp
from blsolvers.engines.protocol import Reply
from blsolvers.nearby import Box, nearby_point
from blsolvers.nlp import Bounds


@dataclass(frozen=True, eq=False)
class Multipliers:
    conditions: Conditions
    unknowns: Floats
    hold: bool

    def put_into(self, values: Floats) -> Floats:
        """The values of all variables in play, with this follower's changed."""
        values, places = values.copy(), self.conditions.places
        values[places] = self.unknowns[: places.size]
        return values

    @property
    def split(self) -> tuple[Floats, Floats]:
        """The point and the multipliers, both of the smooth form."""
        return self.conditions.point_of(self.unknowns), self.conditions.duals_of(self.unknowns)

    @cached_property
    def duals(self) -> Floats:
        """Of the rows and then the bounds, in the user's own sense. NaN at a squared cone's apex."""
        conditions = self.conditions
        duals, divisors = (
            conditions.duals_of(self.unknowns),
            conditions.divisors(conditions.point_of(self.unknowns)),
        )
        return np.where(duals == 0, 0.0, duals / np.where(divisors == 0, np.nan, divisors))

    @property
    def row_duals(self) -> Floats:
        """Of the user's rows alone, and finite."""
        return finite(self.duals[: len(self.conditions.problem.level.rows)])

    def by_name(self) -> dict[str, float]:
        problem = self.conditions.problem
        named: dict[str, float] = {}
        for i, name in self._names.items():
            if np.isfinite(dual := float(self.duals[i])) and (dual or i < len(problem.level.rows)):
                named[name] = named.get(name, 0.0) + dual
        return named

    @cached_property
    def _names(self) -> dict[int, str]:
        """Of the user's rows and bounds, by their places."""
        conditions, level = self.conditions, self.conditions.problem.level
        point, own = conditions.problem.point, conditions.problem.places[: len(level.variables)]
        least, most, _ = conditions.slacks(conditions.point_of(self.unknowns))
        is_lower = np.where(least == most, conditions.duals_of(self.unknowns) >= 0, -least <= most).tolist()
        rows = [
            *enumerate(level.rows),
            *enumerate((point.bounds[j] for j in own), len(conditions.problem.form.rows)),
        ]
        return {i: point.row_name(row, is_lower[i]) for i, row in rows}

    def residuals(self) -> list[Residual]:
        """Where the conditions fail, what a move within the tolerance might mend is not held against the point."""
        conditions, problem = self.conditions, self.conditions.problem
        point, duals = self.split
        imbalance, allowed, _, jacobian = conditions.balance(point, duals)
        least, most, near = conditions.slacks(point)
        slack = np.maximum(np.minimum(-least, most), 0.0)
        if not self.hold:
            allowed, near = _allowance(conditions, point, duals), np.maximum(near, np.where(duals, slack, 0))
        residuals = [
            Residual(problem.point.name(variable), "stationarity", float(abs(off)), float(most_off))
            for variable, off, most_off in zip(problem.level.variables, imbalance, allowed, strict=False)
        ]
        # A multiplier is as good as 0 while it moves no variable's balance by more than is allowed.
        negligible = 1 / (abs(jacobian) / np.maximum(allowed, 1e-300)).max(axis=1).toarray().ravel()
        box = conditions.box
        wrong = np.abs(duals - np.clip(duals, conditions.duals_of(box.lower), conditions.duals_of(box.upper)))
        for i, name in self._names.items():
            if least[i] < most[i] and np.isfinite(slack[i]):
                size = abs(float(duals[i]))
                residuals.append(
                    Residual(name, "dual sign", float(wrong[i]), float(np.fmax(negligible[i], 0)))
                )
                residuals.append(
                    Residual(name, "complementarity", size * float(slack[i]), size * float(near[i]))
                )
        return residuals


def given_duals(problem: FollowerProblem, values: Floats) -> Floats | None:
    """The model's duals and prices, by row. A range with two rows has one dual, which is the tighter row's."""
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
    """A point of the box where the optimality conditions hold, found by moving only the follower's variables."""
    problem.point.meter.seconds_left()
    box = box.holding(problem.places[problem.own :], values)
    tidied = problem.point.tidied(values, box)
    for start in (
        [values] if np.array_equal(tidied[problem.places], values[problem.places]) else [values, tidied]
    ):
        for first in [None] if duals is None else [duals, None]:
            for bold in (True, False) if problem.form.has_cones else (False,):
                conditions = Conditions(problem, start, box, first, bold)
                unknowns, hold = nearby_point(
                    conditions, conditions.start, conditions.box, problem.point.meter
                )
                if hold:
                    return Multipliers(conditions, unknowns, hold)
    return None


def nearest_fit(problem: FollowerProblem, values: Floats, box: Box) -> Multipliers | None:
    """For telling why the conditions fail. None if they are not even defined."""
    conditions = Conditions(problem, values, box, None, bold=True)
    point, nothing = conditions.point_of(conditions.start), 0 * conditions.duals_of(conditions.start)
    _, _, gradient, jacobian = conditions.balance(point, nothing)
    lower, upper = conditions.duals_of(conditions.box.lower), conditions.duals_of(conditions.box.upper)
    rows = np.flatnonzero(lower < upper)
    if not (np.isfinite(gradient).all() and np.isfinite(jacobian[rows].data).all()):
        return None
    unit = _allowance(conditions, point, nothing) + problem.point.tolerance * np.abs(gradient)
    unit = np.maximum(unit, 1e-6 * unit.max()) / problem.point.tolerance if unit.any() else unit + 1
    identity, zeros = sparse.eye_array(unit.size), np.zeros(2 * unit.size)
    fits = []
    # A multiplier of the wrong sign says which constraint the follower would rather leave.
    for least, most in (
        (lower[rows], upper[rows]),
        (np.full(rows.size, -np.inf), np.full(rows.size, np.inf)),
    ):
        elastic = Milp(
            np.r_[np.zeros(rows.size), np.tile(1 / unit, 2)],
            sparse.hstack([jacobian[rows].T, identity, -identity]),
            Bounds(np.r_[least, zeros], np.r_[most, zeros + np.inf], gradient, gradient),
            np.zeros(rows.size + zeros.size, dtype=bool),
        )
        found, unknowns = solve_milp(elastic, problem.point.meter), conditions.start.copy()
        conditions.duals_of(unknowns)[:] = 0.0
        conditions.duals_of(unknowns)[rows] = found.point[: rows.size] if found.reply is Reply.SOLVED else 0.0
        fits.append(Multipliers(conditions, unknowns, hold=False))
        if all(residual.ok for residual in fits[-1].residuals() if residual.kind == "stationarity"):
            return fits[-1]
    return fits[0]


def _allowance(conditions: Conditions, point: Floats, duals: Floats) -> Floats:
    _, rounding, gradient, jacobian = conditions.balance(point, duals)
    terms = finite(np.abs(gradient) + np.abs(duals) @ abs(jacobian))
    moves = finite(abs(conditions.hessian(point, duals)) @ conditions.point_of(conditions.box.unit))
    return rounding + moves + conditions.problem.point.tolerance * terms

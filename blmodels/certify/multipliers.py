"""A follower's first-order optimality conditions, and the multipliers that fit them best."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from blmodels.certify.certificate import Residual
from blmodels.certify.point import LevelAtPoint, finite
from blmodels.model.convexity import are_linear
from blsolvers.arrays import Floats, Ints

_PROBES = 3


@dataclass(frozen=True, eq=False)
class Fit:
    duals: Floats  # per row, for the minimised objective
    imbalance: Floats  # per variable: the Lagrangian's gradient
    residuals: list[Residual]

    @property
    def holds(self) -> bool:
        return all(residual.ok for residual in self.residuals)


class Conditions:
    def __init__(self, at: LevelAtPoint) -> None:
        self._at = at
        self.gradient = at.gradient(at.point)[: at.own]
        self._jacobian = at.jacobian[:, : at.own]
        self._above, self._below = at.body_values - at.lower, at.upper - at.body_values
        self._at_lower, self._at_upper = self._above <= at.row_allowance, self._below <= at.row_allowance
        self._equation = at.lower == at.upper
        rng = np.random.default_rng(0)
        self._probes = []
        for _ in range(_PROBES):
            move = at.leeway * rng.uniform(0.5, 1, at.size.size) * rng.choice([-1, 1], at.size.size)
            points = [at.within_bounds(at.point + sign * move) for sign in (1, -1)]
            self._probes.append(
                [(at.gradient(p)[: at.own], at.bodies.jacobian(p)[:, : at.own]) for p in points]
            )
        self._gradient_noise = self._noise(np.zeros(len(at.rows)))

    @property
    def are_defined(self) -> bool:
        active = self._at_lower | self._at_upper
        return bool(np.isfinite(self.gradient).all() and np.isfinite(self._jacobian[active].data).all())

    @property
    def are_necessary(self) -> bool:
        """A smooth problem has multipliers at every optimum where the active rows are linear."""
        at, active = self._at, self._at_lower | self._at_upper
        if not self.are_defined or at.objective.has_kinks(at.own) or at.bodies.has_kinks(at.own):
            return False
        return are_linear([at.rows[i].body for i in np.flatnonzero(active)], at.level.variables)

    def _imbalance(self, gradient: Floats, jacobian: sparse.csr_array, duals: Floats) -> Floats:
        used = duals != 0
        return gradient - duals[used] @ jacobian[used]

    def _noise(self, duals: Floats) -> Floats:
        """How much a move within the tolerance changes the imbalance. A kink to one side does not count."""
        here, noise = self._imbalance(self.gradient, self._jacobian, duals), np.zeros(self._at.own)
        for pair in self._probes:
            one, other = (np.abs(self._imbalance(*probe, duals) - here) for probe in pair)
            noise = np.maximum(noise, finite(np.fmin(one, other)))
        return 2 * noise

    def _allowance(self, duals: Floats) -> Floats:
        at, used = self._at, duals != 0
        size = at.size[: at.own]
        # Huge multipliers that cancel each other must not buy a huge allowance.
        most = 100 * finite((np.abs(self.gradient) + self._gradient_noise / at.tolerance) * size).max() / size
        pulls = np.minimum(finite(np.abs(duals[used]) @ abs(self._jacobian[used])), most)
        terms = finite(np.abs(self.gradient)) + pulls
        noise = np.maximum(self._gradient_noise, np.minimum(self._noise(duals), 1e-4 * terms))
        rounding = 1e-13 * ((terms + noise / at.tolerance) * size).max() / size
        # A flat variable that no active row ties to the others is judged by its own curvature alone.
        return at.tolerance * terms + noise + np.where((pulls > 0) | (noise == 0), finite(rounding), 0.0)

    def fit(self, given: Mapping[int, float], *, any_sign: bool = False) -> Fit:
        """Complete the `given` multipliers with ones on the active rows."""
        duals = np.zeros(len(self._at.rows))
        duals[list(given)] = list(given.values())
        is_open = self._at_lower | self._at_upper
        is_open[list(given)] = False
        rows = np.flatnonzero(is_open & (abs(self._jacobian).sum(axis=1) > 0))
        if rows.size:
            duals[rows] = self._least_imbalance(duals, rows, any_sign)
        return self._assess(duals)

    def _least_imbalance(self, duals: Floats, rows: Ints, any_sign: bool) -> Floats:
        target, allowance = self._imbalance(self.gradient, self._jacobian, duals), self._allowance(duals)
        unit = allowance / self._at.tolerance
        unit = np.maximum(unit, 1e-6 * unit.max()) if unit.any() else unit + 1
        if not np.isfinite(target / unit).all() or not np.isfinite(unit).all():
            return np.zeros(rows.size)
        matrix = (self._jacobian[rows] / unit).T
        column_size = abs(matrix).max(axis=0).toarray().ravel()
        identity, count = sparse.eye_array(unit.size), unit.size
        free = self._equation[rows] | any_sign
        signs = np.c_[
            np.where(free | self._at_upper[rows], -np.inf, 0),
            np.where(free | self._at_lower[rows], np.inf, 0),
        ]
        # Imbalance within the allowance is cheap, so that it is spread and not heaped on one variable.
        cheap, dear = np.c_[np.zeros(count), 0.9 * allowance / unit], np.tile([0, np.inf], (count, 1))
        found = linprog(
            np.r_[np.zeros(rows.size), np.full(2 * count, 1e-3), np.ones(2 * count)],
            A_eq=sparse.hstack([matrix / column_size, identity, -identity, identity, -identity]),
            b_eq=target / unit,
            bounds=np.vstack([signs, cheap, cheap, dear, dear]),
            options={"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10},
        )
        return np.clip(found.x[: rows.size], *signs.T) / column_size if found.success else np.zeros(rows.size)

    def _assess(self, duals: Floats) -> Fit:
        at, allowance = self._at, self._allowance(duals)
        imbalance = self._imbalance(self.gradient, self._jacobian, duals)
        residuals = [
            Residual(variable.name, "stationarity", float(abs(off)), float(allowed))
            for variable, off, allowed in zip(at.level.variables, imbalance, allowance, strict=True)
        ]
        # A multiplier is as good as 0 while it moves no variable's balance by more than the allowance.
        pull = (abs(self._jacobian) / np.maximum(allowance, 1e-300)).max(axis=1).toarray().ravel()
        negligible = np.where(pull > 0, 1 / np.maximum(pull, 1e-300), np.inf)
        for i in np.flatnonzero(~self._equation & (np.isfinite(at.lower) | np.isfinite(at.upper))).tolist():
            dual, is_lower = float(duals[i]), bool(self._above[i] <= self._below[i])
            if self._at_lower[i] and self._at_upper[i]:
                is_lower = dual >= 0
            name, slack = (
                at.row_name(i, is_lower),
                max(0.0, float(self._above[i] if is_lower else self._below[i])),
            )
            residuals.append(
                Residual(name, "dual sign", max(0.0, -dual if is_lower else dual), float(negligible[i]))
            )
            allowed = max(abs(dual) * at.row_allowance[i], slack * negligible[i] if slack else 0.0)
            residuals.append(Residual(name, "complementarity", abs(dual) * slack, float(allowed)))
        return Fit(duals, imbalance, residuals)

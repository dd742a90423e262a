"""The Lagrangian of a follower's smooth form. The bounds follow its rows, and have multipliers like them."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from blmodels.certify.evaluation import EPSILON, Evaluation
from blmodels.certify.kinks import Apex
from blmodels.certify.problem import SPARE, FollowerProblem
from blsolvers.problem import Floats, finite
from blsolvers.problem.arrays import in_sequence
from blsolvers.problem.rows import Misses


class Linearisation(NamedTuple):
    """In the follower's variables. Each is followed by its rounding error."""

    gradient: Floats
    gradient_rounding: Floats
    jacobian: sparse.csr_array
    jacobian_rounding: sparse.csr_array


class Lagrangian:
    def __init__(self, problem: FollowerProblem, apexes: list[Apex]) -> None:
        self._problem, added = problem, len(problem.form.variables)
        self.continuous = np.r_[~problem.integer, np.ones(added, dtype=bool)]
        self._lower = np.r_[problem.lower, np.full(added, -np.inf)]
        self._lower[[apex.radius - len(problem.form.rows) for apex in apexes]] = 0.0
        self._upper = np.r_[problem.upper, np.full(added, np.inf)]
        self._identity = sparse.eye_array(problem.places.size + added, format="csr")[problem.decided]
        self._latest: tuple[Floats, Linearisation] | None = None

    def slacks(self, point: Floats) -> Misses:
        y = point[self._problem.decided]
        of_bounds = Misses(self._lower - y, self._upper - y, EPSILON * np.abs(y))
        return in_sequence([self._problem.smooth_rows.misses(point), of_bounds])

    def jacobian(self, point: Floats) -> sparse.csr_array:
        """In the leader's variables too."""
        return sparse.vstack([self._problem.smooth_rows.jacobian(point), self._identity], format="csr")

    def derivatives(self, point: Floats) -> Linearisation:
        if self._latest is None or not np.array_equal(self._latest[0], point):
            problem, decided = self._problem, self._problem.decided
            objective, rows = problem.smooth_objective.at(point), problem.smooth_rows.bodies.at(point)
            errors = sparse.vstack([rows.jacobian_rounding, EPSILON * self._identity], format="csr")
            errors.data = finite(errors.data)
            gradient = objective.gradient[decided], finite(objective.gradient_rounding[decided])
            self._latest = (
                point,
                Linearisation(*gradient, self.jacobian(point)[:, decided], errors[:, decided]),
            )
        return self._latest[1]

    def imbalance(self, point: Floats, duals: Floats) -> tuple[Floats, Floats]:
        """Its gradient in the continuous variables, and how far from 0 that may be for rounding."""
        gradient, rounding, jacobian, errors = self.derivatives(point)
        weights = np.repeat(duals, np.diff(jacobian.indptr))
        # A row without a multiplier may have no slope either.
        pulls = np.bincount(jacobian.indices, np.where(weights, weights * jacobian.data, 0.0), gradient.size)
        return np.where(self.continuous, gradient - pulls, 0.0), SPARE * (rounding + np.abs(duals) @ errors)

    def hessian(self, point: Floats, duals: Floats) -> sparse.csr_array:
        """The imbalance's derivatives, in the leader's variables too."""
        problem = self._problem
        objective, rows = problem.smooth_objective.at(point), problem.smooth_rows.bodies.at(point)
        hessian = objective.hessian(np.ones(objective.values.size)) - rows.hessian(duals[: rows.values.size])
        return hessian[problem.decided]

    def divisors(self, point: Floats) -> Floats:
        """A multiplier divided by this is a dual in the user's sense, of the row as the user wrote it."""
        problem = self._problem
        divisors = np.full(len(problem.form.rows) + problem.decided.size, problem.level.sign)
        if places := list(problem.form.dual_divisors):
            divisors[places] *= self._divisors.at(point[: problem.places.size]).values
        return divisors

    @cached_property
    def _divisors(self) -> Evaluation:
        return Evaluation(list(self._problem.form.dual_divisors.values()), self._problem.variables)

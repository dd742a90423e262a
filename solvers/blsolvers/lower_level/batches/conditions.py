"""A batch's optimality conditions at one point, and how far each member is from them."""

from collections.abc import Callable
from functools import cached_property
from typing import TypeVar

import numpy as np
from scipy import sparse

from blsolvers.lower_level.batches.hessian import Hessian
from blsolvers.problem import Flags, Floats, Response, Termination, finite
from blsolvers.problem.arrays import maxima
from blsolvers.problem.batch import Batch
from blsolvers.problem.compiled import entry_rows
from blsolvers.problem.graph_point import GraphPoint
from blsolvers.problem.tolerances import LEAST_SIZE, ROUNDING

T = TypeVar("T")
_FLOOR = 1e-4  # of a member's scale: duals carry the rounding errors of the costs that set them


class Conditions:
    """The Lagrangian is f - duals @ g, and `reduced` is its gradient. A bound's dual is what that leaves."""

    def __init__(self, batch: Batch, x: Floats, y: Floats, duals: Floats) -> None:
        self.batch, self.x, self.y, self.duals, self.program = batch, x, y, duals, batch.program
        self.is_inside = (self.program.lower < y) & (y < self.program.upper)  # a value on its bound is exact
        least = np.concatenate((np.zeros(x.size), LEAST_SIZE * batch.units * self.is_inside))
        self._at = GraphPoint(self.program.graph, np.concatenate((x, y)), least)
        self._weights = self.program.weights(duals)
        self.objectives, self.rows = np.split(self._at.values, [batch.members.size])
        self.size = np.maximum(np.abs(y), batch.units)

    def _kept(self, name: str, is_constant: bool, make: Callable[[], T]) -> T:
        """Made once, if neither x nor y can change it."""
        if not is_constant:
            return make()
        if name not in self.batch.derived:
            self.batch.derived[name] = make()
        return self.batch.derived[name]

    @cached_property
    def _degrees(self) -> tuple[float, float]:
        """Of the objectives and of the rows, in x and y together."""

        def highest() -> tuple[float, float]:
            costs, rows = np.split(self.program.graph.degrees(), [self.batch.members.size])
            return costs.max(), rows.max(initial=0.0)

        return self._kept("degrees", True, highest)

    @cached_property
    def _jacobians(self) -> tuple[sparse.csr_array, ...]:
        def parts() -> tuple[sparse.csr_array, ...]:
            whole = self._at.jacobian(slice(self.batch.members.size, None))
            own = whole[:, self.x.size :]
            return own, abs(own), whole[:, : self.x.size]

        return self._kept("jacobians", self._degrees[1] <= 1, parts)

    @property
    def jacobian(self) -> sparse.csr_array:
        return self._jacobians[0]

    @property
    def magnitudes(self) -> sparse.csr_array:
        return self._jacobians[1]

    @property
    def jacobian_x(self) -> sparse.csr_array:
        return self._jacobians[2]

    @cached_property
    def hessian(self) -> Hessian:
        is_constant = self._degrees[0] <= 2 and self._degrees[1] <= 1
        return self._kept(
            "hessian", is_constant, lambda: Hessian(self.batch, self._at.curvature(self._weights))
        )

    @cached_property
    def reduced(self) -> Floats:
        return self._at.gradient(self._weights)[self.x.size :]

    @cached_property
    def _terms(self) -> Floats:
        return finite(self._at.gradient_terms(self._weights)[self.x.size :])

    @cached_property
    def scale(self) -> Floats:
        """Per member, a large change in its objective. A penalty that rests on its bound sets none."""
        block, count, weights = self.batch.column_block, self.batch.members.size, self._terms * self.size
        scale = maxima(block, weights * self.is_inside, count)
        if not scale.all():
            least = 1 / maxima(block, finite(1 / weights), count)
            scale = np.where(scale > 0, scale, np.where(np.isfinite(least), least, 1.0))
        return scale

    @cached_property
    def terms(self) -> Floats:
        """What each reduced cost is measured against."""
        return self._terms + _FLOOR * self.scale[self.batch.column_block] / self.size

    @cached_property
    def row_size(self) -> Floats:
        """0 for a row that the leader alone decides."""
        return self.magnitudes @ self.size

    @cached_property
    def reach(self) -> Floats:
        """What each row's miss is measured against."""
        return finite(self._at.terms[self.batch.members.size :]) + np.finfo(float).tiny

    @cached_property
    def strength(self) -> Floats:
        """Per row, the largest share that its dual has in any variable's balance."""
        matrix = self.magnitudes
        return np.abs(self.duals) * maxima(
            entry_rows(matrix), matrix.data / self.terms[matrix.indices], matrix.shape[0]
        )

    @cached_property
    def bound_duals(self) -> Floats:
        reduced = self.reduced
        return np.where(
            np.where(reduced > 0, self.y <= self.program.lower, self.y >= self.program.upper), reduced, 0.0
        )

    @cached_property
    def errors(self) -> Floats:
        """Per member; infinite where anything is undefined."""
        batch, program, count = self.batch, self.program, self.batch.members.size
        above, below = self.rows - program.row_lower, program.row_upper - self.rows
        slack = np.where(self.duals > 0, above, np.where(self.duals < 0, below, 0.0))
        misses = np.maximum(-np.minimum(above, below), slack) / self.reach
        imbalance = np.abs(self.reduced - self.bound_duals) / self.terms
        errors = np.maximum(
            maxima(batch.column_block, imbalance, count), maxima(batch.row_block, misses, count)
        )
        return np.where(np.isnan(errors + 0 * self.objectives), np.inf, errors)

    def where(self, stays: Flags, y: Floats, duals: Floats) -> "Conditions":
        """With these values for the members that do not stay."""
        batch = self.batch
        y, duals = (
            np.where(stays[batch.column_block], self.y, y),
            np.where(stays[batch.row_block], self.duals, duals),
        )
        return self if stays.all() else Conditions(batch, self.x, y, duals)

    def cleaned(self, dust: float) -> "Conditions":
        """What is within this share of a bound or of 0 is put there, in members that are no worse for it."""
        y, duals = self.y, np.where(self.strength <= dust, 0.0, self.duals)
        for target in (
            np.clip(0.0, self.program.lower, self.program.upper),
            self.program.lower,
            self.program.upper,
        ):
            y = np.where(np.abs(y - target) <= dust * self.size, target, y)
        if np.array_equal(y, self.y) and np.array_equal(duals, self.duals):
            return self
        clean = Conditions(self.batch, self.x, y, duals)
        return clean.where(clean.errors <= np.maximum(self.errors, ROUNDING), self.y, self.duals)

    def response(self, **state: Flags) -> Response:
        state_of_all = {"objectives": self.objectives, **state}
        total = float(self.objectives.sum())
        return Response(Termination.SOLVED, self.y, total, self.duals, self.bound_duals, state=state_of_all)

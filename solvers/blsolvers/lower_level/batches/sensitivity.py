"""How a batch's best responses follow x, and in which directions they may tie."""

from functools import cached_property

import numpy as np
from scipy import sparse

from blsolvers.lower_level.batches.conditions import Conditions
from blsolvers.lower_level.batches.saddle import Saddle
from blsolvers.lower_level.batches.simplex import Basis
from blsolvers.problem import Flags, Floats, Ints, Response
from blsolvers.problem.arrays import maxima
from blsolvers.problem.batch import Batch
from blsolvers.problem.tolerances import PRECISION

_SLIGHT = 1e-7  # a dual or a slack below this may be 0. It errs towards ties, which a closer look rules out.
_PERSISTENT = 1e-4  # of a push, after the damped system has passed it on three times
_MOST_NUMBERS = 2_000_000  # in the right-hand sides of one solve


class Sensitivity:
    """The constraints that bind are taken to go on binding, so at a kink a derivative is one side's."""

    def __init__(self, batch: Batch, x: Floats, response: Response) -> None:
        self._now = now = Conditions(batch, x, response.y, response.duals)
        program = batch.program
        is_own, is_equation = now.row_size > 0, program.row_lower == program.row_upper
        self._is_pinned = (program.lower == program.upper) | (np.abs(now.bound_duals) > _SLIGHT * now.terms)
        self._binds = is_own & (is_equation | (now.strength > _SLIGHT))

    @cached_property
    def _system(self) -> Saddle:
        return Saddle(self._now, ~self._is_pinned, self._binds)

    def _solve(self, top: Floats, bottom: Floats) -> tuple[Floats, Floats]:
        return self._system.solve(top, bottom)

    def chained(self, on_y: sparse.csr_array, on_duals: sparse.csr_array) -> Floats:
        """`on_y @ dy/dx + on_duals @ d(duals)/dx`: a solve for each row, or for each x if fewer."""
        now, count = self._now, on_y.shape[0]
        mixed, moving, products = now.hessian.mixed, now.jacobian_x, np.zeros((count, now.x.size))
        stride = max(_MOST_NUMBERS // (now.y.size + now.duals.size), 1)
        for first in range(0, min(products.shape), stride):
            some = slice(first, first + stride)
            if count <= now.x.size:
                adjoint, of_rows = self._solve(
                    on_y[some].T.toarray(order="C"), -on_duals[some].T.toarray(order="C")
                )
                products[some] = (moving.T @ of_rows - mixed.T @ adjoint).T
            else:
                step, dual_step = self._solve(mixed[:, some].toarray(), moving[:, some].toarray())
                products[:, some] = -(on_y @ step + on_duals @ dual_step)
        return products

    @cached_property
    def _tight(self) -> tuple[Flags, Flags]:
        """The variables on a bound, and the rows at a limit."""
        now, program = self._now, self._now.program
        to_bound = np.minimum(now.y - program.lower, program.upper - now.y)
        to_limit = np.minimum(now.rows - program.row_lower, program.row_upper - now.rows)
        return to_bound <= _SLIGHT * now.size, (to_limit <= _SLIGHT * (now.reach + now.row_size)) & (
            now.row_size > 0
        )

    @cached_property
    def _dual_size(self) -> Floats:
        now = self._now
        return now.scale[now.batch.row_block] / np.where(now.row_size > 0, now.row_size, np.inf)

    def tied_move(self) -> Floats:
        """A blind direction in a space that holds every move to another best response. NaN if unknown."""
        now, system = self._now, self._system
        if system.is_strictly_convex:
            return np.zeros(now.y.size)
        move = _blind(now.size)
        for _ in range(3):
            move = system.solve(system.damping * move, 0 * now.duals)[0]
        return self._cleaned(move, now.size, now.batch.column_block, _PERSISTENT)

    def tied_duals(self) -> Floats:
        """Likewise for the rows' duals."""
        now, (on_bound, at_limit) = self._now, self._tight
        system, move = Saddle(now, ~on_bound, at_limit), _blind(self._dual_size)
        for _ in range(3):
            move = system.solve(0 * now.y, system.give * move)[1]
        return self._cleaned(move, self._dual_size, now.batch.row_block, _PERSISTENT)

    def _cleaned(self, move: Floats, size: Floats, block: Ints, least: float) -> Floats:
        """Without rounding beside its member's largest entry; and nothing if that is below `least`."""
        shares = np.abs(move) / np.where(size > 0, size, 1.0)
        largest = maxima(block, shares, self._now.batch.members.size)[block]
        return np.where((largest <= least) | (shares <= PRECISION * largest), 0.0, move)


class VertexSensitivity(Sensitivity):
    """For linear programmes with a basis."""

    def __init__(self, batch: Batch, x: Floats, response: Response) -> None:
        super().__init__(batch, x, response)
        self._basis = Basis.of(self._now, response.state)

    def _solve(self, top: Floats, bottom: Floats) -> tuple[Floats, Floats]:
        return self._basis.solve(top, bottom)

    def tied_move(self) -> Floats:
        now = self._now
        move = _blind(now.size) * (~self._basis.basic & ~self._is_pinned)
        move += self._solve(0 * move, _blind(now.row_size) * ~self._binds - now.jacobian @ move)[0]
        return self._cleaned(move, now.size, now.batch.column_block, 0.0)

    def tied_duals(self) -> Floats:
        now, (on_bound, at_limit) = self._now, self._tight
        move = _blind(self._dual_size) * (at_limit & ~self._basis.active)
        of_bounds = _blind(now.scale[now.batch.column_block] / now.size) * on_bound
        move += self._solve(of_bounds + move @ now.jacobian, 0 * move)[1]
        return self._cleaned(move, self._dual_size, now.batch.row_block, 0.0)


def sensitivity(batch: Batch, x: Floats, response: Response) -> Sensitivity:
    """The latest is kept, since ties and derivatives use the same factors."""
    if batch.derived.get(Sensitivity, [None])[0] is not response:
        kind = VertexSensitivity if "basic" in response.state else Sensitivity
        batch.derived[Sensitivity] = (response, kind(batch, x, response))
    return batch.derived[Sensitivity][1]


def _blind(sizes: Floats) -> Floats:
    """At right angles to no direction in particular, and with no entry near 0."""
    angles = np.cos(1.0 + np.arange(sizes.size) ** 2.0)
    return sizes * (angles + np.sign(angles))

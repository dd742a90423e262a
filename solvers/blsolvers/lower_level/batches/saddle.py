"""A batch's linearised optimality conditions, factored once for Newton steps, ties and adjoints."""

import warnings
from collections.abc import Callable

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, cg, splu

from blsolvers.lower_level.batches.conditions import Conditions
from blsolvers.lower_level.batches.hessian import LARGEST_DENSE
from blsolvers.problem import Flags, Floats
from blsolvers.problem.compiled import Matrix, entry_rows, with_entries

_DAMPING = 1e-10
_MOST_ROWS = 20  # of a variable that is eliminated first, which joins them all
_MOST_CG_STEPS, _CG_ACCURACY = 1000, 1e-9

Solver = Callable[[Floats], Floats]  # of a matrix with a column for each right-hand side


class Saddle:
    """H dy - J' dd = top on the free variables, and J dy = bottom on the active rows.

    Damping keeps the system regular where responses or duals are not unique, and leaves those in place.
    """

    def __init__(
        self,
        now: Conditions,
        free: Flags,
        active: Flags,
        barrier: Floats | float = 0.0,
        give: Floats | float = 0.0,
    ) -> None:
        """`barrier` adds to H's diagonal, and a row yields by `give` times its dual's step."""
        batch, hessian, self._active = now.batch, now.hessian, np.flatnonzero(active)
        scale, row_scale = now.scale[batch.column_block], now.scale[batch.row_block]
        curvature, rows = hessian.diagonal + barrier, now.jacobian[self._active]
        is_iterative = hessian.is_vast and not active.any()
        is_alone = free & (curvature > 0) & (not is_iterative and hessian.is_separable)
        is_alone &= np.bincount(rows.indices, minlength=free.size) <= _MOST_ROWS
        self._rows, self._inverse = rows, np.where(is_alone, 1 / curvature, 0.0)[:, None]
        self._rest = rest = np.flatnonzero(free & ~is_alone)
        own = np.where(curvature > 0, curvature, scale / now.size**2)
        self.damping = np.where(free & ~is_alone, _DAMPING * own, 0.0)
        # By what a row can move, so that one whose variables are stiff is damped no more than others.
        yielding = with_entries(rows, rows.data**2) @ (free / np.maximum(own, scale / now.size**2))
        least = (now.row_size**2 / row_scale)[active]
        self.give = np.zeros(active.size)
        self.give[active] = _DAMPING * (yielding := np.where(yielding > 0, yielding, least))
        diagonal, yields = (self.damping + barrier)[rest], (self.give + give)[active]
        self._units = np.r_[own[rest], np.maximum(yielding, yields)][:, None] ** -0.5
        if is_iterative:
            self._solve = _by_conjugate_gradients(now, rest, diagonal, self._units[:, 0])
        elif not active.any():
            self._solve = _factored(_block(hessian.matrix, rest), diagonal, self._units[:, 0])
        else:
            joining = rows[:, is_alone] if rest.size else rows  # even a zero in a full column costs a product
            inverse = self._inverse[is_alone] if rest.size else self._inverse
            system = -(with_entries(joining, joining.data * inverse[joining.indices, 0]) @ joining.T)
            if rest.size:
                corner, beside = sparse.csr_array(_block(hessian.matrix, rest)), rows[:, rest]
                system = sparse.block_array([[corner, beside.T], [beside, system]], format="csr")
            self._solve = _factored(system, np.r_[diagonal, -yields], self._units[:, 0])

    @property
    def is_strictly_convex(self) -> bool:
        """For certain: each free variable has a curvature of its own."""
        return not self._rest.size

    def solve(self, top: Floats, bottom: Floats) -> tuple[Floats, Floats]:
        """Each has a column for each right-hand side, or both are vectors. NaN if the system is singular."""
        if top.ndim == 1:
            step, dual_step = self.solve(top[:, None], bottom[:, None])
            return step[:, 0], dual_step[:, 0]
        step, dual_step, count = self._inverse * top, np.zeros(bottom.shape), self._rest.size
        right = np.concatenate((top[self._rest], bottom[self._active] - self._rows @ step))
        solution = self._units * self._solve(self._units * right) if right.size else right
        dual_step[self._active] = -solution[count:]
        if self._active.size:
            step -= self._inverse * (self._rows.T @ solution[count:])
        step[self._rest] = solution[:count]
        return step, dual_step


def _block(matrix: Matrix, chosen: np.ndarray) -> Matrix:
    return matrix if chosen.size == matrix.shape[0] else matrix[chosen][:, chosen]


def _factored(matrix: Matrix, diagonal: Floats, units: Floats) -> Solver:
    """A solver for the matrix plus the diagonal, with `units` on both sides."""
    size = diagonal.size
    if sparse.issparse(matrix):
        if (entry_rows(matrix) == matrix.indices).all():
            pivots = ((matrix.diagonal() + diagonal) * units**2)[:, None]
            return lambda right: right / pivots
        if size > LARGEST_DENSE or matrix.nnz < 0.1 * size**2:
            whole = sparse.csr_array(matrix + sparse.diags_array(diagonal))
            whole.data *= units[entry_rows(whole)] * units[whole.indices]
            return sparse_solver(whole.T)  # it is symmetric
        matrix = matrix.toarray()
    whole = matrix * units[:, None] * units
    whole[np.diag_indices(size)] += diagonal * units**2
    with warnings.catch_warnings(action="ignore"):
        factors = linalg.lu_factor(whole.T, overwrite_a=True, check_finite=False) if size else None
    return lambda right: linalg.lu_solve(factors, right, check_finite=False)


def sparse_solver(matrix: sparse.csc_array) -> Callable[..., Floats]:
    """SuperLU's `solve`, or one that gives NaN."""
    try:
        if np.isfinite(matrix.data).all():
            return splu(matrix, panel_size=1, relax=1).solve  # the blocks are too small for supernodes
    except (RuntimeError, ValueError):
        pass
    return lambda right, *_: np.full(right.shape, np.nan)


def _by_conjugate_gradients(now: Conditions, free: np.ndarray, diagonal: Floats, units: Floats) -> Solver:
    def product(scaled: Floats) -> Floats:
        step = np.zeros(now.y.size)
        step[free] = units * scaled
        return units * ((now.hessian @ step)[free] + diagonal * step[free])

    operator = LinearOperator((free.size, free.size), product, dtype=float)
    return lambda right: np.column_stack(
        [cg(operator, column, rtol=_CG_ACCURACY, maxiter=_MOST_CG_STEPS)[0] for column in right.T]
    )

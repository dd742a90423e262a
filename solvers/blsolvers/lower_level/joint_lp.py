"""Linear followers solved by HiGHS in a few programmes of one size: small ones joined, a large one split."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from blsolvers.backends.highs import Milp
from blsolvers.backends.highs_scaling import typical_sizes
from blsolvers.backends.milp import solve_milp
from blsolvers.lower_level.feasibility import given_violations
from blsolvers.problem import Bounds, Budget, Flags, Floats, Ints, Problem, Response, Responses, Termination
from blsolvers.problem.arrays import in_sequence, maxima, power_of_two
from blsolvers.problem.compiled import entry_rows
from blsolvers.problem.components import linked
from blsolvers.problem.tolerances import PRECISION

_BATCH = 2000  # variables; the simplex method's time grows faster than the programme


class _Batch(NamedTuple):
    columns: Ints
    rows: Ints
    matrix: sparse.csr_array


class JointLp:
    def __init__(self, problem: Problem) -> None:
        assert problem.coefficients is not None
        self._programs = programs = problem.programs
        xs = np.arange(problem.lower.size)
        ys = xs.size + np.concatenate([np.r_[y] for y, _ in problem.places()])
        rows, with_constant = problem.coefficients.rows.affine, np.r_[xs, -1]
        self._matrix, self._shifts = rows[:, ys], rows[:, with_constant]
        self._costs = problem.coefficients.objectives.gradient[ys][:, with_constant]
        self._bounds = in_sequence(Bounds(p.lower, p.upper, p.row_lower, p.row_upper) for p in programs)
        self._ends = np.cumsum([(one.lower.size, one.row_lower.size) for one in programs], axis=0).T
        self._count, self._block = linked(ys.size, [(entry_rows(self._matrix), self._matrix.indices)])
        self._is_own = np.diff(self._matrix.indptr) > 0  # the other rows are decided by the leader
        self._row_block = self._block[np.r_[self._matrix.indices, 0][self._matrix.indptr[:-1]]]
        batch = np.cumsum(np.r_[0, np.bincount(self._block)[:-1]]) // _BATCH
        self._batches = []
        for k in np.unique(batch):
            columns = np.flatnonzero(batch[self._block] == k)
            own = np.flatnonzero((batch[self._row_block] == k) & self._is_own)
            self._batches.append(_Batch(columns, own, self._matrix[own][:, columns]))

    def responses(self, x: Floats, start: Responses, budget: Budget) -> list[Response | None]:
        """Each that it gives counts as a run. None is for a follower that must be solved by itself."""
        shifts, costs = self._shifts @ np.r_[x, 1.0], self._costs @ np.r_[x, 1.0]
        lower, upper, row_lower, row_upper = self._bounds
        bounds = Bounds(lower, upper, row_lower - shifts, row_upper - shifts)
        size = typical_sizes(self._matrix, bounds, lower > upper)[0]
        # So that no follower's costs are lost beside another's.
        scale = maxima(self._block, np.abs(costs) * size, self._count)
        scale = power_of_two(scale)
        warm = np.concatenate([one.y for one in start]) if start else None
        y, bound_duals, duals = np.full(size.size, np.nan), np.zeros(size.size), np.zeros(shifts.size)
        for columns, rows, matrix in self._batches:
            own = Bounds(lower[columns], upper[columns], bounds.row_lower[rows], bounds.row_upper[rows])
            unit = scale[self._block[columns]]
            milp = Milp.linear(costs[columns] / unit, matrix, own, size[columns])
            found = solve_milp(milp._replace(start=None if warm is None else warm[columns]), budget)
            if found.solved:
                y[columns], bound_duals[columns] = found.point, found.bound_duals * unit
                duals[rows] = found.duals * scale[self._row_block[rows]]
        y = np.clip(y, lower, upper)
        whole = Response(Termination.SOLVED, y, 0.0, duals, bound_duals)
        is_off, is_broken = self._faults(x, bounds, costs, size, whole)
        by_column = (np.split(one, self._ends[0]) for one in (y, bound_duals, is_off))
        by_row = (np.split(one, self._ends[1]) for one in (duals, is_broken))
        responses: list[Response | None] = []
        each = zip(self._programs, *by_column, *by_row, strict=False)
        for program, own_y, of_bounds, off, of_rows, broken in each:
            if off.any() or broken.any() or given_violations(program, x).any():
                responses.append(None)
            else:
                budget.used += 1
                objective = program.objective(x, own_y)
                responses.append(Response(Termination.SOLVED, own_y, objective, of_rows, of_bounds))
        return responses

    def _faults(
        self, x: Floats, bounds: Bounds, costs: Floats, size: Floats, found: Response
    ) -> tuple[Flags, Flags]:
        """The variables and the rows whose optimality conditions miss PRECISION, which HiGHS may allow."""
        magnitudes, y, duals, given = abs(self._matrix), found.y, found.duals, np.abs(np.r_[x, 1.0])
        is_on_bound = (y == bounds.lower) | (y == bounds.upper)
        uncertain = np.where(is_on_bound, np.abs(y), np.maximum(np.abs(y), 1e-2 * size))
        reach = magnitudes @ uncertain + abs(self._shifts) @ given
        rows, allowed = self._matrix @ y, PRECISION * reach
        above, below = rows - bounds.row_lower, bounds.row_upper - rows
        is_broken = self._is_own & ~(np.minimum(above, below) >= -allowed)
        is_valid = np.where(duals > 0, above, below) <= allowed
        reduced = costs - np.where(is_valid, duals, 0.0) @ self._matrix
        is_stopped = np.where(reduced > 0, y == bounds.lower, y == bounds.upper)
        terms = abs(self._costs) @ given + np.abs(duals) @ magnitudes
        noisy = np.abs(duals)  # a dual that should be 0 has the rounding errors of the costs that set it
        errors = 1e-3 * (terms * ~is_on_bound)[magnitudes.indices] / magnitudes.data
        np.maximum.at(noisy, entry_rows(magnitudes), errors)
        is_balanced = np.abs(reduced) <= PRECISION * (terms + noisy @ magnitudes)
        return np.isnan(y) | ~(is_stopped | is_balanced), is_broken

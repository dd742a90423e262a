"""A batch of linear programmes, solved by HiGHS a few members at a time from their last bases."""

from collections.abc import Iterator, Mapping
from itertools import pairwise

import numpy as np
from scipy import sparse

from blsolvers.backends.highs import Milp, Simplex
from blsolvers.backends.highs_scaling import cost_size, largest_entries
from blsolvers.lower_level.batches.conditions import Conditions
from blsolvers.lower_level.batches.saddle import sparse_solver
from blsolvers.problem import Bounds, Budget, Flags, Floats, Response, finite
from blsolvers.problem.arrays import maxima, power_of_two
from blsolvers.problem.batch import Batch
from blsolvers.problem.compiled import entry_rows

_TOGETHER = 2000  # variables; the simplex method's time grows faster than the programme


def groups(batch: Batch) -> Iterator[tuple[slice, slice]]:
    """The variables and the rows of the members that are solved together."""
    columns, rows = batch.blocks
    firsts = np.r_[np.unique(columns[:-1] // _TOGETHER, return_index=True)[1], batch.members.size]
    for a, b in pairwise(firsts):
        yield slice(columns[a], columns[b]), slice(rows[a], rows[b])


def linear_rows(origin: Conditions) -> Milp:
    """The batch's programme, from its conditions at y = 0. Rows that the leader alone decides are free."""
    program, is_own = origin.program, origin.row_size > 0
    ends = ((program.row_lower, -np.inf), (program.row_upper, np.inf))
    limits = (np.where(is_own, limit - origin.rows, none) for limit, none in ends)
    return Milp.linear(origin.reduced, origin.jacobian, Bounds(program.lower, program.upper, *limits))


def group_of(lp: Milp, columns: slice, rows: slice) -> Milp:
    starts = lp.matrix.indptr[rows.start : rows.stop + 1]
    entries = slice(starts[0], starts[-1])
    arrays = (lp.matrix.data[entries], lp.matrix.indices[entries] - columns.start, starts - starts[0])
    matrix = sparse.csr_array(arrays, (rows.stop - rows.start, columns.stop - columns.start))
    bounds = Bounds(*(end[columns] for end in lp.bounds[:2]), *(end[rows] for end in lp.bounds[2:]))
    return Milp.linear(lp.costs[columns], matrix, bounds)


def at_origin(batch: Batch, x: Floats) -> Conditions:
    return Conditions(batch, x, np.zeros(batch.units.size), np.zeros(batch.row_block.size))


def vertices(
    batch: Batch, x: Floats, start: Response | None, budget: Budget
) -> tuple[Conditions, dict[str, Flags]]:
    """What HiGHS finds, with NaN where it fails; and the basis."""
    lp, size, program = linear_rows(origin := at_origin(batch, x)), power_of_two(batch.units), batch.program
    matrix, row_size = lp.matrix, largest_entries(lp.matrix, size)
    # So that no member's costs are lost beside another's.
    scale = power_of_two(maxima(batch.column_block, np.abs(lp.costs) * size, batch.members.size))
    costs = lp.costs * size / scale[batch.column_block]
    entries = matrix.data * size[matrix.indices] / row_size[entry_rows(matrix)]
    bounds = Bounds(*(end / size for end in lp.bounds[:2]), *(end / row_size for end in lp.bounds[2:]))
    lp = Milp.linear(
        costs / (unit := cost_size(costs)),
        sparse.csr_array((entries, matrix.indices, matrix.indptr), matrix.shape),
        bounds,
    )
    y, duals, count = np.full(size.size, np.nan), np.zeros(row_size.size), size.size
    basic, simplex, warm = np.arange(count + duals.size) >= count, Simplex(), None
    if start is not None and "basic" in start.state:
        at_upper = np.r_[start.y - program.lower > program.upper - start.y, start.duals < 0]
        warm = np.r_[start.state["basic"], start.state["basic_rows"]], at_upper
    is_defined = np.isfinite(np.r_[lp.costs, entries]).all() and not np.isnan(np.concatenate(bounds)).any()
    for columns, rows in groups(batch) if is_defined else ():
        both = np.r_[columns, count + rows.start : count + rows.stop]
        if found := simplex.solve(
            group_of(lp, columns, rows), warm and (warm[0][both], warm[1][both]), budget
        ):
            y[columns], duals[rows], basic[both] = found
    y = np.clip(y * size, program.lower, program.upper) + 0.0
    duals, state = (
        duals * unit * scale[batch.row_block] / row_size,
        {"basic": basic[:count], "basic_rows": basic[count:]},
    )
    return _refined(origin, y, duals, state), state


class Basis:
    """Solves as `Saddle` does, with half the matrix and no damping."""

    def __init__(self, jacobian: sparse.csr_array, state: Mapping[str, Flags]) -> None:
        self.basic, self.active = state["basic"], ~state["basic_rows"]
        self._solve = sparse_solver(jacobian[self.active][:, self.basic].T)

    @classmethod
    def of(cls, now: Conditions, state: Mapping[str, Flags]) -> "Basis":
        """The latest is kept, since refinement, ties and derivatives use the same factors."""
        if (kept := now.batch.derived.get(cls)) is None or kept.basic is not state["basic"]:
            kept = now.batch.derived[cls] = cls(now.jacobian, state)
        return kept

    def solve(self, top: Floats, bottom: Floats) -> tuple[Floats, Floats]:
        step, dual_step = np.zeros(top.shape), np.zeros(bottom.shape)
        if bottom[self.active].any():
            step[self.basic] = self._solve(bottom[self.active], "T")
        if top[self.basic].any():
            dual_step[self.active] = -self._solve(top[self.basic])
        return step, dual_step


def _refined(origin: Conditions, y: Floats, duals: Floats, state: Mapping[str, Flags]) -> Conditions:
    """One step on the basis reaches rounding."""
    batch, program, matrix = origin.batch, origin.program, origin.jacobian
    rows = origin.rows + matrix @ y
    limits = np.where(
        rows - program.row_lower < program.row_upper - rows, program.row_lower, program.row_upper
    )
    step, dual_step = Basis.of(origin, state).solve(
        finite(duals @ matrix - origin.reduced), finite(limits - rows)
    )
    y, duals = np.clip(y + finite(step), program.lower, program.upper), duals + finite(dual_step)
    is_open = np.isinf(np.where(duals > 0, program.row_lower, program.row_upper))
    return Conditions(batch, origin.x, y, np.where(is_open, 0.0, duals))

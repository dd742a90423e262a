"""A batch of linear programmes, solved by HiGHS a few members at a time from their last bases."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from scipy import sparse

from blsolvers.backends.highs import Milp, Simplex
from blsolvers.backends.highs_scaling import cost_size, largest_entries
from blsolvers.lower_level.batches.conditions import Conditions
from blsolvers.problem import Bounds, Budget, Flags, Floats, Response
from blsolvers.problem.arrays import maxima, power_of_two
from blsolvers.problem.batch import Batch
from blsolvers.problem.compiled import entry_rows
from blsolvers.problem.tolerances import NOISE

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
    lp, size, program = linear_rows(at_origin(batch, x)), power_of_two(batch.units), batch.program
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
    duals[np.abs(duals) <= NOISE * np.abs(lp.costs[lp.costs != 0]).min(initial=1.0)] = 0.0
    now = Conditions(batch, x, y, duals * unit * scale[batch.row_block] / row_size)
    return now, {"basic": basic[:count], "basic_rows": basic[count:]}

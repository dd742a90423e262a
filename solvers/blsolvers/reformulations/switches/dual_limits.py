"""How large the followers' duals can be. Each target has one, which is positive at a lower bound."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from blsolvers.backends.highs import Milp
from blsolvers.backends.tightening import implied_bounds, row_ranges
from blsolvers.problem import Bounds, Floats
from blsolvers.problem.arrays import maxima
from blsolvers.problem.compiled import entry_rows, with_entries
from blsolvers.reformulations.switches.switched_lp import Mode, SwitchedLp


def usual_duals(lp: SwitchedLp) -> Floats:
    """The costs, as they spread from row to row. That is a guess."""
    matrix, of_columns = abs(lp.matrix), np.abs(lp.objectives[0])
    row, column, of_rows = entry_rows(matrix), matrix.indices, np.zeros(matrix.shape[0])
    while True:
        spread = maxima(row, of_columns[column] / matrix.data, of_rows.size)
        if not spread[of_rows == 0].any():
            return np.r_[of_columns, of_rows]
        of_rows = np.where(of_rows > 0, of_rows, spread)
        spread = maxima(column, of_rows[row] * matrix.data, of_columns.size)
        of_columns = np.where(of_columns > 0, of_columns, spread)


def dual_ranges(lp: SwitchedLp) -> tuple[Floats, Floats]:
    """Every choice that has a response has optimal duals within them: by their signs, or as in a network."""
    lower, upper = lp.ends(np.full(lp.switches, Mode.BOTH))
    least, most = np.where(np.isfinite(upper), -np.inf, 0.0), np.where(np.isfinite(lower), np.inf, 0.0)
    costs, count, by_column = lp.objectives[0], lp.matrix.shape[1], lp.matrix.T.tocsr()
    bounds = Bounds(least[count:], most[count:], costs - most[:count], costs - least[:count])
    of_rows = implied_bounds(Milp.linear(np.zeros(lp.matrix.shape[0]), by_column, bounds))
    low, high = row_ranges(by_column, *of_rows)
    reach = _longest_cycle(lp) * lp.units
    return np.maximum(np.r_[costs - high, of_rows[0]], -reach), np.minimum(
        np.r_[costs - low, of_rows[1]], reach
    )


def _longest_cycle(lp: SwitchedLp) -> float:
    """In a network, a basic dual is the cost of a simple path or cycle, which passes a node once."""
    matrix, (of_columns, of_rows) = lp.matrix, np.split(lp.units, [lp.matrix.shape[1]])
    written = with_entries(matrix, matrix.data * of_rows[entry_rows(matrix)] / of_columns[matrix.indices])
    if (signs := _network_signs(arcs := written.T.tocsr())) is None:
        return np.inf
    # Each arc counts at its first node. One that has no other goes to the root, and counts there.
    counts, root = np.diff(arcs.indptr), signs.size
    first = np.where(counts > 0, arcs.indptr[:-1], -1)
    costs = lp.objectives[0] / of_columns * np.r_[arcs.data * signs[arcs.indices], 1.0][first]
    node = np.where(counts == 2, np.r_[arcs.indices, root][first], root)
    return float((maxima(node, costs, root + 1) + maxima(node, -costs, root + 1)).sum())


def _network_signs(arcs: sparse.csr_array) -> Floats | None:
    """Of the nodes, so that each arc has at most one 1, one -1 and nothing else; if there are such."""
    counts, size = np.diff(arcs.indptr), arcs.shape[1]
    if counts.max(initial=0) > 2 or (np.abs(arcs.data) != 1).any():
        return None
    first = arcs.indptr[:-1][counts == 2]
    tail, head, is_same = (
        arcs.indices[first],
        arcs.indices[first + 1],
        arcs.data[first] == arcs.data[first + 1],
    )
    # Each node stands twice, once for each sign.
    ends = (np.r_[tail, tail + size], np.r_[head + size * is_same, head + size * ~is_same])
    labels = connected_components(sparse.coo_array((np.ones(2 * tail.size), ends), (2 * size, 2 * size)))[1]
    return np.sign(labels[:size] - labels[size:]) * 1.0 if (labels[:size] != labels[size:]).all() else None

"""Rows whose factors span more than SCIP can be trusted with, as big-Ms and penalties make them.

Its presolving and its cuts then lose feasible points. So it gets only weaker rows that span less.
"""

import numpy as np
from scipy import sparse

from blsolvers.backends.highs import Milp
from blsolvers.backends.scip_node import Row
from blsolvers.problem import Floats
from blsolvers.problem.arrays import maxima
from blsolvers.problem.compiled import entry_rows
from blsolvers.problem.tolerances import ROUNDING

_WIDEST = 1e6  # the largest factor of a row, over its least
_PENALTY = 1e4  # times the other factors, which is enough to hold a variable on its bound
_VISIBLE, _LARGEST_LIMIT = 1e-6, 1e9


def narrowed(row: Row, box: Floats, point: Floats | None = None) -> Row:
    """A row that this one implies within the box. At `point`, it loses as little as it can."""
    factors, (lower, upper) = row.factors.copy(), box
    most = np.where(factors > 0, upper, np.where(factors < 0, lower, 0.0))  # where each helps the row most
    factors[lower == upper] = 0.0
    sizes = np.abs(factors)
    if ((sizes > 0) & (sizes < sizes.max() / _WIDEST)).any():
        if point is not None and (others := sizes[point != most].max(initial=0.0)):
            factors = np.copysign(np.minimum(sizes, _PENALTY * others), factors)
        is_noise = sizes < ROUNDING * sizes.max() * (point is not None)  # of a cut's arithmetic
        most = np.where(is_noise & np.isinf(most), 0.0 if point is None else point, most)
        factors[np.abs(factors) < np.abs(factors).max() / _WIDEST] = 0.0
    changed = np.flatnonzero(factors != row.factors)
    moved = (row.factors - factors)[changed] * most[changed]
    least = row.least - moved.sum() - 0.1 * ROUNDING * np.abs(moved).sum()
    size = min(max(1.0, (largest := np.abs(factors).max() or 1.0) / _WIDEST), largest)
    return Row(factors / size, float(least / size), row.is_strict)


def as_cut(row: Row, point: Floats, box: Floats) -> Row | None:
    """None unless SCIP will see `point` break it."""
    cut = narrowed(row, box, point)
    return cut if abs(cut.least) < _LARGEST_LIMIT and cut.margin(point) < -_VISIBLE else None


def is_narrow(factors: Floats) -> bool:
    sizes = np.abs(factors[factors != 0])
    return bool(sizes.max(initial=0.0) <= _WIDEST * sizes.min(initial=np.inf))


class WideRows:
    """A programme's wide rows, which the tree has to enforce itself."""

    def __init__(self, milp: Milp) -> None:
        matrix, (lower, upper, row_lower, row_upper) = milp.matrix, milp.bounds
        is_free = (lower < upper)[matrix.indices]
        row, sizes = entry_rows(matrix)[is_free], np.abs(matrix.data)[is_free]
        largest = maxima(row, sizes, matrix.shape[0])
        wide = np.unique(row[sizes < largest[row] / _WIDEST])
        least = np.r_[row_lower[wide], -row_upper[wide]]
        kept = np.flatnonzero(least > -np.inf)
        self._rows, self._least = (
            sparse.vstack([matrix[wide], -matrix[wide]], format="csr")[kept],
            least[kept],
        )

        each = (narrowed(self._row(i), np.array([lower, upper])) for i in range(self._least.size))
        weaker = [(sparse.csr_array(one.factors[None, :]), one.least) for one in each if one.least > -np.inf]
        rows = sparse.vstack([matrix[:0], *(one for one, _ in weaker)], format="csr")
        narrow = milp.only_rows(np.setdiff1d(np.arange(largest.size), wide))
        self.narrowed = narrow.with_rows(rows, np.array([one for _, one in weaker]), np.inf)

    def _row(self, i: int) -> Row:
        return Row(self._rows[[i]].toarray()[0], float(self._least[i]))

    def broken(self, point: Floats) -> list[Row]:
        """The worst first."""
        if not self._least.size:
            return []
        excess = self._least - self._rows @ point - ROUNDING * (abs(self._rows) @ np.abs(point))
        worst = np.argsort(-excess)[: np.count_nonzero(excess > 0.1 * _VISIBLE)]
        return list(map(self._row, worst.tolist()))

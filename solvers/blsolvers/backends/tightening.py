"""Taming big-Ms and penalties. Once their rounding exceeds its tolerance, HiGHS errs, and may crash.

Each `milp.matrix` here is a CSR array with no stored zeros.
"""

import numpy as np
from scipy import sparse

from blsolvers.backends.highs import Milp
from blsolvers.backends.highs_scaling import typical_sizes
from blsolvers.problem import Bounds, Floats
from blsolvers.problem.arrays import totals
from blsolvers.problem.compiled import entry_rows, with_entries
from blsolvers.problem.tolerances import ROUNDING

_ROUNDS = 4
_NEEDLESS = 1e3  # times what would do
_WIDE_COSTS = 1e6
SAFE_BIG_M, LARGEST_BIG_M = 1e4, 2e6  # times the row's other terms


def with_small_big_ms(milp: Milp) -> Milp:
    """The same integer points are feasible."""
    row, column = entry_rows(milp.matrix), milp.matrix.indices
    implied = zip(milp.bounds[:2], implied_bounds(milp), strict=True)
    lower, upper = (np.where(milp.integer, declared, end) for declared, end in implied)
    sign, limit = _as_at_most(milp)
    entries = sign[row] * milp.matrix.data
    with np.errstate(invalid="ignore"):
        terms = entries * np.where(entries > 0, upper[column], lower[column])
        excess = totals(row, terms, sign.size) - limit
        # A row that only rounding can break holds everywhere. Nor may a factor sink below the tolerances.
        is_felt = excess > milp.rounding + ROUNDING * totals(row, np.abs(terms), sign.size)
        others = totals(row, np.where(milp.integer[column], 0.0, np.abs(terms)), sign.size)
        enough = 2 * np.where(is_felt, np.maximum(excess, others / _NEEDLESS), 0.0)[row]
    return _cut_down(milp, enough, _NEEDLESS * enough)


def with_big_ms_below(milp: Milp, most: float) -> Milp:
    """`milp` itself if they are. Otherwise no integer point is gained, but some may be lost."""
    row_size = typical_sizes(milp.matrix, milp.bounds, milp.integer)[1][entry_rows(milp.matrix)]
    return _cut_down(milp, most / 2 * row_size, most * row_size)


def without_big_m_rows(milp: Milp) -> Milp:
    """A relaxation. A row whose integer variables are all held has no big-M."""
    row, (lower, upper) = entry_rows(milp.matrix), milp.bounds[:2]
    row_size = typical_sizes(milp.matrix, milp.bounds, milp.integer)[1]
    is_open = (milp.integer & (lower < upper))[milp.matrix.indices]
    is_big = is_open & (np.abs(milp.matrix.data) > SAFE_BIG_M * row_size[row])
    if not is_big.any():
        return milp
    return milp.only_rows(np.setdiff1d(np.arange(row_size.size), row[is_big]))


def has_wide_costs(milp: Milp) -> bool:
    weights = np.abs(milp.costs) * typical_sizes(milp.matrix, milp.bounds, milp.integer)[0]
    weights = weights[(weights > 0) & (milp.bounds.lower < milp.bounds.upper)]
    return bool(weights.max(initial=0.0) > _WIDE_COSTS * weights.min(initial=np.inf))


def within_cutoff(milp: Milp, cutoff: float) -> Milp:
    """The programme with the bounds that `cutoff` on its objective implies, which leave a penalty no room."""
    bounds, (lower, upper) = milp.bounds, implied_bounds(milp)
    tighter = milp.within(lower, upper)
    lower, upper = implied_bounds(tighter.with_rows(milp.costs[None, :], -np.inf, cutoff))
    # Only bounds that no best point is on, so that the duals stay those of the programme as it was.
    room = np.abs(upper - lower) + 1e-9 * np.maximum(np.abs(lower), np.abs(upper))
    lower = np.where(np.isfinite(room), np.fmax(bounds.lower, lower - room), bounds.lower)
    upper = np.where(np.isfinite(room), np.fmin(bounds.upper, upper + room), bounds.upper)
    lower, upper = np.where(milp.integer, [np.ceil(lower), np.floor(upper)], [lower, upper])
    return milp.within(lower, upper)


def _as_at_most(milp: Milp) -> tuple[Floats, Floats]:
    """The sign and the limit that turn a one-sided row into an upper limit."""
    is_upper = np.isinf(milp.bounds.row_lower)
    return np.where(is_upper, 1.0, -1.0), np.where(is_upper, milp.bounds.row_upper, -milp.bounds.row_lower)


def _cut_down(milp: Milp, wanted: Floats, beyond: Floats) -> Milp:
    """Per entry. A row stays as it is where its integer variables are at their worst for it."""
    matrix, bounds, (sign, limit) = milp.matrix, milp.bounds, _as_at_most(milp)
    row, column = entry_rows(matrix), matrix.indices
    entries = sign[row] * matrix.data
    worst = np.where(entries > 0, bounds.upper[column], bounds.lower[column])
    is_one_sided = (np.isinf(bounds.row_lower) != np.isinf(bounds.row_upper))[row]
    is_big = milp.integer[column] & is_one_sided & np.isfinite(worst) & (wanted > 0) & (abs(entries) > beyond)
    if not is_big.any():
        return milp
    smaller, worst = entries.copy(), np.where(is_big, worst, 0.0)
    smaller[is_big] = np.copysign(np.exp2(np.ceil(np.log2(wanted[is_big]))), entries[is_big])
    limit = limit - np.bincount(row, entries * worst, sign.size)
    limit += np.bincount(row, smaller * worst, sign.size)
    limits = np.where(sign > 0, bounds.row_lower, -limit), np.where(sign > 0, limit, bounds.row_upper)
    bounds = Bounds(*bounds[:2], *limits)
    return milp._replace(matrix=with_entries(matrix, sign[row] * smaller), bounds=bounds)


def implied_bounds(milp: Milp) -> tuple[Floats, Floats]:
    """From one row at a time, and a little wide for rounding."""
    matrix, lower, upper = milp.matrix, milp.bounds.lower.copy(), milp.bounds.upper.copy()
    row, column = entry_rows(matrix), matrix.indices
    for _ in range(_ROUNDS):
        for entries, limit in ((matrix.data, milp.bounds.row_upper), (-matrix.data, -milp.bounds.row_lower)):
            least = entries * np.where(entries > 0, lower[column], upper[column])
            is_open = np.isinf(least)
            least[is_open] = 0.0
            room = limit[row] - (np.bincount(row, least)[row] - least)
            room += 1e-12 * np.bincount(row, np.abs(least))[row]
            tells = np.bincount(row, is_open)[row] == is_open
            np.minimum.at(upper, column[tells & (entries > 0)], (room / entries)[tells & (entries > 0)])
            np.maximum.at(lower, column[tells & (entries < 0)], (room / entries)[tells & (entries < 0)])
    return lower, upper


def row_ranges(matrix: sparse.csr_array, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """The least and the most that each row can be within these bounds."""
    row, entries = entry_rows(matrix)[matrix.data != 0], matrix.data[matrix.data != 0]
    columns = matrix.indices[matrix.data != 0]
    least, most = np.sort([entries * lower[columns], entries * upper[columns]], axis=0)
    return totals(row, least, matrix.shape[0]), totals(row, most, matrix.shape[0])

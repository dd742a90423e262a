"""Big-M coefficients cut down to what the other rows need. At 1e11, their rounding alone misleads HiGHS."""

import numpy as np
from scipy import sparse

from blsolvers.arrays import Floats
from blsolvers.backends.highs import Milp

_ROUNDS = 4
_NEEDLESS = 1e3  # times what would do


def with_small_big_ms(milp: Milp) -> Milp:
    """The same whole points are feasible. `milp.matrix` is a CSR array with no stored zeros."""
    matrix, bounds = milp.matrix, milp.bounds
    row, column = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr)), matrix.indices
    lower, upper = _implied_bounds(milp)
    sign = np.where(np.isinf(bounds.row_lower), 1.0, -1.0)  # turns a one-sided row into "at most"
    limit = np.where(sign > 0, bounds.row_upper, -bounds.row_lower)
    entries = sign[row] * matrix.data
    worst = np.where(entries > 0, upper[column], lower[column])
    with np.errstate(invalid="ignore"):
        enough = 2 * (np.bincount(row, entries * worst, sign.size) - limit)[row]
    is_one_sided = np.isinf(bounds.row_lower) != np.isinf(bounds.row_upper)
    is_big = milp.integer[column] & is_one_sided[row] & (enough > 0) & (np.abs(entries) > _NEEDLESS * enough)
    if not is_big.any():
        return milp
    smaller = np.where(
        is_big, np.copysign(np.exp2(np.ceil(np.log2(np.where(is_big, enough, 1)))), entries), entries
    )
    worst = np.where(is_big, worst, 0.0)
    limit = (limit - np.bincount(row, entries * worst, sign.size)) + np.bincount(
        row, smaller * worst, sign.size
    )
    bounds = bounds._replace(
        row_lower=np.where(sign > 0, bounds.row_lower, -limit),
        row_upper=np.where(sign > 0, limit, bounds.row_upper),
    )
    matrix = sparse.csr_array((sign[row] * smaller, column, matrix.indptr), shape=matrix.shape)
    return milp._replace(matrix=matrix, bounds=bounds)


def _implied_bounds(milp: Milp) -> tuple[Floats, Floats]:
    """For the continuous variables, from one row at a time."""
    matrix, lower, upper = milp.matrix, milp.bounds.lower.copy(), milp.bounds.upper.copy()
    row, column = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr)), matrix.indices
    for _ in range(_ROUNDS):
        for entries, limit in ((matrix.data, milp.bounds.row_upper), (-matrix.data, -milp.bounds.row_lower)):
            least = entries * np.where(entries > 0, lower[column], upper[column])
            is_open = np.isinf(least)
            least[is_open] = 0.0
            room = limit[row] - (np.bincount(row, least)[row] - least)
            room += 1e-12 * np.bincount(row, np.abs(least))[row]
            tells = (np.bincount(row, is_open)[row] == is_open) & ~milp.integer[column]
            np.minimum.at(upper, column[tells & (entries > 0)], (room / entries)[tells & (entries > 0)])
            np.maximum.at(lower, column[tells & (entries < 0)], (room / entries)[tells & (entries < 0)])
    return lower, upper

"""Units in which HiGHS's absolute tolerances mean the same, whatever units a programme is written in.

All factors are powers of two, so scaling rounds nothing.
"""

import numpy as np
from scipy import sparse

from blsolvers.problem import Bounds, Flags, Floats, Ints, finite
from blsolvers.problem.arrays import maxima
from blsolvers.problem.compiled import entry_rows
from blsolvers.problem.tolerances import LOOSE

_MOST_ROUNDS = 12
_NEAR_ENOUGH = 6  # binary digits: an ordinary programme is left as it is, with its integer coefficients
_MOST_ENTRY = 2.0**40
_USUAL_COST, _LEAST_COST, _MOST_COST = 10, -6, 44  # as powers of two


def typical_sizes(matrix: sparse.csr_array, bounds: Bounds, integer: Flags) -> tuple[Floats, Floats]:
    """The sizes of the variables and rows, as they spread from the bounds, limits and integers.

    Medians keep a big-M from setting the scale.
    """
    rows, columns = matrix.shape
    row, column = entry_rows(matrix), matrix.indices
    entries = _digits(matrix.data)
    of_bounds, of_limits = _digits(np.concatenate(bounds[:2])), _digits(np.concatenate(bounds[2:]))
    if not (np.abs(np.concatenate([entries, of_bounds, of_limits])) > _NEAR_ENOUGH).any():
        return np.ones(columns), np.ones(rows)
    by_row, by_column = np.r_[row, np.tile(np.arange(rows), 2)], np.r_[column, np.tile(np.arange(columns), 2)]

    def spread(of_bounds: Floats) -> Floats:
        size = np.where(integer, 0.0, np.nan)
        for _ in range(_MOST_ROUNDS):
            row_size = _lower_medians(by_row, np.r_[entries + size[column], of_limits], rows)
            before = size
            size = _lower_medians(by_column, np.r_[row_size[row] - entries, of_bounds], columns)
            size[integer] = 0.0
            if np.array_equal(size, before, equal_nan=True):
                break
        return size

    is_loose = np.abs(finite(np.concatenate(bounds[:2]))) >= LOOSE
    size = spread(np.where(is_loose, np.nan, of_bounds))
    if is_loose.any() and np.isnan(size).any():
        size = np.where(np.isnan(size), spread(of_bounds), size)
    size = _coarse(np.where(integer, 0.0, np.fmin(size, _digits(bounds.upper - bounds.lower))))
    row_size = _coarse(_lower_medians(by_row, np.r_[entries + size[column], of_limits], rows))
    size = np.exp2(size)
    return size, np.maximum(np.exp2(row_size), largest_entries(matrix, size) / _MOST_ENTRY)


def largest_entries(matrix: sparse.csr_array, size: Floats) -> Floats:
    """The rows' sizes, where the variables' are known."""
    largest = maxima(entry_rows(matrix), np.abs(matrix.data) * size[matrix.indices], matrix.shape[0])
    return np.exp2(np.nan_to_num(_digits(largest)))


def cost_size(costs: Floats) -> float:
    """Small costs stay in sight beside a penalty, as far as the largest can rise."""
    digits = _digits(costs[costs != 0])
    if digits.size == 0:
        return 1.0
    least = digits[digits > digits.max() - 50].min()  # anything less is lost in the largest's rounding
    usual = min(digits.max() - _USUAL_COST, least - _LEAST_COST)
    return float(np.exp2(max(usual, digits.max() - _MOST_COST)))


def _digits(numbers: Floats) -> Floats:
    """The nearest power of two; NaN for 0 and infinity, which tell no size."""
    telling = np.isfinite(numbers) & (numbers != 0)
    return np.log2(np.where(telling, np.abs(numbers), np.nan)).round().astype(float)


def _coarse(digits: Floats) -> Floats:
    return np.where(np.abs(digits) > _NEAR_ENOUGH, digits, 0.0)


def _lower_medians(group: Ints, values: Floats, count: int) -> Floats:
    """NaN for a group with no number. Too small a unit costs less precision than too large a one."""
    known = ~np.isnan(values)
    group, values = group[known], values[known]
    members = np.bincount(group, minlength=count)
    middle = np.cumsum(members) - members + (members - 1) // 2
    return np.where(members > 0, np.r_[values[np.lexsort((values, group))], np.nan][middle], np.nan)

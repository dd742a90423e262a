"""However a switch is written, it comes to bounds on rows and columns that hold in one of its states."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from blsolvers.problem import Floats, Ints, finite
from blsolvers.problem.arrays import totals
from blsolvers.problem.compiled import entry_rows
from blsolvers.problem.quadratic import ONE
from blsolvers.problem.tolerances import NOISE, ROUNDING

Linear = dict[int, float]  # a factor for each column, and for ONE
Direction = tuple[tuple[int, float], ...]  # a Linear whose last factor is 1
When = tuple[int, int]  # a switch and its state
ALWAYS = (-1, 0)
_OPEN = (-math.inf, math.inf)


class Conditions(NamedTuple):
    """For each pair of a switch and a target, its bounds at the switch's 0 and 1. Sorted by target."""

    switch: Ints
    target: Ints  # a column, or after them a row
    lower: Floats
    upper: Floats


class Conditional(NamedTuple):
    """A linear programme with conditions."""

    objectives: sparse.csr_array  # with the constant in a last column
    matrix: sparse.csr_array
    lower: Floats  # of the targets, whatever the switches do
    upper: Floats
    conditions: Conditions


def added(terms: Iterable[tuple[int, float]]) -> tuple[Linear, float]:
    """Without what rounding leaves of factors that cancel. With the least share that is left of any other."""
    factors = defaultdict(list)
    for column, factor in terms:
        factors[column].append(factor)
    linear, least = {}, 1.0
    for column, each in factors.items():
        if abs(total := math.fsum(each)) > NOISE * (size := max(map(abs, each))):
            linear[column], least = total, min(least, abs(total) / size)
    return linear, least


def direction_of(linear: Linear) -> tuple[Direction, float]:
    """With the factor that it was divided by."""
    lead = linear[max(linear)] if linear else 1.0
    return tuple(sorted((column, factor / lead) for column, factor in linear.items())), lead


class Requirements:
    """Rows that differ only in scale or limits are one row, so a pair of big-M rows is an equation again."""

    def __init__(self, columns: int) -> None:
        self.columns = columns
        self.bounds: dict[Direction, dict[When, tuple[float, float]]] = defaultdict(dict)

    def add(self, linear: Linear, lower: float, upper: float, when: When = ALWAYS) -> None:
        direction, lead = direction_of({j: one for j, one in linear.items() if j != ONE})
        constant = linear.get(ONE, 0.0)
        ends = (end - constant for end in (lower, upper))
        scaled = [end / lead if abs(end) > ROUNDING * abs(constant) else 0.0 for end in ends]
        least, most = scaled if lead > 0 else scaled[::-1]  # they may cross, where a state has no response
        known = self.bounds[direction].get(when, _OPEN)
        self.bounds[direction][when] = (max(known[0], least), min(known[1], most))

    def __iter__(self) -> Iterator[tuple[Direction, When, tuple[float, float]]]:
        return ((row, when, ends) for row, each in self.bounds.items() for when, ends in each.items())

    def conditional(self, objectives: Sequence[Linear]) -> Conditional:
        count, rows = self.columns, [one for one in self.bounds if len(one) != 1]
        numbers = {one: count + i for i, one in enumerate(rows)}
        pairs: dict[tuple[int, int], list[tuple[float, float]]] = defaultdict(lambda: [_OPEN, _OPEN])
        lower, upper = (np.full(count + len(rows), end) for end in _OPEN)
        for direction, (switch, state), ends in self:
            target = direction[0][0] if len(direction) == 1 else numbers[direction]
            if switch < 0:
                lower[target], upper[target] = ends
            else:
                pairs[target, switch][state] = ends
        keys, matrix = sorted(pairs), as_matrix(rows, count)
        table = np.array([pairs[key] for key in keys]).reshape(-1, 2, 2)
        conditions = Conditions(*np.array(keys, dtype=int).reshape(-1, 2).T[::-1], *table.transpose(2, 0, 1))
        _drop_implied(conditions, matrix, lower, upper)
        np.maximum.at(lower, conditions.target, conditions.lower.min(axis=1))
        np.minimum.at(upper, conditions.target, conditions.upper.max(axis=1))
        costs = as_matrix([tuple(one.items()) for one in objectives], count + 1)
        return Conditional(costs, matrix, lower, upper, conditions)


def _drop_implied(conditions: Conditions, matrix: sparse.csr_array, lower: Floats, upper: Floats) -> None:
    """Opens the bounds of rows that the columns' bounds imply in the same state, as a big-M is meant to."""
    switch, target, least, most = conditions
    is_row, width = target >= matrix.shape[1], switch.max(initial=0) + 1
    rows = matrix[target[is_row] - matrix.shape[1]]
    own, keys = entry_rows(rows), target * width + switch
    sought = rows.indices * width + switch[is_row][own]
    pair = np.searchsorted(keys, sought)  # a row's own key is beyond every column's
    has_pair = (keys[pair] == sought)[:, None]
    low = np.maximum(lower[rows.indices, None], np.where(has_pair, least[pair], -np.inf))
    high = np.minimum(upper[rows.indices, None], np.where(has_pair, most[pair], np.inf))
    for state in (0, 1):
        terms = np.sort([rows.data * low[:, state], rows.data * high[:, state]], axis=0)
        for ends, sign, extremes in zip((least, most), (-1, 1), terms, strict=True):
            reach = totals(own, sign * extremes - ROUNDING * np.abs(finite(extremes)), rows.shape[0])
            limits = ends[is_row, state]
            ends[is_row, state] = np.where(reach <= sign * limits, sign * np.inf, limits)


def as_matrix(rows: Sequence[Direction], width: int) -> sparse.csr_array:
    """ONE is the last column."""
    columns = np.array([j for row in rows for j, _ in row], dtype=int) % max(width, 1)
    factors = np.array([factor for row in rows for _, factor in row], dtype=float)
    return sparse.csr_array((factors, columns, np.cumsum([0, *map(len, rows)])), (len(rows), width))

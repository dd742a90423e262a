"""Whether a formulation's functions stay within SCIP's range, by interval arithmetic.

SCIP takes a point at which a value reaches its infinity for infeasible, and a value below its epsilon for 0.
That loses ordinary points where the value is undone again, as tanh undoes its exponential.
"""

import math
from collections.abc import Iterable, Sequence
from itertools import groupby

import numpy as np
from scipy import sparse

from blsolvers.backends.highs import Milp
from blsolvers.backends.polynomial import Formulation, Polynomial, Terms
from blsolvers.backends.tightening import implied_bounds
from blsolvers.problem import Bounds
from blsolvers.problem.tolerances import INFINITY

Range = tuple[float, float]
SCIP_ZERO = 1e-9  # numerics/epsilon
_HORIZON = 1e6  # units: a variable without a bound is followed this far out, and a pole this far in


def stays_in_range(formulation: Formulation) -> bool:
    """Within the variables' own bounds, or else within those that the linear rows imply."""
    declared = [variable[:2] for variable in formulation.variables]
    return _stays_in_range(formulation, declared) or _stays_in_range(formulation, _implied(formulation))


def _stays_in_range(formulation: Formulation, box: Sequence[Range]) -> bool:
    ranges = [(_cut_short(low, high), -_cut_short(-high, -low)) for low, high in box]
    exponentials: set[int] = set()
    for kind, argument, result in formulation.definitions:
        low, high = _of_sum(argument, ranges)
        has_pole = kind == "log" or (not isinstance(kind, str) and kind < 1)
        may_vanish = has_pole and 0 <= low < SCIP_ZERO and any(map(exponentials.intersection, argument))
        if may_vanish or not max(-low, high) < INFINITY:
            return False
        ranges[result] = _of_function(kind, low, high)
        exponentials |= {result} if kind == "exp" else set()
    overflowing = {j for j in exponentials if ranges[j][1] >= INFINITY}
    if any(ranges[j][0] >= INFINITY for j in overflowing):
        return False
    return not overflowing or all(_forbids(row, overflowing) for row in formulation.rows)


def range_of(kind: str | float, argument: Terms, ranges: Sequence[Range]) -> Range:
    """Of a definition's result."""
    low, high = _of_sum(argument, ranges)
    return _of_function(kind, low, high) if low <= high else (-math.inf, math.inf)


def implied_ranges(formulation: Formulation) -> list[Range]:
    """Of all variables, by the linear rows and then by the definitions."""
    ranges = _implied(formulation)
    for kind, argument, result in formulation.definitions:
        low, high = range_of(kind, argument, ranges)
        ranges[result] = max(low, ranges[result][0]), min(high, ranges[result][1])
    return ranges


def range_by_rows(argument: Terms, formulation: Formulation, ranges: Sequence[Range]) -> Range:
    """Also as a multiple of any one row, and a rest: a queue's spare capacity is kept from 0 by a row."""
    low, high = _of_sum(argument, ranges)
    pivot = max(argument)
    for lower, terms, upper in formulation.rows:
        if pivot in terms:
            times = argument[pivot] / terms[pivot]
            rest = _of_sum((Polynomial(argument) - Polynomial(terms) * times).terms, ranges)
            least, most = _hull([lower * times, upper * times])
            low, high = max(low, least + rest[0]), min(high, most + rest[1])
    return low, high


def _cut_short(lower: float, upper: float) -> float:
    return lower if math.isfinite(lower) else min(upper, 0.0) - _HORIZON


def _forbids(row: tuple[float, Terms, float], overflowing: set[int]) -> bool:
    """Whether these variables, where the row has any, could not overflow without breaking it."""
    lower, terms, upper = row
    own = {term: factor for term, factor in terms.items() if overflowing.intersection(term)}
    if any(len(term) > 1 for term in own) or len(signs := {factor > 0 for factor in own.values()}) > 1:
        return False
    return all(math.isfinite(upper if is_rising else lower) for is_rising in signs)


def _of_sum(terms: Terms, ranges: Sequence[Range]) -> Range:
    each = [_of_term(factor, term, ranges) for term, factor in terms.items()]
    return sum(low for low, _ in each), sum(high for _, high in each)


def _of_term(factor: float, term: tuple[int, ...], ranges: Sequence[Range]) -> Range:
    product = (factor, factor)
    for j, repeats in groupby(term):
        power = _of_power(len(list(repeats)), *ranges[j])
        product = _hull(one * other if one and other else 0.0 for one in product for other in power)
    return product


def _of_function(kind: str | float, low: float, high: float) -> Range:
    if kind == "exp":
        return _hull(math.exp(min(end, 700.0)) for end in (low, high))
    if kind == "log":
        return _hull(math.log(max(end, 1 / INFINITY)) for end in (low, high))
    if kind == "fabs":
        return max(low, -high, 0.0), max(-low, high)
    return (-1.0, 1.0) if isinstance(kind, str) else _of_power(kind, low, high)


def _of_power(power: float, low: float, high: float) -> Range:
    low, high = (max(end, 0.0) if power % 1 else end for end in (low, high))
    nearest = 1 / _HORIZON if power < 0 else 0.0
    points = [end for end in (low, high) if end or power > 0] or [nearest]
    points += [nearest] * (low <= 0 < high) + [-nearest] * (low < 0 <= high)
    with np.errstate(over="ignore"):
        return _hull(np.power(points, float(power)).tolist())


def _hull(numbers: Iterable[float]) -> Range:
    ordered = sorted(numbers)
    return ordered[0], ordered[-1]


def _implied(formulation: Formulation) -> list[Range]:
    rows = [row for row in formulation.rows if all(len(term) <= 1 for term in row[1])]
    matrix = sparse.dok_array((len(rows), len(formulation.variables)))
    for i, (_, terms, _) in enumerate(rows):
        for term in filter(None, terms):
            matrix[i, term[0]] = terms[term]
    box = np.array([variable[:2] for variable in formulation.variables]).T
    constants = np.array([terms.get((), 0.0) for _, terms, _ in rows])
    limits = (np.array([row[side] for row in rows]) - constants for side in (0, 2))
    lower, upper = implied_bounds(Milp.linear(np.zeros(box[0].size), matrix.tocsr(), Bounds(*box, *limits)))
    return list(zip(lower.tolist(), upper.tolist(), strict=True))

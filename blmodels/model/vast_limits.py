"""The limits of a model that are so large that they stand for none."""

import math
from collections.abc import Iterator, Sequence

from pyomo.core.base import VarData
from pyomo.repn import generate_standard_repn

from blmodels.model.rows import Row, bounds_of, declared_bounds
from blsolvers.problem.infinity import VAST, open_ended


def open_row(row: Row) -> Row:
    """The row itself, unless it is linear and has a limit that its terms come nowhere near."""
    if not any(VAST <= limit < math.inf for limit in (-row.lower, row.upper)):
        return row
    try:
        form = generate_standard_repn(row.body, quadratic=False)
    except (ArithmeticError, TypeError, ValueError):  # the translation names the cause
        return row
    if not form.is_linear():
        return row
    terms = zip(form.linear_coefs, map(_size, form.linear_vars), strict=True)
    reach = abs(form.constant) + sum(abs(factor) * size for factor, size in terms)
    limits = open_ended(row.lower, row.upper, reach)
    return row if limits == row[2:] else Row(row.owner, row.body, *limits)


def _size(variable: VarData) -> float:
    return max([1.0, *(abs(end) for end in bounds_of(variable)[2:] if math.isfinite(end))])


def left_out(declared: Sequence[Row], opened: Sequence[Row]) -> Iterator[Row]:
    """A row for each limit that was dropped, with only that limit."""
    for before, after in zip(declared, opened, strict=True):
        if before.lower != after.lower:
            yield before._replace(upper=math.inf)
        if before.upper != after.upper:
            yield before._replace(lower=-math.inf)


def vast_bounds(variables: Sequence[VarData]) -> Iterator[Row]:
    declared = [declared_bounds(variable) for variable in variables]
    return left_out(declared, [Row(row.owner, row.body, *open_ended(*row[2:])) for row in declared])

"""Setting aside the limits of a model that are so large that they stand for none."""

import math
from collections.abc import Iterator, Sequence

from pyomo.common.collections import ComponentMap
from pyomo.core.base import VarData
from pyomo.repn import generate_standard_repn
from pyomo.repn.standard_repn import StandardRepn

from blmodels.model.levels import Level
from blmodels.model.rows import Row, bounds_of, declared_bounds
from blsolvers.problem import Budget
from blsolvers.problem.tolerances import LOOSE, VAST, open_ended


def set_vast_limits_aside(levels: Sequence[Level], budget: Budget) -> None:
    """From the rows into `vast_limits`. A vast bound that the rows show to be meant becomes a row."""
    for level in budget.timed(levels):
        for i, row in enumerate(level.rows):
            if _is_vast(row) and (form := _linear_form(row)) is not None:
                level.rows[i] = _opened(row, abs(form.constant) + sum(_terms(form)))
                level.vast_limits += _left_out(row, level.rows[i])
            level.rows[i] = _with_big_m_inside(level.rows[i])
    bounds = [
        (level, row)
        for level in budget.timed(levels)
        for row in map(declared_bounds, level.variables)
        if _is_vast(row)
    ]
    reach = _reaches([row for level in levels for row in level.rows]) if bounds else {}
    for level, row in bounds:
        meant = _opened(row, reach.get(row.owner, 0.0))
        level.vast_limits += _left_out(row, meant)
        level.rows += _left_out(meant, bounds_of(row.owner))


def _is_vast(row: Row) -> bool:
    return VAST <= row.upper < math.inf or VAST <= -row.lower < math.inf


def _opened(row: Row, reach: float) -> Row:
    return Row(row.owner, row.body, *open_ended(row.lower, row.upper, reach))


def _with_big_m_inside(row: Row) -> Row:
    """In y + M z <= M, the sum would round y away before the limit cancelled the big-M."""
    limits = {limit for limit in (row.lower, row.upper) if math.isfinite(limit)}
    if len(limits) != 1 or abs(limit := limits.pop()) < LOOSE or _linear_form(row) is None:
        return row
    return Row(row.owner, row.body - limit, row.lower - limit, row.upper - limit)


def _left_out(row: Row, opened: Row) -> Iterator[Row]:
    if row.lower != opened.lower:
        yield row._replace(upper=math.inf)
    if row.upper != opened.upper:
        yield row._replace(lower=-math.inf)


def _linear_form(row: Row) -> StandardRepn | None:
    try:
        form = generate_standard_repn(row.body, quadratic=False)
    except (ArithmeticError, TypeError, ValueError):  # the translation names the cause
        return None
    return form if form.is_linear() else None


def _size(row: Row) -> float:
    return max((abs(end) for end in (row.lower, row.upper) if math.isfinite(end)), default=0.0)


def _terms(form: StandardRepn) -> list[float]:
    pairs = zip(form.linear_coefs, form.linear_vars, strict=True)
    return [abs(factor) * (_size(bounds_of(variable)) or 1.0) for factor, variable in pairs]


def _reaches(rows: Sequence[Row]) -> ComponentMap:
    """How large each variable must be to match the rest of a row. A big-M tells nothing of that."""
    reach = ComponentMap()
    for row in rows:
        if (form := _linear_form(row)) is None or any(map(_is_switch, form.linear_vars)):
            continue
        whole = _size(row) + abs(form.constant) + sum(terms := _terms(form))
        for variable, factor, term in zip(form.linear_vars, form.linear_coefs, terms, strict=True):
            reach[variable] = max(reach.get(variable, 0.0), (whole - term) / abs(factor))
    return reach


def _is_switch(variable: VarData) -> bool:
    return variable.is_integer() and _size(bounds_of(variable)) == 1

"""Constraints and bounds as numbers around a body."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from pyomo.core import value
from pyomo.core.base import ConstraintData, ObjectiveData, VarData
from pyomo.core.base.component import ComponentData
from pyomo.core.expr.relational_expr import RangedExpression

from blmodels.errors import ModelError
from blmodels.model.expressions import Expression, each_variable, is_constant, operation, variables_in
from blsolvers.problem import Flags, Floats
from blsolvers.problem.tolerances import VAST, open_ended


class Row(NamedTuple):
    """lower <= body <= upper. `owner` is the constraint, or the variable whose bounds these are."""

    owner: ComponentData
    body: Expression
    lower: float
    upper: float


def expression_of(part: ObjectiveData | ConstraintData) -> Expression:
    """An objective's or a constraint's. A row of a MatrixConstraint has only a body and its limits."""
    if hasattr(part, "expr"):
        return part.expr
    return RangedExpression((part.lower, part.body, part.upper), (False, False))


def rows_of(constraint: ConstraintData, is_own: Callable[[VarData], bool]) -> list[Row]:
    """One row, or two for a range whose ends hold variables.

    A side without the level's own variables is its right-hand side, as a parameter would be.
    """
    relation = expression_of(constraint)
    kind, sides = operation(relation), relation.args
    if kind == "unequal":
        raise ModelError(f"{constraint.name} says that two sides differ. Write it with <=, >= or ==.")
    if kind == "range" and variables_in(sides[0], sides[2]):
        low, body, high = sides
        return [
            *([] if low is None else [_at_most(constraint, low, body, is_own)]),
            *([] if high is None else [_at_most(constraint, body, high, is_own)]),
        ]
    if kind == "inequality":
        return [_at_most(constraint, sides[0], sides[1], is_own)]
    if kind == "equal" and _is_given(sides[0], is_own) and not _is_given(sides[1], is_own):
        if variables_in(sides[0]):
            return [Row(constraint, sides[1] - sides[0], 0.0, 0.0)]
        number = _number(sides[0], math.nan, constraint)
        return [Row(constraint, sides[1], number, number)]
    lower, body, upper = sides if kind == "range" else constraint.to_bounded_expression()
    row = Row(constraint, body, _number(lower, -math.inf, constraint), _number(upper, math.inf, constraint))
    return [_in_order(row)]


def _is_given(side: Expression, is_own: Callable[[VarData], bool]) -> bool:
    return not any(map(is_own, each_variable(side)))


def _at_most(
    constraint: ConstraintData, small: Expression, large: Expression, is_own: Callable[[VarData], bool]
) -> Row:
    if is_constant(large):
        return Row(constraint, small, -math.inf, _number(large, math.inf, constraint))
    if is_constant(small):
        return Row(constraint, large, _number(small, -math.inf, constraint), math.inf)
    if _is_given(small, is_own) and not _is_given(large, is_own):
        return Row(constraint, large - small, 0.0, math.inf)
    return Row(constraint, small - large, -math.inf, 0.0)


def bounds_of(variable: VarData) -> Row:
    """Without those that stand for none."""
    row = declared_bounds(variable)
    is_plain = row.lower > -VAST and row.upper < VAST
    return row if is_plain else Row(variable, variable, *open_ended(row.lower, row.upper))


def declared_bounds(variable: VarData) -> Row:
    is_continuous = variable.is_continuous()
    if not (is_continuous or variable.is_integer()):
        raise ModelError(
            f"{variable.name} has the domain {variable.domain}, "
            "which is no interval of real or whole numbers. "
            "Use Reals, Integers or Binary with bounds, and binaries to choose among listed values."
        )
    try:
        lower, upper = variable.bounds
    except ValueError as error:
        raise _no_value(variable) from error
    lower, upper = -math.inf if lower is None else float(lower), math.inf if upper is None else float(upper)
    if not is_continuous:
        lower, upper = (
            float(rounding(end + nudge)) if math.isfinite(end) else end
            for rounding, end, nudge in ((math.ceil, lower, -1e-9), (math.floor, upper, 1e-9))
        )
    return _in_order(Row(variable, variable, lower, upper))


def fixed_outside_domain(variables: Iterable[VarData], tolerance: float) -> Iterator[VarData]:
    for variable in variables:
        number = variable.value
        if variable.fixed and number is not None and (variable.is_continuous() or variable.is_integer()):
            _, _, lower, upper = bounds_of(variable)
            allowed = tolerance * (1.0 if variable.is_integer() else max(abs(number), 1e-3))
            is_fraction = variable.is_integer() and allowed < number % 1 < 1 - allowed
            if is_fraction or not lower - allowed <= number <= upper + allowed:
                yield variable


def _in_order(row: Row) -> Row:
    if not row.lower <= row.upper:
        raise ModelError(
            f"{row.owner.name} must be at least {row.lower:g} and at most {row.upper:g}, which nothing is. "
            "Swap or widen its bounds."
        )
    return row


def _number(bound: Expression, default: float, owner: ComponentData) -> float:
    if bound is None:
        return default
    try:
        number = value(bound, exception=False)
    except ArithmeticError:
        number = None
    if number is None or isinstance(number, complex) or math.isnan(number):
        raise _no_value(owner)
    return float(number)


def _no_value(owner: ComponentData) -> ModelError:
    return ModelError(f"A bound of {owner.name} is not a number. Give a value to each parameter in it.")


def limits(rows: Sequence[Row]) -> tuple[Floats, Floats]:
    lower, upper = [row.lower for row in rows], [row.upper for row in rows]
    return np.array(lower, dtype=float), np.array(upper, dtype=float)


def box_of(variables: Iterable[VarData]) -> tuple[Floats, Floats]:
    return limits([bounds_of(variable) for variable in variables])


def integrality(variables: Iterable[VarData]) -> Flags:
    return np.array([variable.is_integer() for variable in variables], dtype=bool)

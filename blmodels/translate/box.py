"""Bounds on the leader's variables: those declared, and those that the constraints imply."""

import logging
import math
from contextlib import suppress

import numpy as np
import pyomo.core as pyo
from pyomo.common.collections import ComponentMap, ComponentSet
from pyomo.common.errors import InfeasibleConstraintException, PyomoException
from pyomo.common.log import LoggingIntercept
from pyomo.contrib.fbbt.fbbt import fbbt
from pyomo.core.base import VarData
from pyomo.repn import generate_standard_repn
from scipy import sparse

from blmodels.errors import ModelError
from blmodels.model.analysis import Degrees
from blmodels.model.expressions import variables_in
from blmodels.model.levels import Level, Levels
from blmodels.model.rows import Row, bounds_of, box_of, fixed_outside_domain, limits
from blsolvers.backends.highs import Milp
from blsolvers.backends.milp import solve_milp
from blsolvers.problem import Bounds, Budget, Floats, OutOfTime, finite
from blsolvers.problem.tolerances import INTEGRALITY, NOISE

_MOST_PASSES, _MOST_ROWS = 20, 200
_MOST_WORK, _LEAST_WORK = 1_000_000, 1000  # entries of the linear programmes: in all, and counted for each


def leader_box(
    levels: Levels[Level], budget: Budget | None = None, skips_unseen: bool = False
) -> tuple[Floats, Floats]:
    """Declared bounds, and where one is missing, what both levels' constraints imply. That may be nothing.

    With `skips_unseen`, many followers' rows are not searched for the sake of variables that none sees.
    """
    lower, upper = box_of(levels.leader.variables)
    lacking = [levels.leader.variables[j] for j in np.flatnonzero(np.isinf(upper - lower))]
    is_wide = len(levels.followers) > 1 and sum(len(one.rows) for one in levels.followers) > _MOST_ROWS
    if not any(id(one) in levels.linking or not (skips_unseen and is_wide) for one in lacking):
        return lower, upper
    least, most = ends = np.array(implied_bounds(levels, levels.leader.variables, budget or Budget()))
    ends[np.abs(ends) < NOISE * finite(most - least)] = 0.0  # or rounding may cut off a value of 0
    # A window is better placed beside the tighter bound.
    is_open = np.isinf(most - least)
    return np.where(np.isinf(lower) | is_open, least, lower), np.where(np.isinf(upper) | is_open, most, upper)


def missing_box(levels: Levels[Level], box: tuple[Floats, Floats], user: str) -> str | None:
    """What to tell of a bound that `user` needs and a variable of the leader's lacks."""
    if unbounded := np.flatnonzero(np.isinf(box[1] - box[0])).tolist():
        names, more = [levels.leader.variables[i].name for i in unbounded[:2]], len(unbounded) - 1
        missing = " and ".join(
            word for word, end in zip(("lower", "upper"), box, strict=True) if np.isinf(end[unbounded[0]])
        )
        others = f" (nor {'has' if more == 1 else 'have'} {more} more, such as {names[1]})" if more else ""
        return (
            f"The leader's variable {names[0]} has no finite {missing} bound{others}, and the constraints "
            f"imply none. {user} needs a box: declare it with bounds=(low, high). "
            "If it is a follower's variable, declare it inside that follower."
        )
    return None


def require_fixed_within_bounds(levels: Levels[Level]) -> None:
    for level in levels.all:
        for variable in fixed_outside_domain(level.declared, 1e-6):
            row = bounds_of(variable)
            raise ModelError(
                f"{variable.name} is fixed at {variable.value:g}, but must be "
                f"{'a whole number ' * variable.is_integer()}from {row.lower:g} to {row.upper:g}. "
                "Fix it at such a value, or change its bounds or domain."
            )


def implied_bounds(levels: Levels[Level], variables: list[VarData], budget: Budget) -> tuple[Floats, Floats]:
    """Pyomo's bound tightening writes to the variables, so their own bounds are put back."""
    scratch = pyo.ConcreteModel()
    scratch.rows = pyo.ConstraintList()
    rows = [row for level in levels.all for row in level.rows]
    for row in rows:
        if variables_in(row.body) and (math.isfinite(row.lower) or math.isfinite(row.upper)):
            scratch.rows.add((row.lower, row.body, row.upper))
    touched = variables_in(*(row.body for row in rows))
    fixed = [v for level in levels.all for v in level.declared if v.fixed]
    saved = [(variable, variable._lb, variable._ub) for variable in (*touched, *fixed)]
    try:
        for variable in touched:  # a vast bound would imply others that are just short of vast
            variable.bounds = bounds_of(variable)[2:]
        with LoggingIntercept(module="pyomo", level=logging.WARNING), suppress(OutOfTime):
            for _ in range(_MOST_PASSES):
                before = [variable.bounds for variable in touched]
                for constraint in budget.timed(scratch.rows.values()):
                    _tighten(constraint)
                if before == [variable.bounds for variable in touched]:
                    break
        return _optimised_bounds(variables, rows, budget)
    finally:
        for variable, lower, upper in saved:
            variable._lb, variable._ub = lower, upper


def _optimised_bounds(leaders: list[VarData], rows: list[Row], budget: Budget) -> tuple[Floats, Floats]:
    """Each bound that is still missing is the variable's extreme under all the linear rows together."""
    variables = [*leaders, *ComponentSet(variables_in(*(row.body for row in rows))) - ComponentSet(leaders)]
    column = ComponentMap((variable, j) for j, variable in enumerate(variables))
    box = limits([_bounds_in_order(variable) for variable in variables])
    degree = Degrees(variables)
    each = ((row, generate_standard_repn(row.body, quadratic=False)) for row in rows if degree(row.body) == 1)
    forms = [(row, form) for row, form in each if form.is_linear() and form.linear_vars]
    matrix = sparse.lil_array((len(forms), len(variables)))
    for i, (_, form) in enumerate(forms):
        matrix[i, [column[variable] for variable in form.linear_vars]] = form.linear_coefs
    constants = np.array([form.constant for _, form in forms], dtype=float)
    bounds = Bounds(*box, *(side - constants for side in limits([row for row, _ in forms])))
    relaxation = Milp.linear(np.zeros(len(variables)), matrix.tocsr(), bounds)
    is_wanted = (np.isinf(box[1] - box[0]) & (abs(relaxation.matrix).sum(axis=0) > 0))[: len(leaders)]
    found = [side[: len(leaders)].copy() for side in box]
    with suppress(OutOfTime):
        for j in np.flatnonzero(is_wanted)[: _MOST_WORK // max(relaxation.matrix.nnz, _LEAST_WORK)].tolist():
            for side, sign in zip(found, (1.0, -1.0), strict=True):
                costs = sign * (np.arange(len(variables)) == j)
                if (extreme := solve_milp(relaxation._replace(costs=costs), budget)).solved:
                    end = max(extreme.bound, sign * side[j])
                    side[j] = sign * (np.ceil(end - INTEGRALITY) if leaders[j].is_integer() else end) + 0.0
    return np.minimum(*found), found[1]


def _bounds_in_order(variable: VarData) -> Row:
    """Tightening can cross them by rounding, or where the model is infeasible."""
    try:
        return bounds_of(variable)
    except ModelError:
        return Row(variable, variable, *(round(variable.lb) if variable.is_integer() else variable.lb,) * 2)


def _tighten(constraint: pyo.Constraint) -> None:
    # A row that Pyomo cannot use tells nothing, and the search will meet one that cannot hold.
    with (
        suppress(PyomoException, InfeasibleConstraintException, ArithmeticError, KeyError, ValueError),
        np.errstate(all="ignore"),
    ):
        fbbt(constraint, deactivate_satisfied_constraints=False)

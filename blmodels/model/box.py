"""The finite box that the search draws the leader's variables from."""

import logging
import math
from contextlib import suppress

import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import InfeasibleConstraintException, PyomoException
from pyomo.common.log import LoggingIntercept
from pyomo.contrib.fbbt.fbbt import fbbt

from blmodels.errors import ModelError
from blmodels.model.expressions import variables_in
from blmodels.model.levels import Levels
from blmodels.model.rows import Row, bounds_of
from blsolvers.arrays import Floats

_MOST_PASSES = 20


def leader_box(levels: Levels) -> tuple[Floats, Floats]:
    """Declared bounds, and where one is missing, what both levels' constraints imply."""
    box = [bounds_of(variable) for variable in levels.leader.variables]
    if not all(map(_is_finite, box)):
        box = [
            row._replace(
                lower=row.lower if math.isfinite(row.lower) else implied.lower,
                upper=row.upper if math.isfinite(row.upper) else implied.upper,
            )
            for row, implied in zip(box, _implied_bounds(levels), strict=True)
        ]
    if unbounded := [row for row in box if not _is_finite(row)]:
        row, more = unbounded[0], len(unbounded) - 1
        missing = " and ".join(
            w for w, end in (("lower", row.lower), ("upper", row.upper)) if math.isinf(end)
        )
        others = (
            f" (nor {'has' if more == 1 else 'have'} {more} more, such as {unbounded[1].owner.name})"
            if more
            else ""
        )
        raise ModelError(
            f"The leader's variable {row.owner.name} has no finite {missing} bound{others}, "
            "and the constraints "
            "imply none. The search needs a box: declare it with bounds=(low, high). "
            "If it is a follower's variable, declare it inside that follower."
        )
    return np.array([row.lower for row in box]), np.array([row.upper for row in box])


def _is_finite(row: Row) -> bool:
    return math.isfinite(row.lower) and math.isfinite(row.upper)


def _implied_bounds(levels: Levels) -> list[Row]:
    """Pyomo's bound tightening writes to the variables, so their own bounds are put back."""
    scratch = pyo.ConcreteModel()
    scratch.rows = pyo.ConstraintList()
    rows = [row for level in (levels.leader, *levels.followers) for row in level.rows]
    for row in rows:
        if variables_in(row.body) and (math.isfinite(row.lower) or math.isfinite(row.upper)):
            scratch.rows.add((row.lower, row.body, row.upper))
    touched = variables_in(*(row.body for row in rows))
    fixed = [v for level in (levels.leader, *levels.followers) for v in level.declared if v.fixed]
    saved = [(variable, variable._lb, variable._ub) for variable in (*touched, *fixed)]
    try:
        with LoggingIntercept(module="pyomo", level=logging.WARNING):
            for _ in range(_MOST_PASSES):
                before = [variable.bounds for variable in touched]
                for constraint in scratch.rows.values():
                    _tighten(constraint)
                if before == [variable.bounds for variable in touched]:
                    break
        return [bounds_of(variable) for variable in levels.leader.variables]
    finally:
        for variable, lower, upper in saved:
            variable._lb, variable._ub = lower, upper


def _tighten(constraint: pyo.Constraint) -> None:
    # A row that Pyomo cannot use tells nothing, and the search will meet one that cannot hold.
    with suppress(PyomoException, InfeasibleConstraintException, ArithmeticError, KeyError, ValueError):
        fbbt(constraint, deactivate_satisfied_constraints=False)

"""A linear bi-level model as arrays, and as a Pyomo model."""

import math
from typing import NamedTuple

import numpy as np
import pyomo.core as pyo
from pyomo.core.base import BlockData, VarData
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from blmodels.model.follower import Follower
from blsolvers.backends.highs_files import LinearProgram
from blsolvers.problem import Floats, Ints


class Instance(NamedTuple):
    program: LinearProgram  # all rows and the leader's objective
    columns: Ints  # the follower's, as are the rest
    rows: Ints
    costs: Floats  # of `columns`
    is_maximised: bool


def negated(program: LinearProgram) -> LinearProgram:
    """The same problem, in the other sense."""
    return program._replace(
        costs=-program.costs, constant=-program.constant, is_maximised=not program.is_maximised
    )


def as_model(instance: Instance, name: str) -> BlockData:
    program, model = instance.program, pyo.ConcreteModel(name=name)
    leaders = np.setdiff1d(np.arange(len(program.columns)), instance.columns)
    model.x = pyo.Var([program.columns[j] for j in leaders])
    model.follower = follower = Follower()
    follower.y = pyo.Var([program.columns[j] for j in instance.columns])
    variables: list[VarData] = [
        model.x[one] if one in model.x else follower.y[one] for one in program.columns
    ]
    for variable, lower, upper, is_whole in zip(variables, *program.bounds[:2], program.integer, strict=True):
        variable.domain = (
            pyo.Reals if not is_whole else pyo.Binary if (lower, upper) == (0, 1) else pyo.Integers
        )
        variable.bounds = _side(lower), _side(upper)

    def total(columns: Ints, factors: Floats, constant: float = 0.0) -> LinearExpression:
        """Pyomo takes no row without a variable, so an empty one gets 0 times one."""
        pairs = [*zip(factors.tolist(), columns.tolist(), strict=True)] or [(0.0, instance.columns[0])]
        terms = [MonomialTermExpression((factor, variables[j])) for factor, j in pairs]
        return LinearExpression([*terms, *[constant] * bool(constant)])

    matrix, (row_lower, row_upper) = program.matrix, program.bounds[2:]
    for block, rows in (
        (model, np.setdiff1d(np.arange(len(program.rows)), instance.rows)),
        (follower, instance.rows),
    ):
        block.rows = pyo.Constraint([program.rows[i] for i in rows])
        for i in rows.tolist():
            entries, lower, upper = slice(*matrix.indptr[i : i + 2]), _side(row_lower[i]), _side(row_upper[i])
            body = total(matrix.indices[entries], matrix.data[entries])
            if lower is not None or upper is not None:
                block.rows[program.rows[i]] = body == lower if lower == upper else (lower, body, upper)
    used = np.flatnonzero(program.costs)
    model.objective = _objective(total(used, program.costs[used], program.constant), program.is_maximised)
    follower.objective = _objective(total(instance.columns, instance.costs), instance.is_maximised)
    return model


def _side(limit: float) -> float | None:
    return float(limit) if math.isfinite(limit) else None


def _objective(expression: LinearExpression, is_maximised: bool) -> pyo.Objective:
    return pyo.Objective(expr=expression, sense=pyo.maximize if is_maximised else pyo.minimize)

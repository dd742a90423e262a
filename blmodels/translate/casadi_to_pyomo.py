"""CasADi functions as Pyomo expressions."""

import operator
from collections.abc import Callable, Sequence

import casadi as ca
import pyomo.core as pyo
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression

from blmodels.model.expressions import Expression
from blsolvers.problem.compiled import replay

_SAME_NAME = ("sqrt", "log", "exp", "sin", "cos", "tan", "sinh", "cosh", "tanh")
_OPERATIONS: dict[int, Callable[..., Expression]] = {
    **{getattr(ca, f"OP_{name.upper()}"): getattr(pyo, name) for name in _SAME_NAME},
    ca.OP_ASSIGN: lambda u: u,
    ca.OP_ADD: operator.add,
    ca.OP_SUB: operator.sub,
    ca.OP_NEG: operator.neg,
    ca.OP_TWICE: lambda u: 2 * u,
    ca.OP_MUL: operator.mul,
    ca.OP_SQ: lambda u: u**2,
    ca.OP_DIV: operator.truediv,
    ca.OP_INV: lambda u: 1 / u,
    ca.OP_POW: operator.pow,
    ca.OP_CONSTPOW: operator.pow,
    ca.OP_FABS: abs,
    ca.OP_FMAX: lambda *parts: MaxExpression(parts),
    ca.OP_FMIN: lambda *parts: MinExpression(parts),
}


def as_pyomo(function: ca.Function, *arguments: Sequence[Expression]) -> list[list[Expression]]:
    """For a function that SCIP can express too."""
    return replay(function, arguments, float, lambda operation, parts: _OPERATIONS[operation](*parts))

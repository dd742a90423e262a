"""Pyomo expressions as CasADi expressions."""

import functools
import math
import operator
from collections.abc import Callable, Sequence
from typing import TypeAlias

import casadi as ca
from pyomo.core import value
from pyomo.core.base import VarData
from pyomo.core.base.component import ComponentData

from blmodels.errors import ModelError
from blmodels.model.digests import Digests
from blmodels.model.expressions import Expression, bottom_up, is_leaf, is_variable, operation
from blsolvers.problem import Budget

_Part: TypeAlias = ca.SX  # or a float, if it is constant
_NODES_BETWEEN_LOOKS = 1024  # at the clock
_SAME_NAME = "exp log log10 sqrt sin cos tan sinh cosh tanh asin acos atan asinh acosh atanh ceil floor"
_FUNCTIONS: dict[str, Callable[..., _Part]] = {name: getattr(ca, name) for name in _SAME_NAME.split()} | {
    "abs": ca.fabs,
    "named": lambda body: body,
    "sum": lambda *parts: functools.reduce(operator.add, parts),
    "product": operator.mul,
    "negation": operator.neg,
    "division": operator.truediv,
    "power": operator.pow,
    "max": lambda *parts: functools.reduce(ca.fmax, parts),
    "min": lambda *parts: functools.reduce(ca.fmin, parts),
    "if": lambda test, then, otherwise: ca.if_else(test, ca.SX(then), ca.SX(otherwise)),
    "equal": ca.eq,
    "unequal": ca.ne,
}


class Untranslatable(ModelError):
    """Only Pyomo can evaluate this expression."""


class Translator:
    """Parameters and fixed variables become their current values. `x` stands for the leader's variables."""

    def __init__(self, leader_variables: Sequence[VarData], budget: Budget | None = None) -> None:
        self._budget = budget or Budget()
        # It keeps each node alive, or its id could be reused.
        self._known: dict[int, tuple[Expression, _Part]] = {}
        self.digests = Digests()
        self.x = self.declare(leader_variables)

    def declare(self, variables: Sequence[VarData]) -> ca.SX:
        """The variables' symbols, made now if need be."""
        symbols = ca.vertsplit(ca.SX.sym("v", len(variables))) if variables else []
        for i, variable in enumerate(variables):
            if is_variable(variable):
                symbols[i] = self._known.setdefault(id(variable), (variable, symbols[i]))[1]
        return column(symbols)

    def define(self, variable: VarData, meaning: ca.SX) -> None:
        self._known[id(variable)] = (variable, meaning)

    def translate(self, expression: Expression, owner: ComponentData) -> ca.SX:
        known = self._known
        for node in bottom_up(expression, known):
            if len(known) % _NODES_BETWEEN_LOOKS == 0:
                self._budget.seconds_left()
            if is_leaf(node):
                known[id(node)] = (node, _constant(node, owner))
            else:
                # Sums round alike in every process only if their terms come in one order.
                parts = sorted(node.args, key=self.digests.of) if operation(node) == "sum" else node.args
                known[id(node)] = (node, _apply(node, [known[id(part)][1] for part in parts], owner))
        return ca.SX(_defined(known[id(expression)][1], owner))


def column(parts: Sequence[ca.SX]) -> ca.SX:
    return ca.vertcat(ca.SX(0, 1), *parts)


def _constant(node: Expression, owner: ComponentData) -> float:
    if is_variable(node):
        raise ModelError(
            f"{owner.name} uses {node.name}, which it may not depend on. Use a leader's variable."
        )
    number = value(node, exception=False)
    if number is None:
        name = getattr(node, "name", "an empty Expression")
        raise ModelError(f"{owner.name} uses {name}, which has no value. Give it one before solving.")
    try:
        return float(number)
    except (TypeError, ValueError):
        raise Untranslatable(f"{owner.name} uses {number!r}, which is no number. {_USE_PYOMO}") from None


_USE_PYOMO = (
    "Write it with Pyomo's own functions, or leave the evaluation to Pyomo and a solver's executable "
    "with engine='pyomo:ipopt'."
)


def _apply(node: Expression, parts: list[_Part], owner: ComponentData) -> _Part:
    kind = operation(node)
    if kind == "if" and isinstance(parts[0], float):
        return parts[1] if _defined(parts[0], owner) else parts[2]
    if kind != "other" and all(isinstance(part, float) for part in parts):
        try:
            return _total(parts) if kind == "sum" else float(node._apply_operation(parts))
        except (ArithmeticError, TypeError, ValueError):
            return math.nan  # an error only if no Expr_if discards it
    if kind == "other" and node.is_fixed():
        return float(value(node))
    for part in parts:
        _defined(part, owner)
    if kind == "inequality":
        return _compare(parts[0], parts[1], node.strict)
    if kind == "range":
        low, body, high = parts
        return ca.logic_and(_compare(low, body, node.strict[0]), _compare(body, high, node.strict[1]))
    if kind not in _FUNCTIONS:
        raise Untranslatable(f"{owner.name} uses {node.getname()}, which cannot be translated. {_USE_PYOMO}")
    return _FUNCTIONS[kind](*parts)


def _total(parts: list[float]) -> float:
    """0.1 + 0.2 - 0.3 is 0: what rounding leaves of it must break no row and no tie."""
    total = math.fsum(parts)
    return 0.0 if abs(total) < 1e-15 * sum(abs(part) for part in parts if part % 1) else total


def _compare(small: _Part, large: _Part, strict: bool) -> ca.SX:
    return (ca.lt if strict else ca.le)(ca.SX(small), ca.SX(large))


def _defined(part: _Part, owner: ComponentData) -> _Part:
    if isinstance(part, float) and math.isnan(part):
        raise ModelError(
            f"{owner.name} has a constant part that is not a number, such as a division by 0 or the "
            "logarithm of a negative. Correct the parameters and fixed variables in it."
        )
    return part

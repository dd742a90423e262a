"""Pyomo expressions as CasADi expressions."""

import functools
import math
import operator
from collections.abc import Callable, Sequence
from typing import TypeAlias

import casadi as ca
import numpy as np
from pyomo.core import value
from pyomo.core.base import VarData
from pyomo.core.base.component import ComponentData
from scipy import sparse

from blmodels.errors import ModelError
from blmodels.model.digests import Digests
from blmodels.model.expressions import Expression, Term, bottom_up, is_leaf, is_variable, operation
from blmodels.model.rows import Row
from blmodels.translate.expansion import (
    NODES_BETWEEN_LOOKS,
    Expander,
    Expansion,
    added,
    as_matrix,
    factor_matrices,
    factors_by_variable,
    total,
)
from blsolvers.problem import Budget, Ints
from blsolvers.problem.compiled import as_casadi
from blsolvers.problem.quadratic import ONE

_Part: TypeAlias = ca.SX  # or a float, if it is constant
_MANY = 8
_UNITY = ca.SX(1)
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
    """Parameters and fixed variables become their current values. `x` stands for the leader's variables.

    A call to CasADi costs as much as a hundred operations inside it, so many linear or quadratic terms or
    rows are handed over at once, as matrices.
    """

    as_published = False  # whether "auto" is to choose the engines of the paper's method

    def __init__(self, leader_variables: Sequence[VarData], budget: Budget | None = None) -> None:
        self.budget = budget or Budget()
        # It keeps each node alive, or its id could be reused.
        self._known: dict[int, tuple[Expression, _Part]] = {}
        self._symbols: list[ca.SX] = []  # by the variables' numbers
        self.digests, self.expand = Digests(), Expander(self.budget)
        self.x = self.declare(leader_variables)

    def declare(self, variables: Sequence[VarData]) -> ca.SX:
        """The variables' symbols, made now if need be."""
        symbols = ca.vertsplit(ca.SX.sym("v", len(variables))) if variables else []
        for i, variable in enumerate(variables):
            if id(variable) in self._known and is_variable(variable):
                symbols[i] = self._known[id(variable)][1]
            elif is_variable(variable):
                self.define(variable, symbols[i])
        return column(symbols)

    def define(self, variable: VarData, meaning: ca.SX) -> None:
        """Gives a variable this meaning, and the next number."""
        self._known[id(variable)] = (variable, meaning)
        self.expand.name(variable, len(self._symbols))
        self._symbols.append(meaning)

    def translate(self, expression: Expression, owner: ComponentData) -> ca.SX:
        known, gathered = self._known, dict[int, tuple[list[_Part], list[Expression]]]()

        def arguments(node: Expression) -> Sequence[Expression]:
            if operation(node) != "sum":
                return node.args
            if len(node.args) >= _MANY and (whole := self.expand(node)) is not None:
                gathered[id(node)] = ([self._written(whole)], [])
            else:
                together, others = self.gather([Term(1.0, part) for part in node.args])
                gathered[id(node)] = (together, [part for _, part in others])
            return gathered[id(node)][1]

        for node in bottom_up(expression, known, arguments):
            if len(known) % NODES_BETWEEN_LOOKS == 0:
                self.budget.seconds_left()
            if is_leaf(node):
                known[id(node)] = (node, _constant(node, owner))
            else:
                together, others = gathered.pop(id(node), ([], node.args))
                parts = [*together, *(known[id(part)][1] for part in others)]
                known[id(node)] = (node, _apply(node, parts, owner))
        return ca.SX(_defined(known[id(expression)][1], owner))

    def gather(self, terms: Sequence[Term]) -> tuple[list[_Part], list[Term]]:
        """The sum of the linear and quadratic terms, if they are many; and the other terms.

        Those are sorted, since sums round alike in every process only if their terms come in one order.
        """
        together: list[_Part] = []
        if len(terms) >= _MANY:
            each = [(term, self.expand(term.node)) for term in terms]
            if len(found := [one.times(term.factor) for term, one in each if one is not None]) >= _MANY:
                together, terms = [self._written(added(found))], [term for term, one in each if one is None]
        return together, sorted(terms, key=lambda term: (self.digests.of(term.node), term.factor))

    def bodies(self, rows: Sequence[Row]) -> ca.SX:
        """A linear row adds its constant and the leader's terms first, so that a big-M cancels exactly.

        So does a factor that a switch cancels.
        """
        each = [self.expand(row.body) for row in rows]
        linear = {i: one.affine for i, one in enumerate(each) if one is not None and not one.products}
        together = dict(
            zip(linear, ca.vertsplit(self._applied(*as_matrix([*linear.values()]))), strict=True)
            if linear
            else ()
        )
        switched = {i: one for i, one in enumerate(each) if one and self.expand.is_switched(one)}
        together |= zip(switched, self._switched(list(switched.values())), strict=True)
        return column(
            [together[i] if i in together else self.translate(r.body, r.owner) for i, r in enumerate(rows)]
        )

    def _switched(self, rows: Sequence[Expansion]) -> list[ca.SX]:
        """Each is a sum of variables, times factors that are linear in the switches."""
        each = [factors_by_variable(one, self.expand.binaries) for one in rows]
        if not each:
            return []
        factors = self._applied(*as_matrix([factor for row in each for factor in row.values()]))
        terms = factors * self._column(np.array([variable for row in each for variable in row]))
        starts, count = np.cumsum([0, *map(len, each)]), terms.numel()
        sums = sparse.csr_array((np.ones(count), np.arange(count), starts))
        return ca.vertsplit(ca.densify(ca.mtimes(as_casadi(sums), terms)))

    def _written(self, expansion: Expansion) -> _Part:
        if (number := expansion.number) is not None:
            return number
        written = self._applied(*as_matrix([expansion.affine])) if expansion.affine else 0.0
        if not expansion.products:
            return written
        left, right, numbers, weights = factor_matrices(expansion)
        if numbers.size**2 < left.nnz + right.nnz:  # as in least squares, multiplying out makes it shorter
            return written + ca.dot(self._column(numbers), self._applied((left.T * weights) @ right, numbers))
        return written + ca.dot(ca.SX(weights), self._applied(left, numbers) * self._applied(right, numbers))

    def _column(self, numbers: Ints) -> ca.SX:
        return column([_UNITY if j == ONE else self._symbols[j] for j in numbers.tolist()])

    def _applied(self, matrix: sparse.sparray, numbers: Ints) -> ca.SX:
        return ca.densify(ca.mtimes(as_casadi(matrix), self._column(numbers)))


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
            return total(parts) if kind == "sum" else float(node._apply_operation(parts))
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


def _compare(small: _Part, large: _Part, strict: bool) -> ca.SX:
    return (ca.lt if strict else ca.le)(ca.SX(small), ca.SX(large))


def _defined(part: _Part, owner: ComponentData) -> _Part:
    if isinstance(part, float) and math.isnan(part):
        raise ModelError(
            f"{owner.name} has a constant part that is not a number, such as a division by 0 or the "
            "logarithm of a negative. Correct the parameters and fixed variables in it."
        )
    return part

"""Pyomo expressions of degree at most 2 as their coefficients."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import chain, product
from typing import NamedTuple

import numpy as np
from pyomo.core import value
from pyomo.core.expr.numeric_expr import MonomialTermExpression
from scipy import sparse

from blmodels.model.expressions import Expression, bottom_up, is_variable, operation
from blsolvers.problem import Budget, Ints
from blsolvers.problem.quadratic import ONE, Monomials, Quadratics

Affine = dict[int, float]  # a factor for each variable's number, and for ONE
NODES_BETWEEN_LOOKS = 1024  # at the clock
_MOST_PRODUCTS = 5_000_000


class Expansion(NamedTuple):
    """The products are not multiplied out, which would cost (y - 1e4)**2 its precision."""

    affine: Affine
    products: Sequence[tuple[float, Affine, Affine]] = ()

    @property
    def number(self) -> float | None:
        """Its value, if it is constant."""
        is_constant = not self.products and len(self.affine) == (ONE in self.affine)
        return self.affine.get(ONE, 0.0) if is_constant else None

    def times(self, factor: float) -> "Expansion":
        if factor in (0, 1):
            return self if factor else Expansion({})
        products = [(factor * own, left, right) for own, left, right in self.products]
        return Expansion({j: factor * own for j, own in self.affine.items()}, products)


class Expander:
    """Parameters and fixed variables become their current values."""

    def __init__(self, budget: Budget) -> None:
        self._budget = budget
        self._known: dict[int, Expansion | None] = {}
        self._numbers: dict[int, int] = {}
        self._alive: list[Expression] = []  # or their ids could be reused
        self.binaries: set[int] = set()  # the numbers of the leader's

    def name(self, variable: Expression, number: int) -> None:
        self._known[id(variable)] = Expansion({number: 1.0})
        self._numbers[id(variable)] = number
        self._alive.append(variable)

    def number(self, variable: Expression) -> int:
        return self._numbers[id(variable)]

    def is_switched(self, expansion: Expansion) -> bool:
        """Whether it has products, and each has a factor with only the leader's binary variables."""
        return bool(expansion.products) and all(
            any(all(j == ONE or j in self.binaries for j in side) for side in sides)
            for _, *sides in expansion.products
        )

    def __call__(self, expression: Expression) -> Expansion | None:
        """None if it is of a higher degree, or has anything undefined in it."""
        known = self._known
        if id(expression) not in known:
            for node in bottom_up(expression, known, self._nested):
                if len(known) % NODES_BETWEEN_LOOKS == 0:
                    self._budget.seconds_left()
                self._alive.append(node)
                try:
                    known[id(node)] = self._expanded(node)
                except (ArithmeticError, TypeError, ValueError):
                    known[id(node)] = None
        return known[id(expression)]

    def _nested(self, node: Expression) -> Iterable[Expression]:
        """The monomials of a sum are too many to be worth an expansion each."""
        return (
            [part for part in node.args if not self._is_monomial(part)]
            if operation(node) == "sum"
            else node.args
        )

    def _is_monomial(self, node: Expression) -> bool:
        if type(node) is not MonomialTermExpression:
            return False
        factor, variable = node.args
        return type(factor) in (int, float) and math.isfinite(factor) and id(variable) in self._numbers

    def _expanded(self, node: Expression) -> Expansion | None:
        if (kind := operation(node)) == "leaf":
            return None if is_variable(node) else _constant(value(node, exception=False))
        monomials, parts = [], []
        for argument in node.args:
            if kind == "sum" and self._is_monomial(argument):
                monomials.append((self._numbers[id(argument.args[1])], float(argument.args[0])))
            elif (part := self._known[id(argument)]) is not None:
                parts.append(part)
            else:
                return None
        if kind in ("sum", "named"):
            return (
                added(parts, monomials) if sum(len(one.products) for one in parts) <= _MOST_PRODUCTS else None
            )
        if kind == "product":
            return _product(*parts)
        if kind == "negation":
            return parts[0].times(-1.0)
        numbers = [part.number for part in parts]
        if None not in numbers and kind != "other":
            return _constant(node._apply_operation(numbers))
        if kind == "division" and numbers[1]:
            products = [(own / numbers[1], left, right) for own, left, right in parts[0].products]
            return Expansion({j: own / numbers[1] for j, own in parts[0].affine.items()}, products)
        if kind == "power" and numbers[1] in (1, 2):
            return parts[0] if numbers[1] == 1 else _product(parts[0], parts[0])
        return None


def _constant(number: float) -> Expansion | None:
    return Expansion({ONE: float(number)} if number else {}) if math.isfinite(number) else None


def _product(left: Expansion, right: Expansion) -> Expansion | None:
    if (number := left.number) is not None:
        return right.times(number)
    if (number := right.number) is not None:
        return left.times(number)
    return None if left.products or right.products else Expansion({}, [(1.0, left.affine, right.affine)])


def total(parts: Sequence[float]) -> float:
    """0.1 + 0.2 - 0.3 is 0: what rounding leaves of it must break no row and no tie."""
    exact = math.fsum(parts)
    return 0.0 if abs(exact) < 1e-15 * sum(abs(part) for part in parts if part % 1) else exact


def added(parts: Sequence[Expansion], monomials: Iterable[tuple[int, float]] = ()) -> Expansion:
    entries = [*monomials, *(entry for part in parts for entry in part.affine.items())]
    if len(affine := {j: factor for j, factor in entries if factor}) < len(entries):
        factors = defaultdict(list)
        for j, factor in entries:
            factors[j].append(factor)
        affine = {j: factor for j, each in factors.items() if (factor := total(each))}
    return Expansion(affine, [one for part in parts for one in part.products])


def factors_by_variable(expansion: Expansion, switches: set[int]) -> dict[int, Affine]:
    """Each other variable's, and ONE's, in ascending order. They are linear in the switches."""
    terms: dict[int, dict[int, list[float]]] = defaultdict(lambda: defaultdict(list))
    for weight, left, right in [*expansion.products, (1.0, {ONE: 1.0}, expansion.affine)]:
        for (j, one), (k, other) in product(left.items(), right.items()):
            switch, variable = sorted((j, k), key=lambda i: (i not in switches, i != ONE))
            terms[variable][switch].append(weight * one * other)
    factors = {}
    for variable, parts in sorted(terms.items()):
        constant = total(parts[ONE])
        factors[variable] = {
            j: total(one) if total(one + parts[ONE]) else -constant for j, one in parts.items()
        }
    return factors


def as_matrix(rows: Sequence[Affine]) -> tuple[sparse.csr_array, Ints]:
    """The rows as a matrix, and in ascending order the numbers that its columns stand for."""
    numbers, columns = np.unique(np.fromiter(chain.from_iterable(rows), int), return_inverse=True)
    factors = np.fromiter(chain.from_iterable(row.values() for row in rows), float)
    matrix = sparse.csr_array((factors, columns, np.cumsum([0, *map(len, rows)])), (len(rows), numbers.size))
    matrix.sort_indices()
    return matrix, numbers


def factor_matrices(expansion: Expansion) -> tuple[sparse.csr_array, sparse.csr_array, Ints, np.ndarray]:
    """The products' left and right factors, the columns' numbers, and the products' weights.

    They come in one order in every process, whatever the order of the sum's terms.
    """
    keys = {id(side): sorted(side.items()) for _, *sides in expansion.products for side in sides}
    products = sorted(expansion.products, key=lambda one: (keys[id(one[1])], keys[id(one[2])], one[0]))
    weights, lefts, rights = zip(*products, strict=True)
    matrix, numbers = as_matrix([*lefts, *rights])
    return matrix[: len(products)], matrix[len(products) :], numbers, np.array(weights)


def multiplied_out(expansions: Iterable[Expansion], variables: int) -> Quadratics:
    expansions = list(expansions)
    matrix, numbers = as_matrix([one.affine for one in expansions])
    entries = matrix.tocoo()
    parts = [Monomials(entries.row, numbers[entries.col], np.full(entries.nnz, ONE), entries.data)]
    for i, one in enumerate(expansions):
        if one.products:
            left, right, numbers, weights = factor_matrices(one)
            entries = ((left.T * weights) @ right).tocoo()
            row = np.full(entries.nnz, i)
            parts.append(Monomials(row, numbers[entries.row], numbers[entries.col], entries.data))
    return Quadratics.of(parts, (len(expansions), variables))

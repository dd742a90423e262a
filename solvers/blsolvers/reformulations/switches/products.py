"""Rows with switches in them, as requirements on each state.

A row with one switch is two rows, one for each state. Any other product with a switch is a new column, which
is 0 in one state and tied to its factor in the other.
"""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from blsolvers.backends.tightening import row_ranges
from blsolvers.problem import Flags, Floats, Ints
from blsolvers.problem.quadratic import ONE, Quadratics
from blsolvers.reformulations.switches.conditions import (
    ALWAYS,
    Direction,
    Linear,
    Requirements,
    added,
    as_matrix,
    direction_of,
)


class Limited(NamedTuple):
    bodies: Quadratics
    lower: Floats
    upper: Floats

    def only(self, rows: Ints) -> "Limited":
        return Limited(self.bodies.rows(rows), self.lower[rows], self.upper[rows])


class _Function(NamedTuple):
    """`plain`, plus each switch times what it multiplies."""

    plain: Linear
    switched: dict[int, Linear]


class Product(NamedTuple):
    """It is `factor` in the switch's `state`, and 0 in the other."""

    switch: int
    state: int
    factor: Direction
    side: int  # its column may be larger if this is 1, and smaller if it is -1


class Lineariser:
    def __init__(self, is_switch: Flags, columns: Ints, box: tuple[Floats, Floats]) -> None:
        """`columns` are the other variables that occur. `box` has all variables' bounds."""
        self._is_switch, self._place = np.r_[is_switch, False], np.full(is_switch.size + 1, ONE)
        self._place[columns], self._place[self._is_switch] = (
            np.arange(columns.size),
            np.arange(is_switch.sum()),
        )
        self.requirements, self.products = Requirements(columns.size), dict[Product, int]()
        self._factors: set[tuple[int, Direction]] = set()
        for j, ends in enumerate(zip(box[0][columns].tolist(), box[1][columns].tolist(), strict=True)):
            self.requirements.add({j: 1.0}, *ends)

    def add_rows(self, rows: Sequence[Limited]) -> None:
        each = [
            row
            for bodies, lower, upper in rows
            for row in zip(self._functions(bodies), lower.tolist(), upper.tolist(), strict=True)
        ]
        # Those with several switches go first, since the others share their columns.
        for body, lower, upper in sorted(each, key=lambda row: len(row[0].switched) < 2):
            if len(body.switched) == 1:
                ((switch, factor),) = body.switched.items()
                if factor.keys() == {ONE} or (switch, direction_of(factor)[0]) not in self._factors:
                    self.requirements.add(body.plain, lower, upper, (switch, 0))
                    self.requirements.add(
                        added([*body.plain.items(), *factor.items()])[0], lower, upper, (switch, 1)
                    )
                    continue
            self.requirements.add(self._linearised(body, math.isinf(lower) - math.isinf(upper)), lower, upper)

    def objective(self, function: Quadratics) -> Linear:
        """Its least value is the function's."""
        return self._linearised(self._functions(function)[0], 1)

    def bound_products(self) -> None:
        """By their factors' ranges, on the side that no objective or row presses them from."""
        if not self.products:
            return
        written, count = self.requirements.conditional([]), self.requirements.columns
        factors = as_matrix([one.factor for one in self.products], count + 1)
        ranges = row_ranges(factors, np.r_[written.lower[:count], 1.0], np.r_[written.upper[:count], 1.0])
        for (product, column), least, most in zip(self.products.items(), *ranges, strict=True):
            self.requirements.add({column: 1.0}, *_on_side(min(least, 0.0), max(most, 0.0), product.side))

    def merge_products(self, kept: set[int]) -> None:
        """A variable that occurs only times one switch need not stay beside that product."""
        bounds = self.requirements.bounds
        uses = Counter(
            j for row, when, _ in self.requirements if len(row) > 1 or when != ALWAYS for j, _ in row
        )
        for (switch, state, factor, side), column in self.products.items():
            if len(factor) == 1 and (j := factor[0][0]) != ONE and uses[j] == 1 and j not in kept:
                del bounds[(j, -1.0), (column, 1.0)]
                self.requirements.add(
                    {column: 1.0}, *_on_side(*bounds[factor][ALWAYS], side), (switch, state)
                )

    def _functions(self, bodies: Quadratics) -> list[_Function]:
        (row, first, second, factor), is_switch, place = bodies.monomials, self._is_switch, self._place
        second = np.where(first == second, ONE, second)  # a binary is its own square
        switch, other = np.where(is_switch[first], (first, second), (second, first))
        is_plain = ~is_switch[switch]
        parts = (row, np.where(is_plain, -1, place[switch]), place[other], factor)
        functions = [_Function({}, {}) for _ in range(bodies.shape[0])]
        for i, j, column, entry in zip(*(part.tolist() for part in parts), strict=True):
            linear = functions[i].plain if j < 0 else functions[i].switched.setdefault(j, {})
            if total := linear.pop(column, 0.0) + entry:
                linear[column] = total
        return functions

    def _linearised(self, body: _Function, side: int) -> Linear:
        terms = list(body.plain.items())
        for switch, factor in body.switched.items():
            # Where the product takes away from the rest, it was written with 1 - z.
            is_complement = sum(one * body.plain.get(j, 0.0) for j, one in factor.items() if j != ONE) < 0
            direction, lead = direction_of(factor)
            lead *= -1 if is_complement else 1
            product = Product(switch, 1 - is_complement, direction, side if lead > 0 else -side)
            terms += [(self._column(product), lead), *(factor.items() if is_complement else ())]
        return added(terms)[0] if body.switched else body.plain

    def _column(self, product: Product) -> int:
        if product not in self.products:
            (switch, state, factor, side), requirements = product, self.requirements
            self.products[product] = column = requirements.columns
            requirements.columns += 1
            self._factors.add((switch, factor))
            requirements.add(
                {column: 1.0} | {j: -one for j, one in factor}, *_on_side(0.0, 0.0, side), (switch, state)
            )
            requirements.add({column: 1.0}, *_on_side(0.0, 0.0, side), (switch, 1 - state))
        return self.products[product]


def _on_side(lower: float, upper: float, side: int) -> tuple[float, float]:
    return -math.inf if side < 0 else float(lower), math.inf if side > 0 else float(upper)

"""Both levels as linear functions, with each product of a switch and a follower's variable written out.

A variable that is of no use to its follower in one state is held at 0 there, which is the usual form of
interdiction. Any other product becomes a variable of that follower's, with McCormick's rows.
"""

from collections import Counter
from typing import NamedTuple

import numpy as np
from scipy import sparse

from blsolvers.problem import Bounds, Flags, Floats, Ints, Problem
from blsolvers.problem.arrays import in_sequence
from blsolvers.problem.quadratic import ONE, Quadratics
from blsolvers.problem.tolerances import ROUNDING


class Product(NamedTuple):
    """The column is the variable where the switch is `on`, and 0 elsewhere. It may be the variable's own."""

    column: int
    variable: int
    switch: int
    on: int


class LinearLevels(NamedTuple):
    """The columns are x, each follower's y, and then products. The leader is level 0."""

    costs: Floats  # the leader's
    constant: float
    their_costs: Floats  # the followers'
    matrix: sparse.csr_array
    bounds: Bounds
    integer: Flags
    column_level: Ints
    row_level: Ints  # in ascending order
    products: tuple[Product, ...]


def linear_levels(problem: Problem) -> LinearLevels:
    known, programs = problem.switched, problem.programs
    assert known is not None and known.leader is not None
    own = Bounds(problem.lower, problem.upper, problem.leader.row_lower, problem.leader.row_upper)
    each = [own, *(one.bounds for one in programs)]
    sizes = np.array([(one.lower.size, one.row_lower.size) for one in each]).T
    levels = (np.repeat(np.arange(len(each)), counts) for counts in sizes)
    integer = np.concatenate([problem.integer, *(one.integer for one in programs)])
    writer = _Writer(
        _stacked(known.objectives, known.leader, known.rows), in_sequence(each), integer, *levels
    )
    return writer.written()


def _stacked(objectives: Quadratics, leader: Quadratics, rows: Quadratics) -> Quadratics:
    """The followers' objective, the leader's, and all rows. A binary is its own square."""
    parts, starts = (objectives, leader, rows), (0, 1, 1 + leader.shape[0])
    terms = in_sequence(
        one.monomials._replace(row=one.monomials.row + i) for one, i in zip(parts, starts, strict=True)
    )
    terms = terms._replace(second=np.where(terms.first == terms.second, ONE, terms.second))
    return Quadratics.of([terms], (starts[-1] + rows.shape[0], rows.shape[1]))


class _Writer:
    def __init__(
        self, functions: Quadratics, bounds: Bounds, integer: Flags, of_columns: Ints, of_rows: Ints
    ) -> None:
        self._functions, self._bounds, self._integer = functions, bounds, integer
        self._column_level, self._row_level = of_columns, of_rows
        # By function. The followers' objective counts as a row that they press down.
        self._least, self._most = (
            np.r_[-np.inf, -np.inf, bounds.row_lower],
            np.r_[np.inf, np.inf, bounds.row_upper],
        )
        self._is_leaders = np.r_[False, True, of_rows == 0]
        terms = functions.monomials
        self._last_variable, self._first_variable = (
            np.full(self._least.size, ONE),
            np.full(self._least.size, integer.size),
        )
        np.maximum.at(self._last_variable, terms.row, terms.first)
        np.minimum.at(self._first_variable, terms.row, terms.first)

    def written(self) -> LinearLevels:
        functions, size = self._functions, self._integer.size
        terms = functions.products.where(self._column_level[functions.products.first] > 0)
        pairs, pair = np.unique(np.c_[terms.first, terms.second], axis=0, return_inverse=True)
        factors = sparse.csc_array(
            (terms.factor, (terms.row, pair.ravel())), (functions.shape[0], len(pairs))
        )
        plain, counts = functions.linear.tocsc(), Counter(pairs[:, 0].tolist())
        products, width = list[Product](), size
        for k, (variable, switch) in enumerate(pairs.tolist()):
            at_0, change = (one[:, [j]].toarray().ravel() for one, j in ((plain, variable), (factors, k)))
            at_1 = np.where(np.abs(at_0 + change) > ROUNDING * np.abs(change), at_0 + change, 0.0)
            is_idle = [counts[variable] == 1 and self._is_idle(variable, one) for one in (at_0, at_1)]
            if any(is_idle):
                products.append(Product(variable, variable, switch, int(is_idle[0])))
            else:
                products.append(Product(width, variable, switch, 1))
                width += 1
        columns, _, _, on = np.array(products, dtype=int).reshape(-1, 4).T
        moved = factors @ sparse.csr_array((1.0 * on, (np.arange(on.size), columns)), (on.size, width))
        plain.resize((plain.shape[0], width))
        matrix = sparse.csr_array(plain + moved)
        matrix = sparse.csr_array(matrix.multiply(abs(matrix) > ROUNDING * abs(moved)))
        return self._with_rows(matrix, tuple(products))

    def _is_idle(self, variable: int, factors: Floats) -> bool:
        """Whether nothing changes for either level if it is held at 0, where these are its factors."""
        lower, upper, least, most = (
            self._bounds.lower[variable],
            self._bounds.upper[variable],
            self._least,
            self._most,
        )
        if not lower <= 0 <= upper:
            return False
        is_alone = (self._first_variable == variable) & (self._last_variable == variable) & ~self._is_leaders
        stops_rise, stops_fall = (np.where(factors * sign > 0, most, least) == 0 for sign in (1, -1))
        if not factors.any() or (is_alone & (factors != 0) & stops_rise & (stops_fall | (lower == 0))).any():
            return True
        helps = (factors != 0) & np.isfinite(np.where(factors > 0, least, most)) & ~self._is_leaders
        is_unseen = factors[0] > 0 or (factors[0] == 0 and not factors[self._is_leaders].any())
        return bool(lower == 0 and is_unseen and not helps.any())

    def _with_rows(self, functions: sparse.csr_array, products: tuple[Product, ...]) -> LinearLevels:
        (lower, upper, row_lower, row_upper), constants = self._bounds, self._functions.constant
        sources = np.r_[
            np.arange(lower.size), [one.variable for one in products if one.column >= lower.size]
        ].astype(int)
        is_new = np.arange(sources.size) >= lower.size
        entries, limits, levels = list[tuple[int, int, float]](), list[float](), list[int]()
        for product in products:
            for row, limit in _mccormick(product, lower[product.variable], upper[product.variable]):
                entries += [(len(limits), column, factor) for column, factor in row.items() if factor]
                limits.append(limit)
                levels.append(self._column_level[product.variable])
        row, column, factor = np.array(entries).reshape(-1, 3).T
        added = sparse.csr_array((factor, (row.astype(int), column.astype(int))), (len(limits), sources.size))
        level = np.r_[self._row_level, levels].astype(int)
        order = np.argsort(level, kind="stable")
        bounds = Bounds(
            np.where(is_new, np.minimum(lower[sources], 0.0), lower[sources]),
            np.where(is_new, np.maximum(upper[sources], 0.0), upper[sources]),
            np.r_[row_lower - constants[2:], np.full(len(limits), -np.inf)][order],
            np.r_[row_upper - constants[2:], limits][order],
        )
        theirs, costs = functions[:2].toarray()
        matrix = sparse.vstack([functions[2:], added], format="csr")[order]
        columns = (self._integer[sources], self._column_level[sources])
        return LinearLevels(
            costs, float(constants[1]), theirs, matrix, bounds, *columns, level[order], products
        )


def _mccormick(product: Product, lower: float, upper: float) -> list[tuple[dict[int, float], float]]:
    """Rows, each with its upper limit."""
    column, variable, switch, on = product
    slope, rows = 2 * on - 1, []  # the switch is on where `1 - on + slope * value` is 1
    for sign, end, other in ((1.0, upper, lower), (-1.0, lower, upper)):
        if end:
            rows.append(({column: sign, switch: -sign * end * slope}, sign * end * (1 - on)))
        if column != variable:
            rows.append(({column: sign, variable: -sign, switch: -sign * other}, -sign * other))
    return rows

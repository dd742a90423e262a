"""Cancelling the leader's products, such as price times quantity, against the followers' KKT conditions.

Wherever those hold, each of these is 0: a dual times its slack, a dual times its equation, and a variable
times its stationarity row. One sparse linear system gives the combination of them that has the leader's
products with the opposite sign. Strong duality is one such combination.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from blsolvers.problem import Flags, Floats, Ints
from blsolvers.problem.arrays import in_sequence, maxima, power_of_two, totals
from blsolvers.problem.compiled import entry_rows, with_entries
from blsolvers.problem.components import linked
from blsolvers.problem.quadratic import ONE, Monomials, Quadratics, row_products
from blsolvers.problem.tolerances import PRECISION
from blsolvers.reformulations.qpcc.form import LEADER, Qpcc, Rows

_DAMPING, _REFINEMENTS = 1e-11, 6
_MOST_WORK = 5_000_000  # monomials of the identities, times the leader's functions
_MOST_ENTRIES = 10_000_000  # of the normal equations


def cancel_products(form: Qpcc) -> Qpcc:
    """The leader's objective and rows keep their values at every point that meets the KKT conditions."""
    if form.leader.is_linear.all():
        return form
    identities = _Identities(form)
    multipliers, zeros = identities.basic()
    leader, weights = identities.cancelled(multipliers, zeros)
    # A product may be written with a variable that an equation defines, such as total sales or a margin.
    if (more := identities.around(leader))[0].size:
        again = identities.cancelled(np.r_[multipliers, more[0]], np.r_[zeros, more[1]])
        if identities.left_in(again[0]).row.size < identities.left_in(leader).row.size:
            leader, weights = again
    prices, pairs = np.zeros(form.block_count), form.pairs
    np.maximum.at(prices, form.columns.block[pairs.dual], np.abs(weights[: pairs.dual.size]) / pairs.worth)
    blocks = form.blocks._replace(gap_price=prices)
    return _with_linear_rows_moved(replace(form, leader=leader, blocks=blocks))


class _Identities:
    """Each is a column times a zero: a slack, or after the slacks an equation."""

    def __init__(self, form: Qpcc) -> None:
        self._form, self._first_equation = form, form.pairs.dual.size
        self._equations = np.flatnonzero(form.rows.lower == form.rows.upper)
        equations = sparse.hstack([form.matrix, -form.rows.lower[:, None]], format="csr")[self._equations]
        self._zeros = sparse.vstack([form.slacks.affine, equations], format="csr")

    def basic(self) -> tuple[Ints, Ints]:
        partner = np.r_[self._form.pairs.dual, self._form.rows.stationary_in[self._equations]]
        return partner[partner >= 0], np.flatnonzero(partner >= 0)

    def around(self, leader: Quadratics) -> tuple[Ints, Ints]:
        """Each factor of a product that is left, times the equations that have the other factor in them."""
        form, (_, first, second, _) = self._form, self.left_in(leader)
        ends = (np.r_[first, second], np.r_[second, first])
        beside = sparse.csr_array((np.ones(2 * first.size), ends), (form.size, form.size))
        found = sparse.coo_array(beside @ abs(self._zeros[self._first_equation :, :-1]).T)
        is_affordable = np.diff(self._zeros.indptr)[self._first_equation + found.col].sum() <= _MOST_WORK
        kept = slice(None if is_affordable else 0)
        return self._promising(found.row[kept], self._first_equation + found.col[kept])

    def _promising(self, multipliers: Ints, zeros: Ints) -> tuple[Ints, Ints]:
        """Without those that bring in a product which nothing else has, and so nothing could cancel.

        None, if the rest share so many products that their normal equations would be dense.
        """
        if not zeros.size:
            return multipliers, zeros
        terms = self.left_in(self._products(multipliers, zeros))
        others = [self.left_in(self._products(*self.basic())), self._form.leader.products]
        keys = np.concatenate([self._keys(one.first, one.second) for one in (terms, *others)])
        _, place, count = np.unique(keys, return_inverse=True, return_counts=True)
        place = place[: terms.row.size]
        is_kept = ~np.isin(np.arange(zeros.size), terms.row[count[place] == 1])
        is_kept &= (np.bincount(place[is_kept[terms.row]]) ** 2).sum() <= _MOST_ENTRIES
        return multipliers[is_kept], zeros[is_kept]

    def _products(self, multipliers: Ints, zeros: Ints) -> Quadratics:
        factors = sparse.eye_array(self._form.size + 1, format="csr")[multipliers]
        return Quadratics.of([row_products(factors, self._zeros[zeros])], (zeros.size, self._form.size))

    def left_in(self, functions: Quadratics) -> Monomials:
        """Their products that are to be cancelled."""
        products = functions.products
        return products.where(~self._is_remainder(products.first, products.second))

    def _is_remainder(self, first: Ints, second: Ints) -> Flags:
        """Whether the products are among those of a quadratic follower's own objective."""
        own = self._form.gaps.products
        own = own.where(~self._form.is_leaders[own.second])
        return np.isin(self._keys(first, second), self._keys(own.first, own.second))

    def _keys(self, first: Ints, second: Ints) -> Ints:
        return first.astype(np.int64) * self._form.size + second

    def cancelled(self, multipliers: Ints, zeros: Ints) -> tuple[Quadratics, Floats]:
        """The leader's functions, and the identities' weights in its objective."""
        leader, identities = self._form.leader, self._products(multipliers, zeros)
        terms = self.left_in(identities)
        keys, equation = np.unique(self._keys(terms.first, terms.second), return_inverse=True)
        matrix = sparse.csr_array((terms.factor, (equation, terms.row)), (keys.size, zeros.size))
        system = _LeastSquares(matrix)
        own_keys = self._keys(leader.monomials.first, leader.monomials.second)
        is_met = (leader.monomials.second != ONE) & np.isin(own_keys, keys)
        parts, of_objective = [leader.monomials], np.zeros(zeros.size)
        for i in np.unique(leader.monomials.row[is_met])[: 1 + _MOST_WORK // (1 + equation.size)].tolist():
            chosen = is_met & (leader.monomials.row == i)
            places = np.searchsorted(keys, own_keys[chosen])
            weights = system.solve(totals(places, -leader.monomials.factor[chosen], keys.size))
            used = identities.monomials.where(weights[identities.monomials.row] != 0)
            parts.append(used._replace(row=0 * used.row + i, factor=used.factor * weights[used.row]))
            of_objective = weights if i == 0 else of_objective
        return Quadratics.of(parts, leader.shape, 2 * PRECISION), of_objective


class _LeastSquares:
    def __init__(self, matrix: sparse.csr_array) -> None:
        self._size = _column_sizes(matrix)
        matrix = (matrix / self._size).tocsr()
        self._row_size = np.sqrt(matrix.multiply(matrix).sum(axis=1))
        self._matrix = matrix = (matrix / self._row_size[:, None]).tocsr()
        self._factors = _damped_factors(matrix.T @ matrix)
        self._count, self._set = linked(self._size.size, [(entry_rows(matrix), matrix.indices)])

    def solve(self, wanted: Floats) -> Floats:
        """0 in each connected set of unknowns whose equations cannot all be met."""
        matrix, wanted, weights = self._matrix, wanted / self._row_size, np.zeros(self._size.size)
        for _ in range(_REFINEMENTS):
            weights += self._factors.solve((wanted - matrix @ weights) @ matrix)
        largest = maxima(self._set, np.abs(weights), self._count)
        weights[np.abs(weights) < PRECISION * largest[self._set]] = 0.0
        terms = abs(matrix) @ np.abs(weights) + np.abs(wanted)
        is_unmet = np.abs(matrix @ weights - wanted) > PRECISION * terms
        failed = self._set[matrix.indices[matrix.indptr[:-1][is_unmet]]]
        return np.where(np.isin(self._set, failed), 0.0, weights / self._size)


def _column_sizes(matrix: sparse.csr_array) -> Floats:
    """Curtis and Reid's scaling. It does not depend on the units, which could ruin the normal equations."""
    pattern = with_entries(matrix, np.ones(matrix.nnz))
    row = entry_rows(matrix)
    logs, lengths = np.log(np.abs(matrix.data)), np.diff(matrix.indptr)
    above_mean = logs - (totals(row, logs, lengths.size) / lengths)[row]
    laplacian = sparse.diags_array(pattern.sum(axis=0)) - pattern.T @ (pattern / lengths[:, None])
    return np.exp(_damped_factors(laplacian).solve(totals(matrix.indices, above_mean, matrix.shape[1])))


def _damped_factors(symmetric: sparse.csr_array) -> SuperLU:
    damped = symmetric + _DAMPING * sparse.eye_array(symmetric.shape[0])
    return splu(damped.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})


def _with_linear_rows_moved(form: Qpcc) -> Qpcc:
    is_row = form.leader.is_linear & (np.arange(form.leader.shape[0]) > 0)
    if not is_row.any():
        return form
    moved, count = form.leader.rows(np.flatnonzero(is_row)), form.matrix.shape[0]
    size = power_of_two(abs(moved.linear).max(axis=1).toarray().ravel())
    lower, upper = ((end[is_row[1:]] - moved.constant) / size for end in form.leader_limits)
    none = np.full(size.size, LEADER)
    return replace(
        form,
        rows=in_sequence([form.rows, Rows(lower, upper, none, none)]),
        matrix=sparse.vstack([form.matrix, moved.linear / size[:, None]], format="csr"),
        pairs=form.pairs._replace(body=form.pairs.body + size.size * (form.pairs.body >= count)),
        leader=form.leader.rows(np.flatnonzero(~is_row)),
        leader_limits=(form.leader_limits[0][~is_row[1:]], form.leader_limits[1][~is_row[1:]]),
    )

"""The single-level form made as linear and as tight as the model's own bounds allow.

Strong duality holds in each block, and its products get McCormick's inequalities. If one factor of each is
two-valued those are exact, and the block needs no complementarity. No bound is ever guessed.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from blsolvers.backends.highs import Milp
from blsolvers.problem import Bounds, Flags, Floats, Ints
from blsolvers.problem.arrays import power_of_two
from blsolvers.problem.quadratic import ONE, Monomials, Quadratics
from blsolvers.problem.sharing import Shared
from blsolvers.reformulations.qpcc.form import Qpcc


class Ranges(NamedTuple):
    """What is known of the form's columns at one of the leader's best points."""

    lower: Floats
    upper: Floats
    is_two_valued: Flags  # it is on one of those bounds


@dataclass(frozen=True, eq=False)
class MixedProgram(Shared):
    """Its columns and rows begin with the form's."""

    matrix: sparse.csr_array
    bounds: Bounds
    integer: Flags
    leader: Quadratics
    leader_limits: tuple[Floats, Floats]
    open_pairs: Ints  # those whose complementarity is still to be required

    @property
    def relaxation(self) -> Milp:
        """Without the open pairs, and without the leader's products."""
        return Milp(self.leader.linear[:1].toarray()[0], self.matrix, self.bounds, self.integer)

    def with_columns(self, lower: Floats, upper: Floats, integer: bool) -> tuple["MixedProgram", Ints]:
        before, bounds = self.matrix.shape[1], self.bounds
        size, whole = before + lower.size, np.r_[self.integer, np.full(lower.size, integer)]
        leader = replace(self.leader, shape=(self.leader.shape[0], size))
        wider = replace(self, matrix=_widened(self.matrix, size), leader=leader, integer=whole)
        bounds = bounds._replace(lower=np.r_[bounds.lower, lower], upper=np.r_[bounds.upper, upper])
        return replace(wider, bounds=bounds), np.arange(before, size)

    def with_rows(self, lower: Floats | float, matrix: sparse.csr_array, upper: Floats | float) -> Self:
        """Each is scaled. One with an infinite number in it says nothing, and is left out."""
        matrix = _widened(matrix, self.integer.size)
        matrix.eliminate_zeros()
        size = abs(matrix).max(axis=1).toarray().ravel()
        lower, upper = (np.broadcast_to(end, size.shape) for end in (lower, upper))
        kept = np.isfinite(size) & (size > 0) & (np.isfinite(lower) | np.isfinite(upper))
        least = np.minimum.reduceat(abs((rows := matrix[kept]).data), rows.indptr[:-1])
        size = power_of_two(np.sqrt(size[kept] * least))
        milp = self.relaxation.with_rows(rows / size[:, None], lower[kept] / size, upper[kept] / size)
        return replace(self, matrix=milp.matrix, bounds=milp.bounds)

    def sums(self, *terms: tuple[Floats | float, Ints]) -> sparse.csr_array:
        """A row for each place in the terms, which are factors and columns."""
        count = terms[0][1].size
        factors = np.concatenate([np.broadcast_to(factor, count) for factor, _ in terms])
        places = np.tile(np.arange(count), len(terms)), np.concatenate([columns for _, columns in terms])
        return sparse.csr_array((factors, places), (count, self.integer.size))


def _widened(matrix: sparse.csr_array, columns: int) -> sparse.csr_array:
    entries = (matrix.data, matrix.indices, matrix.indptr)
    return sparse.csr_array(entries, (matrix.shape[0], columns), copy=True)


def plain(form: Qpcc) -> MixedProgram:
    integer, pairs = form.columns.integer, np.flatnonzero(~form.pairs.is_equation)
    return MixedProgram(form.matrix, form.bounds, integer, form.leader, form.leader_limits, pairs)


def linearise(form: Qpcc, ranges: Ranges, needed: Flags) -> MixedProgram:
    """Only the blocks that are `needed` must be optimal."""
    program = replace(plain(form), bounds=form.bounds._replace(lower=ranges.lower, upper=ranges.upper))
    gaps = form.gaps.monomials.where(needed[form.gaps.monomials.row])
    # A convex follower's y Q y is never negative, so its gap is at least the rest.
    gaps = gaps.where((gaps.second == ONE) | form.is_leaders[gaps.second])
    is_exact = form.is_linear_block.copy()
    is_exact[gaps.row[(gaps.second != ONE) & ~_is_exact(gaps, ranges)]] = False
    own = form.leader.products.where(_is_exact(form.leader.products, ranges))
    products = gaps.where(gaps.second != ONE)
    factors = np.unique(np.c_[np.r_[products.first, own.first], np.r_[products.second, own.second]], axis=0)
    program, columns = _with_products(program, factors[:, 0], factors[:, 1], ranges)

    def in_columns(terms: Monomials, rows: int) -> Quadratics:
        keys = factors[:, 0] * form.size + factors[:, 1]
        wanted = terms.first.astype(np.int64) * form.size + terms.second
        has = (terms.second != ONE) & np.isin(wanted, keys)
        first, second = terms.first.copy(), np.where(has, ONE, terms.second)
        first[has] = columns[np.searchsorted(keys, wanted[has])]
        return Quadratics.of([terms._replace(first=first, second=second)], (rows, program.integer.size))

    duality = in_columns(gaps, form.block_count)
    least = np.where(form.is_linear_block, -duality.constant, -np.inf)
    program = program.with_rows(least, duality.linear, -duality.constant)
    terms = form.leader.monomials
    is_replaced = (terms.second != ONE) & _is_exact(terms, ranges)
    leader = in_columns(terms.where(is_replaced), form.leader.shape[0])
    is_open = (needed & ~is_exact)[form.columns.block[form.pairs.dual]] & ~form.pairs.is_equation
    leader = Quadratics.of([leader.monomials, terms.where(~is_replaced)], leader.shape)
    return replace(program, leader=leader, open_pairs=np.flatnonzero(is_open))


def _is_exact(products: Monomials, ranges: Ranges) -> Flags:
    first, second = products.first, products.second
    is_bounded, is_two_valued = np.isfinite(ranges.upper - ranges.lower), ranges.is_two_valued
    return (is_two_valued[first] | is_two_valued[second]) & is_bounded[first] & is_bounded[second]


def _with_products(
    program: MixedProgram, first: Ints, second: Ints, ranges: Ranges
) -> tuple[MixedProgram, Ints]:
    """A column for each, and a binary variable for a two-valued factor that is not one already."""
    lower, upper, is_two_valued = ranges
    turn = is_two_valued[second] & (program.integer[second] | ~is_two_valued[first])
    switch, other = np.where(turn, second, first), np.where(turn, first, second)
    needing = np.unique(switch[is_two_valued[switch] & ~program.integer[switch] & (lower < upper)[switch]])
    program, binaries = program.with_columns(np.zeros(needing.size), np.ones(needing.size), True)
    low = lower[needing]
    program = program.with_rows(low, program.sums((1.0, needing), (low - upper[needing], binaries)), low)
    free = np.full(first.size, np.inf)
    program, products = program.with_columns(-free, free, False)
    # Each says that (switch - one) * (other - two) has a known sign.
    for one, two, sign in (
        (lower[switch], lower[other], 1),
        (upper[switch], upper[other], 1),
        (lower[switch], upper[other], -1),
        (upper[switch], lower[other], -1),
    ):
        rows = program.sums((sign, products), (-sign * two, switch), (-sign * one, other))
        program = program.with_rows(-sign * one * two, rows, np.inf)
    return program, products

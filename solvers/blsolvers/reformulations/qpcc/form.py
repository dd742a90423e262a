"""The single-level form as sparse matrices, and the parts that it falls into."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from blsolvers.backends.highs import Milp
from blsolvers.problem import Bounds, Flags, Floats, Ints
from blsolvers.problem.arrays import selected
from blsolvers.problem.compiled import entry_rows
from blsolvers.problem.components import linked
from blsolvers.problem.quadratic import ONE, Monomials, Quadratics
from blsolvers.problem.sharing import Shared

LEADER = -1  # in place of a block


class Columns(NamedTuple):
    lower: Floats
    upper: Floats
    integer: Flags
    unit: Floats  # the variable's value in the user's units is this many times its value here
    block: Ints
    is_dual: Flags
    place: Ints  # in the whole form: x, each follower's y, and then each follower's duals


class Rows(NamedTuple):
    lower: Floats
    upper: Floats
    block: Ints
    stationary_in: Ints  # the column that it is the Lagrangian's derivative by, or -1


class Pairs(NamedTuple):
    """A dual and a slack, which are not negative and not both positive; or an equation and its dual."""

    dual: Ints
    is_equation: Flags
    body: Ints  # a row, or after the rows a column
    sign: Floats  # the slack is sign * (body - limit)
    limit: Floats
    worth: Floats  # of dual * slack, in the follower's objective


class Blocks(NamedTuple):
    """A block is a set of one follower's variables and duals that, given x, interacts with no other."""

    is_priced: Flags  # the leader, as the user wrote it, has one of its duals
    gap_price: Floats  # what a unit of its gap could gain the leader, or 0 if that is not known


@dataclass(frozen=True, eq=False)
class Qpcc(Shared):
    columns: Columns
    rows: Rows
    matrix: sparse.csr_array
    pairs: Pairs
    leader: Quadratics  # its objective, and then those of its rows that are not linear
    leader_limits: tuple[Floats, Floats]  # of those rows
    gaps: Quadratics  # each block's primal objective less its dual objective
    blocks: Blocks

    @property
    def size(self) -> int:
        return self.columns.lower.size

    @property
    def block_count(self) -> int:
        return self.gaps.shape[0]

    @cached_property
    def is_leaders(self) -> Flags:
        return self.columns.block == LEADER

    @cached_property
    def is_primal(self) -> Flags:
        return ~self.is_leaders & ~self.columns.is_dual

    @cached_property
    def is_linear_block(self) -> Flags:
        products = self.gaps.products
        return ~np.isin(np.arange(self.block_count), products.row[self.is_primal[products.second]])

    @property
    def bounds(self) -> Bounds:
        return Bounds(self.columns.lower, self.columns.upper, self.rows.lower, self.rows.upper)

    @cached_property
    def objective(self) -> Quadratics:
        return self.leader.rows(np.arange(1))

    @cached_property
    def quadratic_rows(self) -> Quadratics:
        return self.leader.rows(np.arange(1, self.leader.shape[0]))

    @property
    def relaxation(self) -> Milp:
        """Without complementarity, and without the leader's products."""
        return Milp(self.objective.linear.toarray()[0], self.matrix, self.bounds, self.columns.integer)

    @cached_property
    def slacks(self) -> Quadratics:
        pairs, rows = self.pairs, np.arange(self.pairs.dual.size)
        bodies = sparse.vstack([self.matrix, sparse.eye_array(self.size)], format="csr")[pairs.body].tocoo()
        row, first = np.r_[bodies.row, rows], np.r_[bodies.col, np.full(rows.size, ONE)]
        factor = pairs.sign[row] * np.r_[bodies.data, -pairs.limit]
        return Quadratics.of([Monomials(row, first, np.full(row.size, ONE), factor)], (rows.size, self.size))

    @cached_property
    def dual_side(self) -> Flags | None:
        """The columns that rows link to the duals, unless a slack has one of them."""
        label = linked(self.size, [(entry_rows(self.matrix), self.matrix.indices)])[1]
        with_duals = np.isin(label, label[self.columns.is_dual])
        return None if with_duals[self.slacks.linear.indices].any() else with_duals

    @cached_property
    def parts(self) -> list["Qpcc"]:
        """The independent parts, which share no row and no product. The first has the constant."""
        _, first, second, _ = self.objective.products
        in_rows = self.leader.monomials.where(self.leader.monomials.row > 0)
        by_rows = (entry_rows(self.matrix), self.matrix.indices)
        by_blocks = (self.columns.block, np.arange(self.size))
        by_products = (np.tile(np.arange(first.size), 2), np.r_[first, second])
        by_leader = (np.tile(in_rows.row, 2), np.r_[in_rows.first, in_rows.second])
        count, label = linked(self.size, [by_rows, by_blocks, by_products, by_leader])
        return [self] if count == 1 else [self.part(label == k, k == 0) for k in range(count)]

    def part(self, kept: Flags, with_constant: bool = False) -> "Qpcc":
        """The form of these columns, and all that has no others. Rows without any go with the constant."""
        columns, new = np.flatnonzero(kept), np.r_[np.cumsum(kept) - 1, ONE]
        has_entries = np.diff(self.matrix.indptr) > 0
        has_others = abs(self.matrix) @ ~kept > 0
        is_kept_row = ~has_others & (has_entries | with_constant)
        rows, blocks = np.flatnonzero(is_kept_row), np.setdiff1d(self.columns.block[columns], [LEADER])

        def renumbered(block: Ints) -> Ints:
            return np.where(block == LEADER, LEADER, np.searchsorted(blocks, block))

        def restricted(functions: Quadratics) -> Quadratics:
            terms, inside = functions.monomials, np.r_[kept, True]
            terms = terms.where(inside[terms.first] & inside[terms.second])
            terms = terms._replace(first=new[terms.first], second=new[terms.second])
            return Quadratics(terms, (functions.shape[0], columns.size))

        terms = self.leader.monomials
        is_outside = ~np.r_[kept, True][terms.first] | ~np.r_[kept, True][terms.second]
        own = np.setdiff1d(np.arange(1, self.leader.shape[0]), terms.row[is_outside])
        is_constant = (terms.row == 0) & (terms.first == ONE)
        leader = replace(self.leader, monomials=terms.where(~is_constant | with_constant))
        pairs = selected(self.pairs, kept[self.pairs.dual])
        new_body = np.cumsum(np.r_[is_kept_row, kept]) - 1
        own_columns, own_rows = selected(self.columns, columns), selected(self.rows, rows)
        return Qpcc(
            own_columns._replace(block=renumbered(own_columns.block)),
            own_rows._replace(block=renumbered(own_rows.block), stationary_in=new[own_rows.stationary_in]),
            self.matrix[rows][:, columns],
            pairs._replace(dual=new[pairs.dual], body=new_body[pairs.body]),
            restricted(leader.rows(np.r_[0, own])),
            (self.leader_limits[0][own - 1], self.leader_limits[1][own - 1]),
            restricted(self.gaps.rows(blocks)),
            selected(self.blocks, blocks),
        )

"""Bounds that hold at a vertex, for linear followers whose rows are those of a network.

The inverse of such a follower's basis has only entries 0, 1 and -1. So a flow is a sum of supplies, and a
dual is a sum of costs. Where the leader loses nothing by a vertex, one of its best points is at one.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from blsolvers.backends.tightening import row_ranges
from blsolvers.problem import Flags, Floats, Ints, finite
from blsolvers.problem.arrays import totals
from blsolvers.problem.compiled import entry_rows
from blsolvers.problem.components import linked
from blsolvers.problem.tolerances import EQUALITY
from blsolvers.reformulations.qpcc.form import LEADER, Qpcc
from blsolvers.reformulations.qpcc.linearisation import Ranges


class _Network(NamedTuple):
    """The followers' rows in the user's units, with the entries of a row 1 or -1 where the block allows."""

    rows: Ints
    own: sparse.csr_array  # the entries of the follower's variables
    nodes: sparse.csr_array  # the same, without the rows that are bounds or repeats
    factor: Floats  # that the form's rows were multiplied by
    original: Ints  # the first row with the same entries
    holds: Flags  # per block


def vertex_bounds(form: Qpcc) -> Ranges:
    columns, network = form.columns, _network(form)
    is_network = _per_column(form, network.holds & form.is_linear_block)
    lower, upper = columns.lower.copy(), columns.upper.copy()

    chosen = is_network & form.is_primal & _per_column(form, _loses_nothing_at_a_vertex(form))
    most, step = (_per_column(form, one)[chosen] / columns.unit[chosen] for one in _flows(form, network))
    lower[chosen], upper[chosen] = np.maximum(lower[chosen], -most), np.minimum(upper[chosen], most)
    is_two_valued = np.zeros(form.size, dtype=bool)
    is_two_valued[chosen] = np.isclose(upper[chosen] - lower[chosen], step, EQUALITY, 0)

    pairs = form.pairs
    is_hidden = (is_network & ~_per_column(form, form.blocks.is_priced))[pairs.dual]
    factor = np.r_[np.ones(form.matrix.shape[0]), columns.unit]
    factor[network.rows] = np.abs(network.factor)
    duals = pairs.dual[is_hidden]
    most = _per_column(form, _costs(form, network))[pairs.dual] * factor[pairs.body] / pairs.worth
    lower[duals], upper[duals] = np.maximum(lower[duals], -most[is_hidden]), most[is_hidden]
    return Ranges(lower, upper, is_two_valued)


def _per_column(form: Qpcc, per_block: np.ndarray) -> np.ndarray:
    return np.r_[per_block, np.zeros(1, per_block.dtype)][form.columns.block]


def _any_in_block(form: Qpcc, blocks: Ints) -> Flags:
    return np.isin(np.arange(form.block_count), blocks)


def _network(form: Qpcc) -> _Network:
    """Each variable is in at most two nodes' rows, with opposite signs once some rows are negated."""
    rows = np.flatnonzero((form.rows.block != LEADER) & (form.rows.stationary_in < 0))
    own = (form.matrix[rows] @ sparse.diags_array(~form.is_leaders / form.columns.unit)).tocsr()
    own.eliminate_zeros()
    own.sort_indices()
    row, block = entry_rows(own), form.rows.block[rows]
    factor = 1 / own.data[own.indptr[:-1]]
    entries = own.data * factor[row]
    faults = [block[row[~np.isclose(np.abs(entries), 1, EQUALITY, 0)]]]
    own.data = np.sign(entries)
    texts = [own.indices[a:b].tobytes() + own.data[a:b].tobytes() for a, b in pairwise(own.indptr)]
    first = {text: i for i, text in reversed(list(enumerate(texts)))}
    original = np.array([first[text] for text in texts], dtype=int)
    is_node = (original == np.arange(rows.size)) & (np.diff(own.indptr) > 1)
    by_column = (sparse.diags_array(is_node * 1.0) @ own).tocsc()
    by_column.eliminate_zeros()
    faults.append(form.columns.block[np.diff(by_column.indptr) > 2])
    # Each node stands for itself, and again for itself negated.
    start = by_column.indptr[:-1][np.diff(by_column.indptr) == 2]
    one, other = by_column.indices[start], by_column.indices[start + 1]
    turn = rows.size * (by_column.data[start] == by_column.data[start + 1])
    ends = np.r_[one, one + rows.size, other + turn, other + rows.size - turn]
    kept, negated = linked(2 * rows.size, [(np.tile(np.arange(2 * start.size), 2), ends)])[1].reshape(2, -1)
    faults.append(block[kept == negated])
    sign = np.where(kept < negated, 1.0, -1.0)[original]
    own.data *= sign[row]
    nodes = (sparse.diags_array(is_node * 1.0) @ own).tocsr()
    holds = ~_any_in_block(form, np.concatenate(faults))
    return _Network(rows, own, nodes, factor * sign, original, holds)


def _flows(form: Qpcc, network: _Network) -> tuple[Floats, Floats]:
    """Per block: the most that a variable can be, and a step that all are multiples of, or NaN."""
    columns, rows, count = form.columns, network.rows, form.block_count
    given = sparse.diags_array(network.factor) @ form.matrix[rows]
    given = (given @ sparse.diags_array(form.is_leaders * 1.0)).tocsr()
    given.eliminate_zeros()
    least, most = row_ranges(given, columns.lower, columns.upper)
    limits = np.array([form.rows.lower[rows], form.rows.upper[rows]]) * network.factor
    supply, demand = np.zeros((2, rows.size))
    for limit in limits:
        has = np.isfinite(limit)
        np.maximum.at(supply, network.original[has], limit[has] - least[has])
        np.maximum.at(demand, network.original[has], most[has] - limit[has])
    is_bound = np.diff(network.own.indptr) == 1
    supply[is_bound] = demand[is_bound] = np.maximum(supply, demand)[is_bound]
    is_primal = form.is_primal
    bounds = finite(np.array([columns.lower, columns.upper]) * columns.unit)[:, is_primal]
    block, of_columns = form.rows.block[rows], columns.block[is_primal]
    most = np.maximum(totals(block, supply, count), totals(block, demand, count))
    most = most + totals(of_columns, np.abs(bounds).max(axis=0), count)

    numbers = np.abs(np.r_[finite(limits).ravel(), bounds.ravel()])
    owners = np.r_[block, block, of_columns, of_columns][numbers > 0]
    numbers, step = numbers[numbers > 0], np.full(count, np.inf)
    np.minimum.at(step, owners, numbers)
    multiples = numbers / step[owners]
    step[owners[~np.isclose(multiples, np.round(multiples), EQUALITY, 0)]] = np.nan
    step[block[np.diff(given.indptr) > 0]] = np.nan
    return most, step


def _cost_ranges(form: Qpcc) -> tuple[Ints, Floats, Floats]:
    """The followers' variables, and the least and the most that a unit of each costs."""
    gradient = form.gaps.gradient
    ys = np.flatnonzero(form.is_primal)
    return ys, *row_ranges(gradient[ys], np.r_[form.columns.lower, 1.0], np.r_[form.columns.upper, 1.0])


def _costs(form: Qpcc, network: _Network) -> Floats:
    """Per block: the most that a path or a cycle can cost. It leaves and enters each node once at most."""
    (ys, least, most), nodes = _cost_ranges(form), network.nodes.tocoo()
    unit, block = form.columns.unit[ys], form.columns.block
    tail, head = np.tile(network.rows.size + block, (2, 1))  # an end with no row is at the block's root
    for ends, is_end in ((tail, nodes.data > 0), (head, nodes.data < 0)):
        ends[nodes.col[is_end]] = nodes.row[is_end]
    tail, head, count = tail[ys], head[ys], form.block_count
    block_of_node, sums = np.r_[form.rows.block[network.rows], np.arange(count)], []
    for ends in (np.r_[tail, head], np.r_[head, tail]):
        dearest = np.zeros(block_of_node.size)
        np.maximum.at(dearest, ends, np.r_[most / unit, -least / unit])  # forwards, and then backwards
        sums.append(totals(block_of_node, dearest, count))
    return np.min([*sums, totals(block[ys], np.maximum(-least, most) / unit, count)], axis=0)


def _loses_nothing_at_a_vertex(form: Qpcc) -> Flags:
    """Per block: the leader's rows ignore it, and its objective is linear in it and gains on no ray."""
    columns, terms = form.columns, form.leader.monomials
    in_rows = terms.where(terms.row > 0)
    _, first, second, _ = form.objective.products
    is_curved = (columns.block[first] == columns.block[second]) & ~columns.is_dual[first]
    in_linear_rows = form.matrix[form.rows.block == LEADER].indices
    seen = np.r_[in_linear_rows, in_rows.first, in_rows.second, first[is_curved]]
    seen = seen[(seen >= 0) & ~columns.is_dual[seen]]
    ys, least, most = _cost_ranges(form)
    may_rise, may_fall = np.isinf(columns.upper[ys]), np.isinf(columns.lower[ys])
    is_free = (may_rise & ~(least > 0)) | (may_fall & ~(most < 0))  # of charge, to the follower
    box = np.r_[columns.lower, 1.0], np.r_[columns.upper, 1.0]
    least, most = row_ranges(form.objective.gradient[ys], *box)
    is_gainful = (may_rise & (least < 0)) | (may_fall & (most > 0))
    has_free, has_gainful = (_any_in_block(form, columns.block[ys[one]]) for one in (is_free, is_gainful))
    return ~_any_in_block(form, columns.block[seen]) & ~(has_free & has_gainful)

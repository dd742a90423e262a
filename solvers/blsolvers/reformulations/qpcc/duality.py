"""Blocks that need no complementarity, because the leader's own objective makes them optimal."""

from dataclasses import replace

import numpy as np

from blsolvers.problem import Flags
from blsolvers.problem.arrays import totals
from blsolvers.problem.quadratic import Monomials, Quadratics
from blsolvers.problem.tolerances import TIE
from blsolvers.reformulations.qpcc.form import LEADER, Qpcc


def with_values_alone(form: Qpcc) -> tuple[Qpcc, Flags]:
    """The form with the same least objective at each x, and the blocks whose complementarity it needs.

    A leader may care only for a linear block's optimal value. If it is against the follower, as in
    interdiction, it then maximises the dual objective, and otherwise it minimises the primal one.
    """
    count, block, leader = form.block_count, np.r_[form.columns.block, LEADER], form.leader.monomials
    gaps, is_inside = form.gaps.monomials, block[leader.first] != LEADER
    own = leader.where(is_inside & (leader.row == 0))

    def side(terms: Monomials) -> np.ndarray:
        return 2 * block[terms.first] + form.columns.is_dual[terms.first]

    # How many times the leader's objective holds each block's primal objective, and minus its dual one.
    sizes = totals(side(gaps), np.abs(gaps.factor), 2 * count)
    keys, own_keys = (terms.first.astype(np.int64) * (form.size + 1) + terms.second for terms in (gaps, own))
    _, in_gaps, in_own = np.intersect1d(keys, own_keys, return_indices=True)
    along = own.factor[in_own] * np.sign(gaps.factor[in_gaps])
    times = totals(side(own)[in_own], along, 2 * count) / np.where(sizes > 0, sizes, 1.0)
    explained = gaps._replace(row=0 * gaps.row, factor=-times[side(gaps)] * gaps.factor)
    rest = Quadratics.of([own, explained], (1, form.size), TIE).monomials
    in_rows = leader.where(leader.row > 0)
    in_linear_rows = form.matrix[form.rows.block == LEADER].indices
    seen = [rest.first, rest.second, in_rows.first, in_rows.second, in_linear_rows]
    is_needed = np.isin(np.arange(count), block[np.concatenate(seen)]) | ~form.is_linear_block

    # The two sides add up to 0, so the smaller multiple can be taken off both.
    surplus = np.repeat(np.where(is_needed, 0.0, times.reshape(count, 2).min(axis=1)), 2)
    shift = gaps._replace(row=0 * gaps.row, factor=-surplus[side(gaps)] * gaps.factor)
    return replace(form, leader=Quadratics.of([leader, shift], form.leader.shape, TIE)), is_needed

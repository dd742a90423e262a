"""Bounds on duals, slacks and the followers' variables, derived from the model."""

import math

import numpy as np
from scipy import sparse

from blsolvers.backends.tightening import implied_bounds, row_ranges
from blsolvers.backends.warm_lp import WarmLp
from blsolvers.problem import Budget, Flags, Floats, Ints, Termination
from blsolvers.problem.arrays import selected
from blsolvers.problem.compiled import Matrix
from blsolvers.reformulations.qpcc.form import Qpcc
from blsolvers.reformulations.qpcc.linearisation import Ranges, linearise
from blsolvers.reformulations.qpcc.vertices import vertex_bounds

_MARGIN = 2.0**-10  # a range as narrow as a MIP solver's tolerance misleads its presolving
_LEAST_WORK = 1000  # that a linear programme counts for, in entries


def ranges_of(form: Qpcc, needed: Flags, budget: Budget, work: float) -> Ranges:
    """From the vertices, from one row at a time, and then by optimising, where a product lacks a bound.

    Only the blocks that are `needed` get that, and only within `work` entries of linear programmes.
    """
    lower, upper, is_two_valued = vertex_bounds(form)
    least, most = implied_bounds(form.relaxation.within(lower, upper))
    lower, upper = np.where(np.isinf(lower), least, lower), np.where(np.isinf(upper), most, upper)
    is_two_valued |= (form.columns.integer & (upper - lower == 1) & (lower % 1 == 0)) | (lower == upper)
    ranges, products = Ranges(lower, upper, is_two_valued), form.gaps.products
    factors = np.unique(products.first[form.is_leaders[products.second] & needed[products.row]])
    each = sparse.eye_array(form.size, format="csr")[factors]
    known = np.r_[upper[factors], -lower[factors]]
    blocks = np.tile(form.columns.block[factors], 2)
    highest = _highest(form, ranges, sparse.vstack([each, -each], format="csr"), blocks, known, budget, work)
    lower[factors], upper[factors] = -highest[factors.size :], highest[: factors.size]
    return ranges


def pair_bounds(form: Qpcc, ranges: Ranges, chosen: Ints, budget: Budget) -> tuple[Floats, Floats]:
    """The most that these pairs' duals and slacks can be. It is infinite where the model sets no limit."""
    duals, slacks = sparse.eye_array(form.size, format="csr")[form.pairs.dual[chosen]], form.slacks
    both = sparse.vstack([duals, slacks.linear[chosen]], format="csr")
    known = row_ranges(both, ranges.lower, ranges.upper)[1]
    blocks = form.columns.block[form.pairs.dual[chosen]]
    highest = _highest(form, ranges, both, np.tile(blocks, 2), known, budget, math.inf)
    most_dual, most_slack = np.split(highest, 2)
    return np.maximum(most_dual, 0), np.maximum(most_slack + slacks.constant[chosen], 0)


def _highest(
    form: Qpcc, ranges: Ranges, rows: Matrix, blocks: Ints, known: Floats, budget: Budget, work: float
) -> Floats:
    """The most of each row whose limit is not `known`, over its block's KKT conditions, relaxed."""
    highest, wanted = known.copy(), np.isinf(known)
    for block in np.unique(blocks[wanted]).tolist():
        kept = (form.columns.block == block) | form.is_leaders
        own = np.flatnonzero(wanted & (blocks == block))
        part = form.part(kept)
        relaxed = linearise(part, selected(ranges, kept), np.ones(1, dtype=bool))
        if (work := work - form.matrix.nnz - own.size * max(relaxed.matrix.nnz, _LEAST_WORK)) < 0:
            break
        lp, added = WarmLp(relaxed.matrix, relaxed.bounds), np.zeros(relaxed.integer.size - part.size)
        directions = rows[own][:, np.flatnonzero(kept)]
        for k, i in enumerate(own.tolist()):
            direction = np.r_[directions[k : k + 1].toarray()[0], added]
            status, point = lp.solve(-direction, budget, relaxed.bounds)
            if status is Termination.SOLVED:
                highest[i] = direction @ point + _MARGIN * np.abs(direction) @ (1 + np.abs(point))
    return highest

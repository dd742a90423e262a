"""Of thousands of followers, a few hundred tell the leader nearly as much, and far sooner."""

from dataclasses import replace

import numpy as np

from blsolvers.reformulations.qpcc.form import LEADER, Qpcc

_SAMPLE = 50_000  # entries of the matrix
_LEAST_BLOCKS = 30


def sampled(form: Qpcc, rng: np.random.Generator) -> Qpcc:
    """A random share of the form's blocks, if it is large and the leader's rows are about x alone."""
    share = _SAMPLE / (1 + form.matrix.nnz)
    in_rows = np.r_[form.matrix[form.rows.block == LEADER].indices, form.quadratic_rows.products.first]
    if share > 0.5 or share * form.block_count < _LEAST_BLOCKS or not form.is_leaders[in_rows].all():
        return form
    is_drawn = np.r_[rng.random(form.block_count) < share, False]
    sample = form.part(form.is_leaders | is_drawn[form.columns.block])
    terms = sample.leader.monomials
    is_own_cost = (terms.row == 0) & sample.is_leaders[terms.first]
    terms = terms._replace(factor=np.where(is_own_cost, share, 1.0) * terms.factor)
    return replace(sample, leader=replace(sample.leader, monomials=terms))

"""In pure interdiction, some best choice never bans an item while it spares one that is better in every way."""

import numpy as np
from scipy import sparse

from blsolvers.mixed_integer.form import Form
from blsolvers.mixed_integer.interdiction import Interdiction

_MOST_ITEMS, _MOST_COMPARISONS = 3000, 200_000_000


def dominance_rows(form: Form, game: Interdiction) -> sparse.csr_array:
    """`rows @ point >= 0`. An exchange of the two bans would leave the follower no more, at no more cost."""
    milp, follower, size = form.relaxation, game.follower, form.units.size
    none = sparse.csr_array((0, size))
    columns = follower.columns[form.is_free[follower.columns]]
    costs, own = milp.costs[columns], follower.costs[columns]
    weight = -(costs @ own) / (own @ own)
    leader_rows = milp.matrix[: form.leader_rows]
    is_zero_sum = weight >= 0 and np.allclose(costs, -weight * own, rtol=1e-14, atol=0)
    if not is_zero_sum or not game.bans.nnz or leader_rows[:, columns].nnz:
        return none
    # A ban that does nothing but take one item away whole.
    is_single = (np.diff(game.bans.indptr) == 1) & game.is_total
    ban = game.bans.indices[np.minimum(game.bans.indptr[:-1], game.bans.nnz - 1)]
    uses = np.bincount(milp.matrix[form.leader_rows :].indices, minlength=size)
    items = np.flatnonzero(is_single & (uses[ban] == 1) & (abs(game.bans).sum(axis=0)[ban] == 1))
    ban, sign = ban[items], game.bans.sum(axis=1)[items]
    lower, upper = (np.isfinite(end[: form.leader_rows]) for end in milp.bounds[2:])
    of_bans = sparse.vstack(
        [leader_rows[np.flatnonzero(upper)], -leader_rows[np.flatnonzero(lower)], milp.costs[None, :]]
    )
    same = np.array([game.lower, np.nan_to_num(game.room), game.is_whole, game.unbanned])[:, items]
    # Each is an amount of which less is better.
    traits = sparse.vstack(
        [
            of_bans.tocsc()[:, ban].multiply(sign[None, :]),
            game.weights[:, items],
            follower.costs[None, game.items[items]],
            same,
            -same,
        ],
        format="csr",
    )
    traits = traits[np.flatnonzero(np.diff(traits.indptr))]
    if not 1 < items.size <= _MOST_ITEMS or traits.shape[0] * items.size**2 > _MOST_COMPARISONS:
        return none
    dominates = np.ones((items.size, items.size), dtype=bool)
    for trait in traits.toarray():
        dominates &= trait[:, None] <= trait
    dominates &= ~np.tril(dominates.T)  # of two equals, the first
    steps = dominates.astype(np.float32)
    better, worse = np.nonzero(dominates & (steps @ steps == 0))
    identity = sparse.eye_array(size, format="csr")
    return sparse.csr_array((identity[ban[better]] - identity[ban[worse]]).multiply(sign[better, None]))

"""In pure interdiction, some best choice never bans an item and spares one that is better in every way."""

import numpy as np
from scipy import sparse

from blsolvers.exact.branch_and_cut.interdiction import Interdiction
from blsolvers.reformulations.high_point import Form

_MOST_ITEMS = 500  # beyond which the rows slow the relaxation more than they help
_MOST_COMPARISONS = 200_000_000


def dominance_rows(form: Form, game: Interdiction) -> sparse.csr_array:
    """`rows @ point >= 0`. An exchange of the two bans would leave the follower no more, at no more cost."""
    milp, size, packing = form.relaxation, form.units.size, game.packing
    uses = np.bincount(milp.matrix[form.leader_rows :].indices, minlength=size)
    items = np.flatnonzero((game.sole_ban >= 0) & (uses[game.ban[game.sole_ban]] == 1))
    if not form.is_opposed_to(game.follower) or not 1 < items.size <= _MOST_ITEMS:
        return sparse.csr_array((0, size))
    ban, sign = game.ban[game.sole_ban[items]], np.where(game.is_ban_at_one[game.sole_ban[items]], 1.0, -1.0)
    lower, upper = (np.flatnonzero(np.isfinite(end[: form.leader_rows])) for end in milp.bounds[2:])
    of_bans = sparse.vstack([milp.matrix[upper], -milp.matrix[lower], milp.costs[None, :]], format="csc")
    same = np.array([game.lower[items], np.nan_to_num(packing.most[items]), packing.is_integer[items], sign])
    costs = game.follower.costs[None, game.items[items]]
    # Each is an amount of which less is better.
    traits = sparse.vstack(
        [of_bans[:, ban].multiply(sign[None, :]), packing.weights[:, items], costs, same, -same], format="csr"
    )
    traits = traits[np.flatnonzero(np.diff(traits.indptr))]
    if traits.shape[0] * items.size**2 > _MOST_COMPARISONS:
        return sparse.csr_array((0, size))
    dominates = np.ones((items.size, items.size), dtype=bool)
    for trait in traits.toarray():
        dominates &= trait[:, None] <= trait
    dominates &= ~np.tril(dominates.T)  # of two equals, the first
    steps = dominates.astype(np.float32)
    better, worse = np.nonzero(dominates & (steps @ steps == 0))
    identity = sparse.eye_array(size, format="csr")
    return sparse.csr_array((identity[ban[better]] - identity[ban[worse]]).multiply(sign[better, None]))

"""Interdiction cuts (Fischetti, Ljubić, Monaci and Sinnl), for a follower that the leader can only deprive.

Each linking row has one binary variable, a ban. The follower's variables in such rows are items: less of one
breaks no row. So any answer, with its banned items left out, is feasible whatever the leader does.
"""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from blsolvers.backends.scip_node import Row
from blsolvers.mixed_integer.form import Form, LinearFollower
from blsolvers.problem import Flags, Floats, Ints
from blsolvers.problem.compiled import entry_rows

_ROUNDING = 1e-12
_STAND_INS_TRIED = 12
_TIE_BREAK = 1e-4


@dataclass(frozen=True, eq=False)
class Interdiction:
    follower: LinearFollower
    items: Ints
    lower: Floats  # of the items, as are the next five
    room: Floats  # above `lower`, if it is not banned
    is_whole: Flags
    is_total: Flags  # each ban is on it alone, and leaves none of it
    bans: sparse.csr_array  # `bans @ point + unbanned` counts the bans on each
    unbanned: Floats
    rows: sparse.csr_array  # the follower's, where nothing is banned, but for those on one item
    limits: Floats

    @cached_property
    def profits(self) -> Floats:
        return np.maximum(-self.follower.costs[self.items], 0.0)

    @cached_property
    def weights(self) -> sparse.csc_array:
        return self.rows[:, self.items].tocsc()

    @cached_property
    def _uses(self) -> list[dict[int, float]]:
        rows, entries = self.weights.indices.tolist(), self.weights.data.tolist()
        spans = itertools.pairwise(self.weights.indptr.tolist())
        return [dict(zip(rows[start:end], entries[start:end], strict=True)) for start, end in spans]

    @cached_property
    def _ratios(self) -> Floats:
        spare = np.maximum(self.limits - self.weights @ self.lower, _ROUNDING)
        return self.profits / np.maximum(1 / spare @ self.weights, _ROUNDING)

    @cached_property
    def _bans_by_variable(self) -> sparse.csr_array:
        return self.bans.T.tocsr()

    @cached_property
    def can_stand_in(self) -> Flags:
        """A stand-in is taken when one ban holds and another does not, so neither item may have more."""
        return (np.diff(self.bans.indptr) == 1) & (abs(self.bans).sum(axis=1) == 1) & (self.room >= 1)

    def cut(self, point: Floats, answer: Floats, is_kept: bool) -> Row:
        """From an answer, filled up with what is worth most at `point`. Unless it `is_kept`, it is emptied first."""
        banned = self.bans @ point + self.unbanned
        worth = np.maximum(1 - banned, 0.0) + _TIE_BREAK
        answer = answer.copy()
        taken = answer[self.items] - self.lower if is_kept else np.zeros(self.items.size)
        answer[self.items] = self.lower + taken
        spare = (self.limits - self.rows @ answer).tolist()
        taken = self._filled(taken, spare, np.argsort(-self._ratios * worth, kind="stable"))
        answer[self.items] = self.lower + taken
        losses = self.profits * taken
        for item, other in self._stand_ins(taken, spare, banned, worth):
            losses[item] -= self.profits[other]
            losses[other] += self.profits[other]
        least = -self.follower.costs @ answer - losses @ self.unbanned
        return Row(self._bans_by_variable @ losses - self.follower.costs, float(least))

    def _filled(self, taken: Floats, spare: list[float], order: Ints) -> Floats:
        rooms, are_whole, uses = (self.room - taken).tolist(), self.is_whole.tolist(), self._uses
        added = [0.0] * taken.size
        for item in order[self.profits[order] > 0].tolist():
            amount = rooms[item]
            for row, weight in uses[item].items():
                if weight * amount > spare[row]:
                    amount = spare[row] / weight
            if are_whole[item]:
                amount = (amount + _ROUNDING) // 1
            if 0 < amount < np.inf:
                added[item] = amount
                for row, weight in uses[item].items():
                    spare[row] -= weight * amount
        return taken + added

    def _stand_ins(
        self, taken: Floats, spare: list[float], banned: Floats, worth: Floats
    ) -> list[tuple[int, int]]:
        """Pairs of a taken item and another, one unit of which fits in its place should it be banned."""
        ins, outs = (np.flatnonzero(self.can_stand_in & flags) for flags in (taken >= 1, taken == 0))
        waiting = outs[np.argsort(-(self.profits * worth)[outs], kind="stable")].tolist()
        pairs, uses, bans = [], self._uses, banned.tolist()
        for item in ins[np.argsort(-banned[ins], kind="stable")].tolist():
            freed = uses[item]
            for other in waiting[:_STAND_INS_TRIED]:
                if bans[other] <= bans[item]:
                    for row, weight in uses[other].items():
                        if weight > spare[row] + freed.get(row, 0.0):
                            break
                    else:
                        for row, weight in uses[other].items():
                            spare[row] -= max(weight - freed.get(row, 0.0), 0.0)
                        pairs.append((item, other))
                        waiting.remove(other)
                        break
        return pairs


def interdiction_of(form: Form, follower: LinearFollower) -> Interdiction | None:
    (lower, upper), integer, given = form.relaxation.bounds[:2], form.relaxation.integer, follower.given
    counts, linking = np.diff(given.indptr), follower.linking
    if not linking.size or counts.max() > 1 or not (integer & (lower == 0) & (upper == 1))[linking].all():
        return None
    linked, own = np.flatnonzero(counts), follower.rows - given
    items = np.unique(own[linked].indices)
    if own[:, items].data.min() < 0 or np.isinf(lower[items]).any():
        return None
    emptied, limits = own[linked][:, items] @ lower[items], follower.limits.copy()
    left = (limits[linked] - np.maximum(given.data, 0.0) - emptied) / np.abs(given.data)
    if (left < -_ROUNDING).any():
        return None  # a ban may leave no answer at all
    limits[linked] -= np.minimum(given.data, 0.0)
    members = (own[linked][:, items] != 0).T * 1.0
    bans = sparse.csr_array(members @ given[linked].sign())
    is_bound = (np.diff(own.indptr) == 1) & (abs(own[:, items]).sum(axis=1) > 0)
    singles, most = own[np.flatnonzero(is_bound)], upper.copy()
    np.minimum.at(most, singles.indices, limits[is_bound][entry_rows(singles)] / singles.data)
    most = np.where(integer, np.floor(most + _ROUNDING), most)
    rest = np.flatnonzero(~is_bound)
    unbanned = members @ (given.data < 0)
    is_total = members @ ((left > _ROUNDING) | ~is_bound[linked]) == 0
    of_items = (lower[items], most[items] - lower[items], integer[items], is_total, bans, unbanned)
    return Interdiction(follower, items, *of_items, own[rest], limits[rest])

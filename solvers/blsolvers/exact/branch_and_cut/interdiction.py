"""Interdiction cuts (Fischetti, Ljubić, Monaci and Sinnl), for a follower that the leader can only deprive.

Each linking row has one binary variable, and one of its values, the ban, tightens the row. The follower's
variables in such rows are items: less of one breaks no row. So any response stays feasible whatever the
leader does, if for each ban it gives up enough of that row's items.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from blsolvers.backends.highs import Milp
from blsolvers.backends.scip_node import Row
from blsolvers.exact.branch_and_cut.packing import Packing
from blsolvers.problem import Flags, Floats, Ints
from blsolvers.problem.arrays import totals
from blsolvers.problem.compiled import entry_rows
from blsolvers.problem.tolerances import EQUALITY
from blsolvers.reformulations.high_point import Form, LinearFollower

_TIE_BREAK = 1e-4


@dataclass(frozen=True, eq=False)
class Interdiction:
    """Amounts of items count from their lower bounds."""

    follower: LinearFollower
    items: Ints
    lower: Floats
    packing: Packing  # of the items, where nothing is banned
    rows: sparse.csr_array  # those of the packing, in all columns
    limits: Floats
    ban: Ints  # the variable of each linking row, as are the next three
    is_ban_at_one: Flags
    members: sparse.csr_array  # its items
    left: Floats  # for them, under the ban
    may_take_nothing: bool  # the lower bounds of all its variables are a response

    @cached_property
    def sole_ban(self) -> Ints:
        """For each item: its linking row if it has one alone, whose ban leaves none of it. Otherwise -1."""
        row, item = entry_rows(self.members), self.members.indices
        is_alone = (np.diff(self.members.indptr)[row] == 1) & (np.bincount(item)[item] == 1)
        is_sole = is_alone & (self.left[row] == 0)
        rows = np.full(self.items.size, -1)
        rows[item[is_sole]] = row[is_sole]
        return rows

    @cached_property
    def _entries(self) -> tuple[Ints, Ints, Floats]:
        return entry_rows(self.members), self.members.indices, self.members.data

    def cut(self, point: Floats, response: Floats, is_kept: bool) -> Row:
        """From a response, filled up with what is worth most at `point`.

        One that `is_kept` gives a cut that is tight for its own linking values. Another is emptied first.
        """
        packing, (row, item, _), sole = self.packing, self._entries, self.sole_ban
        banned = np.where(self.is_ban_at_one, point[self.ban], 1 - point[self.ban])
        of_items = totals(item, banned[row], sole.size)
        worth = np.maximum(1 - of_items, 0.0) + _TIE_BREAK
        response = response.copy()
        taken = response[self.items] - self.lower if is_kept else np.zeros(sole.size)
        response[self.items] = self.lower + taken
        spare = (self.limits - self.rows @ response).tolist()
        taken = packing.filled(taken, spare, worth * (sole >= 0) if is_kept else worth)
        response[self.items] = self.lower + taken
        losses = self._losses(taken)
        if pairs := packing.stand_ins(taken, spare, of_items, worth, sole >= 0):
            out, stand_in = np.array(pairs).T
            losses[sole[out]] -= packing.profits[stand_in]
            losses[sole[stand_in]] += packing.profits[stand_in]
        factors = totals(self.ban, np.where(self.is_ban_at_one, losses, -losses), point.size)
        costs = self.follower.costs
        return Row(factors - costs, float(-costs @ response - losses @ ~self.is_ban_at_one))

    def _losses(self, taken: Floats) -> Floats:
        """For each ban: of giving up enough of the one item that costs least, or else all of its items."""
        (row, item, weight), profits = self._entries, self.packing.profits
        excess = totals(row, weight * taken[item], self.left.size) - self.left
        needed = np.where(excess > EQUALITY * self.left, excess, 0.0)[row] / weight
        needed = np.where(self.packing.is_integer[item], np.ceil(needed - EQUALITY), needed)
        alone = np.where(needed <= taken[item], needed * profits[item], np.inf)
        losses = totals(row, (profits * taken)[item], excess.size)
        return np.minimum(losses, np.minimum.reduceat(alone, self.members.indptr[:-1]))


def interdiction_of(form: Form, follower: LinearFollower) -> Interdiction | None:
    (lower, upper), integer, given = form.relaxation.bounds[:2], form.relaxation.integer, follower.given
    counts, linking = np.diff(given.indptr), follower.linking
    if not linking.size or counts.max() > 1 or not (integer & (lower == 0) & (upper == 1))[linking].all():
        return None
    linked, own = np.flatnonzero(counts), follower.rows - given
    items = np.unique(own[linked].indices)
    if own[:, items].data.min() < 0 or np.isinf(lower[items]).any():
        return None
    members, limits, noise = own[linked][:, items], follower.limits.copy(), EQUALITY * np.abs(given.data)
    left = limits[linked] - np.maximum(given.data, 0.0) - members @ lower[items]
    if (left < -noise).any():
        return None  # a ban may leave no response at all
    limits[linked] -= np.minimum(given.data, 0.0)
    is_bound = (np.diff(own.indptr) == 1) & (abs(own[:, items]).sum(axis=1) > 0)
    singles, most = own[np.flatnonzero(is_bound)], upper.copy()
    np.minimum.at(most, singles.indices, limits[is_bound] / singles.data)
    room = (np.where(integer, np.floor(most + EQUALITY), most) - lower)[items]
    rows, limits = own[np.flatnonzero(~is_bound)], limits[~is_bound]
    weights, profits = rows[:, items].tocsc(), np.maximum(-follower.costs[items], 0.0)
    packing = Packing(profits, weights, limits - weights @ lower[items], room, integer[items])
    may_take_nothing = bool(np.isfinite(lower[follower.columns]).all() and (rows @ lower <= limits).all())
    bans = (given.indices, given.data > 0, members, left * (left > noise))
    return Interdiction(follower, items, lower[items], packing, rows, limits, *bans, may_take_nothing)


def with_values_alone(form: Form, followers: Iterable[LinearFollower]) -> Milp:
    """The relaxation without these followers' rows, and with one column for each one's objective.

    The leader must care for nothing else, and the lower bounds must be a response whatever the leader does.
    """
    milp = form.relaxation
    lower, upper, integer = milp.bounds.lower.copy(), milp.bounds.upper.copy(), milp.integer.copy()
    is_gone = np.zeros(lower.size)
    for follower in followers:
        columns = follower.columns[form.is_free[follower.columns]]
        carrier = int(np.abs(follower.costs).argmax())
        worst = follower.costs[columns] @ lower[columns] / follower.costs[carrier]
        lower[columns], upper[columns], integer[columns], is_gone[columns] = 0.0, 0.0, False, 1.0
        lower[carrier], upper[carrier] = (worst, np.inf) if follower.costs[carrier] < 0 else (-np.inf, worst)
    rest = milp._replace(bounds=milp.bounds._replace(lower=lower, upper=upper), integer=integer)
    return rest.only_rows(np.flatnonzero(abs(milp.matrix) @ is_gone == 0))

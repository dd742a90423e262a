"""Greedy choices among items that only use up room. Lists are quicker than arrays at this."""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from blsolvers.problem import Flags, Floats
from blsolvers.problem.tolerances import EQUALITY

_STAND_INS_TRIED = 12


@dataclass(frozen=True, eq=False)
class Packing:
    profits: Floats
    weights: sparse.csc_array  # by row and item
    capacities: Floats  # they only weigh the rows against each other
    most: Floats  # of each item
    is_integer: Flags

    @cached_property
    def _uses(self) -> list[dict[int, float]]:
        rows, entries = self.weights.indices.tolist(), self.weights.data.tolist()
        spans = itertools.pairwise(self.weights.indptr.tolist())
        return [dict(zip(rows[start:end], entries[start:end], strict=True)) for start, end in spans]

    @cached_property
    def _ratios(self) -> Floats:
        return self.profits / np.maximum(1 / np.maximum(self.capacities, EQUALITY) @ self.weights, EQUALITY)

    def filled(self, taken: Floats, spare: list[float], worth: Floats) -> Floats:
        """The amounts with more added, by `worth` times profit over weight. It uses up each row's `spare`."""
        rooms, are_integer, uses = (self.most - taken).tolist(), self.is_integer.tolist(), self._uses
        ratios, added = self._ratios * worth, [0.0] * taken.size
        for item in np.argsort(-ratios, kind="stable")[: np.count_nonzero(ratios)].tolist():
            amount = rooms[item]
            for row, weight in uses[item].items():
                if weight * amount > spare[row]:
                    amount = spare[row] / weight
            if are_integer[item]:
                amount = (amount + EQUALITY) // 1
            if 0 < amount < np.inf:
                added[item] = amount
                for row, weight in uses[item].items():
                    spare[row] -= weight * amount
        return taken + added

    def stand_ins(
        self, taken: Floats, spare: list[float], banned: Floats, worth: Floats, among: Flags
    ) -> list[tuple[int, int]]:
        """Pairs of a taken item and one that is banned no more, a unit of which fits in its place."""
        ins, outs = (np.flatnonzero(among & (self.most >= 1) & flags) for flags in (taken >= 1, taken == 0))
        waiting = outs[np.argsort(-(self.profits * worth)[outs], kind="stable")].tolist()
        pairs, uses, bans = [], self._uses, banned.tolist()
        for item in ins[np.argsort(-banned[ins], kind="stable")].tolist():
            freed = uses[item]
            for other in waiting[:_STAND_INS_TRIED]:
                if bans[other] > bans[item]:
                    continue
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

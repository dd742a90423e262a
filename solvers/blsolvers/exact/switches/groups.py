"""Implicit enumeration of the switches, by testing whole groups of choices with one response.

A response that is feasible in both states of some switches serves every choice among them. If it costs the
followers too little for the leader to gain, a better choice must also flip a switch that it relies on.
"""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from blsolvers.lower_level.switched import Trials
from blsolvers.problem import Flags, Floats, Ints, Termination
from blsolvers.reformulations.switches.switched_lp import Mode

_LEAST_CHANCE = 0.5  # of success, for a test of a group to be worth its solve
_CLASSES_IN_A_DOUBLING = 3  # of the groups' weight, each with its own record of successes
_FORGIVEN = 0.05  # failures, for each test that is left out
_FREE, _FLIPPED = 1, 2  # in a packed node. Then come the groups' numbers.
_Kind = tuple[int, int]  # how many flips a node has at least, and the class of its groups' weight


class Threshold(NamedTuple):
    """As `Trials.threshold` found it for a node, or for one above it."""

    cost: float = -math.inf
    cutoff: float = math.nan


class Node(NamedTuple):
    """The choices that have all of `flipped`, at least one of each group, and any of `free`."""

    flipped: Flags
    groups: tuple[Ints, ...]  # disjoint, each with several switches, the heaviest first
    free: Flags
    threshold: Threshold = Threshold()
    basis: Any = None  # of a response above it

    def packed(self) -> Ints:
        codes = (_FREE * self.free + _FLIPPED * self.flipped).astype(np.int32)
        for number, group in enumerate(self.groups, _FLIPPED + 1):
            codes[group] = number
        return codes

    @classmethod
    def unpacked(cls, codes: Ints, order: Ints) -> Self:
        groups = (order[codes[order] == number] for number in range(_FLIPPED + 1, codes.max(initial=0) + 1))
        return cls(codes == _FLIPPED, tuple(groups), codes == _FREE)

    def requiring(self, group: Ints) -> "Node":
        """One of these, which are in no group yet."""
        (free := self.free.copy())[group] = False
        if group.size > 1:
            return Node(self.flipped, (*self.groups, group), free, self.threshold, self.basis)
        (flipped := self.flipped.copy())[group] = True
        return Node(flipped, self.groups, free, self.threshold, self.basis)

    def modes(self, of_groups: Mode, of_free: Mode = Mode.UNFLIPPED) -> Ints:
        modes = self.flipped + self.free * int(of_free) if of_free else self.flipped.astype(int)
        for group in self.groups:
            modes[group] = of_groups
        return modes


@dataclass
class _Record:
    """Of the tests of one kind of node. A test that mostly fails is mostly left out."""

    tests: float = 1.0
    successes: int = 1

    def allows_test(self) -> bool:
        is_promising = self.successes >= _LEAST_CHANCE * self.tests
        self.tests += 1.0 if is_promising else -_FORGIVEN
        return is_promising


class GroupTests:
    def __init__(self, trials: Trials, weights: Floats) -> None:
        """`weights` tell how much harm each switch is likely to do, and so how groups are split."""
        self._trials, self._form, self._weights = trials, trials.form, weights
        self.order = np.argsort(-weights, kind="stable")
        self._responses: dict[_Kind, _Record] = defaultdict(_Record)
        self._thresholds: dict[_Kind, _Record] = defaultdict(_Record)
        self._has_prices, leader = bool(self._form.prices.any()), self._form.leader
        # Otherwise a smaller group has the same relaxation.
        self._do_groups_matter = leader is not None and (self._has_prices or bool(leader.may_relax.any()))

    def children(self, node: Node) -> Iterable[Node]:
        """They hold all of its choices that may be of interest. The last is the likeliest."""
        if (narrowed := self._within_budgets(node)) is None:
            return ()
        return self._of_groups(narrowed) if narrowed.groups else self._of_choice(narrowed)

    def _within_budgets(self, node: Node) -> Node | None:
        choices, (flipped, groups, free, *inherited) = self._form.choices, node
        least = [choices.spends[group].min(axis=0) for group in groups]
        slack = choices.slack(flipped) - sum(least)
        if choices.refunds is not None:
            slack += choices.refunds[node.modes(Mode.EITHER, Mode.EITHER) == Mode.EITHER].sum(axis=0)
        if slack.min(initial=0.0) < 0:
            return None
        for i, group in enumerate(groups):
            if not (fits := (choices.spends[group] <= slack + least[i]).all(axis=1)).all():
                rest = node._replace(groups=groups[:i] + groups[i + 1 :])
                return self._within_budgets(rest.requiring(group[fits])) if fits.any() else None
        return Node(flipped, groups, free & (choices.spends <= slack).all(axis=1), *inherited)

    def _of_choice(self, node: Node) -> Iterable[Node]:
        """The node's least choice is tried, and the others need one more flip."""
        trials, choices, has_more = self._trials, self._form.choices, node.free.any()
        needed = node.free
        if not (is_allowed := choices.allows(node.flipped)):
            needed = choices.menders(node.flipped, node.free)
            if np.count_nonzero(needed) <= 1:
                return self._requiring(node, needed)
        node = self._with_threshold(node, is_renewed=bool(has_more))
        if node.threshold.cost == math.inf:
            return ()
        response = trials.respond(node.modes(Mode.BOTH), basis=node.basis)
        node = node._replace(basis=trials.basis) if has_more and response.levels is not None else node
        if is_allowed and not response.value < node.threshold.cost:
            trials.evaluate(node.flipped, response)
            node = self._with_threshold(node) if has_more else node
        if not has_more:
            return ()
        if response.levels is not None and response.value < node.threshold.cost:
            used = self._used(node, response.levels)
            needed = used if is_allowed else min(used, needed, key=np.count_nonzero)
        elif response.status is Termination.INFEASIBLE and self._has_no_response(node):
            return ()
        return self._requiring(node, needed)

    def _used(self, node: Node, levels: Floats) -> Flags:
        """The free switches whose flip would rule this response out."""
        return node.free & (self._form.followers.violations(levels) > 0)

    def _has_no_response(self, node: Node) -> bool:
        if not (self._form.followers.may_relax & node.free).any():
            return True
        return self._trials.respond(node.modes(Mode.EITHER, Mode.EITHER)).status is Termination.INFEASIBLE

    def _of_groups(self, node: Node) -> Iterable[Node]:
        weights = [self._weights[group].sum() for group in node.groups]
        flips = len(node.groups) + int(np.count_nonzero(node.flipped))
        kind = (flips, round(_CLASSES_IN_A_DOUBLING * math.log2(sum(weights))))
        is_renewed = self._do_groups_matter and self._thresholds[kind].allows_test()
        if (node := self._with_threshold(node, is_renewed)).threshold.cost == math.inf:
            self._thresholds[kind].successes += is_renewed
            return ()
        if self._responses[kind].allows_test():
            response = self._trials.respond(node.modes(Mode.BOTH), must_know=False, basis=node.basis)
            if response.levels is not None and response.value < node.threshold.cost:
                self._responses[kind].successes += 1
                if not node.free.any():
                    return ()
                node = node._replace(basis=self._trials.basis)
                return self._requiring(node, self._used(node, response.levels))
        return self._halves(node, int(np.argmax(weights)))

    def _with_threshold(self, node: Node, is_renewed: bool = False) -> Node:
        cutoff, is_cheap = self._trials.cutoff, self._form.leader is None and self._has_prices
        if node.threshold.cutoff == cutoff and not is_renewed and not is_cheap:
            return node
        cost = self._trials.threshold(node.modes(Mode.EITHER, Mode.EITHER), self._least_price(node))
        return node._replace(threshold=Threshold(cost, cutoff))

    def _least_price(self, node: Node) -> float:
        prices, gains = self._form.prices, np.minimum(self._form.prices, 0.0)
        of_groups = sum(max(prices[group].min(), 0.0) + gains[group].sum() for group in node.groups)
        return float(prices @ node.flipped + gains @ node.free + of_groups)

    def _requiring(self, node: Node, needed: Flags) -> Iterable[Node]:
        return [node.requiring(self.order[needed[self.order]])] if needed.any() else ()

    def _halves(self, node: Node, i: int) -> Iterable[Node]:
        """One child has a flip in the group's heavy half, and the other has none there."""
        group, rest = node.groups[i], node._replace(groups=node.groups[:i] + node.groups[i + 1 :])
        total = self._weights[group].cumsum()
        middle = min(max(int(total.searchsorted(total[-1] / 2)), 1), group.size - 1)
        (free := node.free.copy())[group[middle:]] = True
        return rest.requiring(group[middle:]), rest._replace(free=free).requiring(group[:middle])

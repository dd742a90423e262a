"""The tree of the switches, in rounds of tasks that workers share and a checkpoint keeps."""

import math
import zlib
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from blsolvers.exact.switches.groups import GroupTests, Node
from blsolvers.lower_level.switched import Found, OutOfSolves, Trials, TryChoices, solves_in
from blsolvers.problem import Floats, Ints, Steps, Termination, finite
from blsolvers.reformulations.switches.form import Switched
from blsolvers.reformulations.switches.switched_lp import Mode
from blsolvers.runtime.algorithm import Algorithm
from blsolvers.runtime.state import SolveState


@dataclass
class _Tree:
    weights: Floats
    stacks: list[Ints]  # of packed nodes, one for each lane
    floor: float = math.inf  # of all choices outside them
    solves: float = 0.0


class ImplicitEnumeration(Algorithm):
    """Goes through the switches' choices in a warm LP, and rules out whole groups of them by one response."""

    name, reformulation, gives_bound = "implicit_enumeration", Switched, True
    work: float  # in all its calls so far, after which it stops
    sure_work: float = 0.0  # it never stops if trying every choice would take no more
    lanes: int = 8
    work_in_a_task: float = 0.4
    share_probed: float = 0.1  # of the number of choices, at most, for weighing single switches
    least_weight: float = 0.03  # of a switch, against one that alone does all the harm that is sought

    def steps(self, state: SolveState) -> Steps[None]:
        form = Switched.apply(state.problem)
        if self.name not in state.memory:
            state.memory[self.name] = yield from self._planted(state, form)
        tree: _Tree = state.memory[self.name]
        is_small = form.choices.count <= solves_in(self.sure_work, form)
        most = math.inf if is_small else solves_in(self.work, form)
        while tree.stacks and tree.solves < most and not state.is_closed:
            solves = min(solves_in(self.work_in_a_task, form), 1 + (most - tree.solves) / len(tree.stacks))
            yield from self._round(state, tree, solves * len(tree.stacks) / self.lanes)  # the first are short
        if not tree.stacks:
            state.tree = (self.name, Termination.SOLVED)
            state.raise_bound(form.bound(tree.floor), self.name)

    def _round(self, state: SolveState, tree: _Tree, solves: float) -> Steps[None]:
        best, weights = state.start, tree.weights
        outcomes = yield [
            _Explore(best.x, value=best.cutoff, solves=solves, gap=state.gap, nodes=stack, weights=weights)
            for stack in tree.stacks
        ]
        tree.solves += sum(one.runs for one in outcomes) / len(state.problem.followers)
        tree.floor = min(tree.floor, *(float(one.rest["floor"][0]) for one in outcomes))
        codes = (np.frombuffer(zlib.decompress(one.rest["nodes"].tobytes()), np.int32) for one in outcomes)
        tree.stacks = self._shared_out([one.reshape(-1, weights.size) for one in codes if one.size])

    def _planted(self, state: SolveState, form: Switched) -> Steps[_Tree]:
        best, free = state.start, form.choices.is_free
        probes = int(min(free.size, self.share_probed * form.choices.count))
        (probed,) = yield [
            _Probe(
                best.x,
                value=best.cutoff,
                solves=probes + 4,
                least_weight=self.least_weight,
                most_probes=probes,
            )
        ]
        state.raise_bound(form.bound(float(probed.rest["bound"][0])), self.name)
        return _Tree(probed.rest["weights"], [Node(free & False, (), free).packed()[None, :]])

    def _shared_out(self, stacks: list[Ints]) -> list[Ints]:
        """The longest gives every other node to an idle lane. The lanes at most double in a round."""
        for _ in range(min(len(stacks), self.lanes - len(stacks))):
            longest = stacks.pop(int(np.argmax([len(stack) for stack in stacks])))
            stacks += [half for half in (longest[::2], longest[1::2]) if len(half)]
        return stacks


class _Probe(TryChoices, kw_only=True):
    """Weighs each switch by what it alone costs the followers, and bounds the objective over all choices."""

    least_weight: float
    most_probes: int

    def search(self, trials: Trials) -> Found:
        form, bound, weights = trials.form, -math.inf, np.zeros(trials.form.places.size)
        free = form.choices.is_free
        price = float(np.minimum(form.prices, 0.0) @ free)
        with suppress(OutOfSolves):
            sure = trials.respond(free * Mode.BOTH, must_know=False)
            bound = trials.bound(free * Mode.EITHER, sure, price).value
            weights = self._weights(trials, trials.threshold(free * Mode.EITHER, price))
        return Found(rest={"weights": weights + self.least_weight, "bound": np.array([bound])})

    def _weights(self, trials: Trials, threshold: float) -> Floats:
        free = trials.form.choices.is_free
        harm, usual = np.zeros(free.size), trials.respond(free * Mode.UNFLIPPED)
        if usual.levels is None:
            return harm
        use = trials.form.followers.violations(usual.levels) * free
        for j in np.argsort(-use, kind="stable")[: min(np.count_nonzero(use), self.most_probes)].tolist():
            modes = (np.arange(free.size) == j) * Mode.BOTH
            harm[j] = trials.respond(modes, must_know=False).value - usual.value
        most, sought = finite(harm).max(), threshold - usual.value
        unit = sought if 0 < sought < math.inf else most or 1.0
        shares = (
            np.clip(harm, 0.0, 2 * max(most, unit)) / unit
        )  # a switch that leaves no response comes first
        return np.log2(1 + shares) + self.least_weight * use / (use.max() or 1.0)


class _Explore(TryChoices, kw_only=True):
    """Depth first, from a stack of nodes."""

    nodes: Ints
    weights: Floats

    def search(self, trials: Trials) -> Found:
        tests, count = GroupTests(trials, self.weights), 0
        stack = [Node.unpacked(codes, tests.order) for codes in self.nodes]
        with suppress(OutOfSolves):
            while stack and not trials.is_spent:
                stack[-1:], count = tests.children(stack[-1]), count + 1
        codes = b"".join(node.packed().tobytes() for node in stack)
        nodes = np.frombuffer(zlib.compress(codes), np.uint8)  # a checkpoint keeps those of every task
        return Found(count, {"nodes": nodes, "floor": np.array([min(trials.floor, trials.cutoff)])})

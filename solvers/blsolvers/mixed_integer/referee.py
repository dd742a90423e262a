"""Holds SCIP's tree to the followers' optimality, and keeps the best point.

A cut or a branching rests only on an answer being feasible. So a follower that is solved badly can cost a
point or a proof, but cannot raise the bound.
"""

import math
from collections.abc import Callable

import numpy as np

from blsolvers.backends.scip import Ending
from blsolvers.backends.scip_node import MARGINS, Node
from blsolvers.backends.scip_tree import Tree
from blsolvers.mixed_integer.branching import branch_on_any, branch_out_of
from blsolvers.mixed_integer.free_sets import FreeSet
from blsolvers.mixed_integer.responses import NoBestAnswer, OutOfWork, Responses
from blsolvers.mixed_integer.separation import Separator
from blsolvers.problem import Floats, OutOfTime
from blsolvers.problem.tasks import GAP

SOLVE_WORK = 20  # visits to a node that take about as long as a follower's solve
_FREE_SOLVES, _HEURISTIC_SHARE = 10, 0.2  # of the work, for solves that only look for a point
_WHOLE = 1e-6
_NEARLY = 1e3  # tolerances that a margin may cost


class Referee:
    def __init__(
        self, separator: Separator, responses: Responses, gap: float, tell: Callable[[], object]
    ) -> None:
        self._separator, self._responses, self._gap, self.tell = separator, responses, gap, tell
        self._form = separator.form
        self.best: Floats | None = None
        self.value = math.inf  # the best point's, or one that is known elsewhere
        self.visits = 0
        self._tree: Tree | None = None
        self._most_work, self._heuristic_solves = math.inf, 0
        self._open_bound = self._closed_bound = self._approached = math.inf
        self._tied: dict[bytes, float] = {}

    @property
    def work(self) -> float:
        return self.visits + SOLVE_WORK * self._responses.budget.used

    @property
    def cutoff(self) -> float:
        form, value = self._form, self.value
        if math.isinf(value):
            return value
        wanted = (self._gap - GAP) * abs(form.objective(value)) / form.objective_unit
        return value - max(
            form.step - max(0.01 * form.step, form.tolerance(value)), 0.1 * form.tolerance(value), wanted
        )

    @property
    def bound(self) -> float:
        """Of the latest tree."""
        bound, step = min(self._open_bound, self._closed_bound, self.cutoff), self._form.step
        if step and math.isfinite(bound + self.value):
            return self.value - step * math.floor(
                (self.value - bound + 0.1 * self._form.tolerance(bound)) / step
            )
        return bound

    @property
    def is_approached(self) -> bool:
        """Whether the bound lies at the edge of a follower's better answer, which no point may touch."""
        return (
            self._approached <= min(self._open_bound, self._closed_bound) and self._approached < self.cutoff
        )

    def grow(self, tree: Tree, work: float, seed: int) -> Ending:
        self._tree, self._most_work = tree, self.work + work
        self._open_bound, self._closed_bound, self._approached = -math.inf, math.inf, math.inf
        try:
            ending, self._open_bound = tree.grow(self, self.cutoff, seed, self._responses.budget.deadline)
        except OutOfWork:
            return Ending.NODE_LIMIT
        except OutOfTime:
            return Ending.TIME_LIMIT
        except NoBestAnswer:
            ending, self._open_bound, self._closed_bound = Ending.FINISHED, math.inf, math.inf
        finally:
            self._tree = None
        return ending

    def tick(self) -> None:
        assert self._tree is not None
        self._open_bound = self._tree.bound
        self.tell()

    def consider(self, point: Floats) -> None:
        budget = self._responses.budget
        if SOLVE_WORK * (self._heuristic_solves - _FREE_SOLVES) <= _HEURISTIC_SHARE * self.work:
            before = budget.used
            self._refutations(self._form.rounded(point))
            self._heuristic_solves += budget.used - before

    def separate(self, node: Node) -> None:
        self._visit()
        form, linking = self._form, node.point[self._form.is_linking]
        is_whole = (
            not form.has_continuous_linking and np.abs(linking - np.round(linking)).max(initial=0) < _WHOLE
        )
        if not self._separator.cut(node) and is_whole:
            self._refutations(np.where(form.is_linking, form.rounded(node.point), node.point))
            self._separator.cut(node, is_fresh=True)
        elif is_whole:
            self.consider(node.point)

    def enforce(self, node: Node) -> None:
        self._visit()
        form, separator, integer = self._form, self._separator, self._form.relaxation.integer
        if separator.cut(node, may_intersect=False):
            return
        assert self._tree is not None
        bound = self._tree.believed(relaxed := float(form.relaxation.costs @ node.point))
        is_near = bound >= self.value - _NEARLY * form.tolerance(relaxed)
        if (inside := node.strict_point(MARGINS[:1] if is_near else MARGINS)) is None:
            return self._close(node, bound if is_near else math.inf, is_at_edge=True)
        point = form.rounded(inside)
        if np.abs(inside - point)[integer].max(initial=0.0) > _WHOLE and branch_on_any(node, inside, integer):
            return
        for free in self._refutations(point):
            if separator.cut(node, is_fresh=True, may_intersect=False):
                return
            if branch_out_of(free, node, point, separator.functions, separator.ranges(node)[1], integer):
                return
        if form.relaxation.costs @ inside >= self.value - 0.5 * form.tolerance(relaxed):
            return self._close(node, bound, is_at_edge=inside is not node.point)
        self._decide_exactly(node, inside, bound)

    def _decide_exactly(self, node: Node, point: Floats, bound: float) -> None:
        """SCIP's tolerances hide what is wrong with the point. Held linking values leave a plain programme."""
        form, (lower, upper) = self._form, node.box
        if branch_on_any(node, point, form.relaxation.integer & form.is_linking):
            return
        if (lower == upper)[form.is_linking].all():
            bound = max(bound, self._tied_bound(form.rounded(point)))
        elif branch_on_any(node, point, form.relaxation.integer):
            return
        self._close(node, bound)

    def _tied_bound(self, point: Floats) -> float:
        if (key := point[self._form.is_linking].tobytes()) not in self._tied:
            for k in range(len(self._form.followers)):
                if (answered := self._responses.answered(k, point)) is None:
                    return -math.inf
                point = answered
            self._tied[key], best = self._responses.best_tied(point)
            if best is not None:
                self._refutations(best)
        return self._tied[key]

    def _close(self, node: Node, bound: float, is_at_edge: bool = False) -> None:
        self._closed_bound = min(self._closed_bound, bound)
        self._approached = min(self._approached, bound if is_at_edge else math.inf)
        node.prune()

    def _visit(self) -> None:
        self.visits += 1
        if self.work > self._most_work:
            raise OutOfWork

    def _refutations(self, point: Floats) -> list[FreeSet]:
        """Of the followers that have a better answer. With those answers, the point competes for the best."""
        form, refutations, is_answered = self._form, [], True
        mended = form.rounded(point)
        is_whole = np.array_equal(mended, point) and not form.broken_rows(point).any()
        for k, follower in enumerate(form.followers):
            if (answered := self._responses.answered(k, point)) is None:
                is_answered = False
                continue
            is_beaten = self._responses.is_beaten(k, point, answered)
            if (free := self._separator.learn(k, point, answered)) and is_beaten:
                refutations.append(free)
            if is_beaten or not is_whole:
                mended[follower.columns] = answered[follower.columns]
        value = float(form.relaxation.costs @ mended)
        if is_answered and value < self.value and not form.broken_rows(mended).any():
            self.best, self.value = mended, value
            if self._tree is not None:
                self._tree.lower_cutoff(self.cutoff)
        self.tell()
        return refutations

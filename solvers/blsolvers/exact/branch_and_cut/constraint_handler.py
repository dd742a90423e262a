"""Holds SCIP's tree to the followers' optimality.

A cut or a branching rests only on a response being feasible. So a follower that is solved badly can cost a
point or a proof, but cannot raise the bound.
"""

import math
from collections.abc import Callable

import numpy as np

from blsolvers.backends.scip_node import MARGINS, Node
from blsolvers.backends.scip_tree import Tree
from blsolvers.exact.branch_and_cut.branching import branch_on_any, branch_on_largest, branch_out_of
from blsolvers.exact.branch_and_cut.free_sets import FreeSet
from blsolvers.exact.branch_and_cut.incumbent import Incumbent
from blsolvers.exact.branch_and_cut.responses import NoBestResponse, ResponseTable
from blsolvers.exact.branch_and_cut.separation import Separator
from blsolvers.exact.branch_and_cut.work import OutOfWork
from blsolvers.problem import Floats, OutOfTime, Termination
from blsolvers.problem.tolerances import INTEGRALITY

_HEURISTIC_SHARE = 0.2  # of the work, for solves that only look for a point
_NEARLY = 1e3  # tolerances that a margin may cost


class ConstraintHandler:
    def __init__(
        self,
        tree: Tree,
        separator: Separator,
        table: ResponseTable,
        best: Incumbent,
        tell: Callable[[], None],
        between_nodes: Callable[[], None],
    ) -> None:
        self._tree, self._separator, self._responses, self._best = tree, separator, table, best
        self._form, self._integer, self._work = separator.form, separator.master.integer, table.work
        self._tell, self._between_nodes, self._heuristic_work = tell, between_nodes, 0.0
        self._open_bound = -math.inf
        self._closed_bound = self._approached = math.inf  # of the nodes that were closed below the cut-off

    @property
    def bound(self) -> float:
        """The dual bound of the latest tree."""
        return self._best.rounded_up(min(self._open_bound, self._closed_bound, self._best.cutoff))

    @property
    def is_approached(self) -> bool:
        """Whether the bound lies at the edge of a follower's better response, which no point may touch."""
        others = min(self._open_bound, self._closed_bound)
        return bool(self._approached <= others and self._approached < self._best.cutoff)

    def grow(self, work: float, seed: int) -> Termination:
        self._work.limit, deadline = self._work.done + work, self._work.budget.deadline
        self._open_bound, self._closed_bound, self._approached = -math.inf, math.inf, math.inf
        try:
            status, self._open_bound = self._tree.grow(self, self._best.cutoff, seed, deadline)
        except OutOfWork:
            return Termination.NODE_LIMIT
        except OutOfTime:
            return Termination.TIME_LIMIT
        except NoBestResponse:
            status, self._open_bound, self._closed_bound = Termination.SOLVED, math.inf, math.inf
        return status

    def tick(self, is_node: bool) -> None:
        self._open_bound = self._tree.bound
        self._tell()
        if is_node:
            self._between_nodes()

    def consider(self, point: Floats) -> None:
        if self._heuristic_work <= _HEURISTIC_SHARE * ((before := self._work.done) + self._work.share):
            self._refutations(self._form.rounded(point))
            self._heuristic_work += self._work.done - before

    def separate(self, node: Node) -> None:
        self._work.count_visits()
        form, has_cut = self._form, self._separator.cut(node)
        linking = node.point[form.is_linking]
        if form.has_continuous_linking or np.abs(linking - np.round(linking)).max(initial=0.0) > INTEGRALITY:
            return
        if has_cut:
            self.consider(node.point)
            return
        self._refutations(np.where(form.is_linking, form.rounded(node.point), node.point))
        self._separator.cut(node, is_fresh=True)

    def enforce(self, node: Node) -> None:
        self._work.count_visits()
        form, separator, integer = self._form, self._separator, self._integer
        if separator.cut(node, may_intersect=False):
            return
        relaxed = float(form.relaxation.costs @ node.point)
        bound, tolerance = self._tree.believed(relaxed), form.tolerance(relaxed)
        is_near = bound >= self._best.value - _NEARLY * tolerance
        if (inside := node.strict_point(MARGINS[:1] if is_near else MARGINS)) is None:
            self._close(node, bound if is_near else math.inf, is_at_edge=True)
            return
        point = form.rounded(inside)
        is_fractional = np.abs(inside - point)[integer].max(initial=0.0) > INTEGRALITY
        if is_fractional and branch_on_any(node, inside, integer):
            return
        broken = separator.wide_rows.broken(np.where(integer, point, inside))
        if any(branch_on_largest(node, inside, row.factors * integer) for row in broken):
            return
        refutations = self._refutations(point)
        if form.relaxation.costs @ inside >= self._best.value - 0.5 * tolerance:
            self._close(node, bound, is_at_edge=inside is not node.point)
            return
        if separator.cut(node, is_fresh=True, may_intersect=False):
            return
        tops, functions = separator.tops(node), separator.functions
        if not any(branch_out_of(free, node, point, functions, tops, integer) for free in refutations):
            self._decide_exactly(node, inside, bound)

    def _decide_exactly(self, node: Node, point: Floats, bound: float) -> None:
        """SCIP's tolerances hide the point's fault. With the linking values held, HiGHS can tell."""
        form, (lower, upper) = self._form, node.box
        if branch_on_any(node, point, self._integer & form.is_linking):
            return
        if (lower == upper)[form.is_linking].all():
            least, best = self._responses.best_tied(form.rounded(point))
            if best is not None:
                self._refutations(best)
            self._close(node, max(bound, least))
        elif not branch_on_any(node, point, self._integer):
            self._close(node, bound)

    def _close(self, node: Node, bound: float, is_at_edge: bool = False) -> None:
        self._closed_bound = min(self._closed_bound, bound)
        self._approached = min(self._approached, bound if is_at_edge else math.inf)
        node.prune()

    def _refutations(self, point: Floats) -> list[FreeSet]:
        """The sets that refute the point. With the better responses, it competes for the incumbent."""
        form, refutations, is_responded = self._form, [], True
        mended = form.rounded(point)
        is_sound = np.array_equal(mended, point) and not form.broken_rows(point).any()
        for k, follower in enumerate(form.followers):
            if (responded := self._responses.responded(k, point)) is None:
                is_responded = False
                continue
            is_beaten = self._responses.is_beaten(k, point, responded)
            if (free := self._separator.learn(k, point, responded)) and is_beaten:
                refutations.append(free)
            if is_beaten or not is_sound:
                mended[follower.columns] = responded[follower.columns]
        if is_responded and self._best.offer(mended):
            self._tree.lower_cutoff(self._best.cutoff)
        self._tell()
        return refutations

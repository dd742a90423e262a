"""What SCIP's process is asked to do with a mixed-integer model, and what it reports."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from blsolvers.backends.milp import descent_ray
from blsolvers.backends.scip import Send
from blsolvers.backends.scip_tree import Tree
from blsolvers.exact.branch_and_cut.constraint_handler import ConstraintHandler
from blsolvers.exact.branch_and_cut.incumbent import Incumbent
from blsolvers.exact.branch_and_cut.neighbourhoods import Neighbourhoods
from blsolvers.exact.branch_and_cut.responses import ResponseTable
from blsolvers.exact.branch_and_cut.separation import Separator
from blsolvers.exact.branch_and_cut.work import Work
from blsolvers.problem import Budget, Floats, OutOfTime, Termination

_SECONDS_BETWEEN_REPORTS = 0.1
_FEASIBILITY, _WITH_MARGINS = 1e-7, 1e-8
_NEIGHBOURHOODS_IN_A_SHARE, _SET_UP_VISITS = 2, 10
_FLOOR, _MOST_FLOORS = 100.0, 4  # times the best value's size
_MOST_SHARES = 10  # for neighbourhoods that keep gaining
# The neighbourhoods' turns in a tree: the first after so many shares, later ones after so many times the last
_FIRST_TURN, _LONGEST_WAIT = 0.5, 16
_FEW_NODES, _FEW_SHARES = 30, 3  # with fewer of both, a tree is left to end by itself
_SHARES_BEFORE_SPLIT, _NODES_IN_A_PART = 1.0, 30


class Report(NamedTuple):
    """In the form's units."""

    bound: float = -math.inf
    is_approached: bool = False
    best: Floats | None = None  # if it beats the job's value
    runs: int = 0
    nodes: int = 0
    news: Sequence[list[Floats]] = ()  # since the last report, as the rows of `TreeJob.known`
    lessons: Sequence[Floats] = ()  # likewise
    split: bytes | None = None  # a digest of the open nodes, once the parts have shared them out


@dataclass(frozen=True, eq=False)
class TreeJob:
    separator: Separator
    known: Sequence[Floats]  # as `ResponseTable` takes them
    value: float  # of the best point that is known
    centre: Floats  # the leader's values, around which neighbourhoods begin
    is_local: bool  # it searches only those; otherwise the whole problem is bounded
    gap: float
    shares: float  # of work; for neighbourhoods, since the last gain. A tree with no limit searches them too.
    allowance: float
    seed: int
    lessons: Sequence[Floats] = ()  # of an earlier tree, as `Separator.lessons` has them
    part: tuple[int, int] = (0, 1)  # which of how many processes that grow this tree

    def __call__(self, seconds: float, send: Send) -> None:
        _Grower(self, seconds, send).run()


class _Grower:
    def __init__(self, job: TreeJob, seconds: float, send: Send) -> None:
        self._job, self._send, self._form = job, send, job.separator.form
        self._work = Work(self._form, Budget(job.allowance, time.monotonic() + seconds))
        self._responses = ResponseTable(self._form, job.known, self._work)
        self._best, self._rng = Incumbent(self._form, job.value, job.gap), np.random.default_rng(job.seed)
        self._whole: tuple[Tree, ConstraintHandler] | None = None
        self._local: tuple[Tree, ConstraintHandler, Neighbourhoods] | None = None
        self._due, self._told = 0.0, job.value
        self._turn, self._wait = _FIRST_TURN * self._work.share if math.isinf(job.shares) else math.inf, 1
        self._may_split = job.part[1] > 1
        self._split: bytes | None = None

    def run(self) -> None:
        job = self._job
        try:
            job.separator.recall(job.lessons)
            status = self._improve(job.shares) if job.is_local else self._bound()
        except OutOfTime:
            status = Termination.TIME_LIMIT
        self._report(status)

    def _planted(self, dominance: sparse.csr_array, is_whole: bool) -> tuple[Tree, ConstraintHandler]:
        form, separator = self._form, self._job.separator
        milp = separator.master.with_rows(dominance, 0.0, math.inf)
        feasibility = _WITH_MARGINS if form.has_continuous_linking else _FEASIBILITY
        # SCIP cannot branch on a ray, so the objective levels off. Too far down, its relaxations would fail.
        size = max(abs(self._best.value) if math.isfinite(self._best.value) else 1.0, 1.0)
        is_open = np.isinf(np.where(milp.costs > 0, *milp.bounds[:2])) & (milp.costs != 0)
        has_ray = is_open.any() and descent_ray(milp, self._work.budget) is not None
        floor = -_FLOOR * size if has_ray else -math.inf
        tree = Tree(milp, form.is_linking, floor, feasibility)
        between = self._between_nodes if is_whole else lambda: None
        return tree, ConstraintHandler(tree, separator, self._responses, self._best, self._tell, between)

    def _bound(self) -> Termination:
        work, seed = self._job.shares * self._work.share, self._job.seed
        for _ in range(_MOST_FLOORS):
            self._whole = tree, handler = self._planted(self._job.separator.dominance, is_whole=True)
            status, self._may_split = handler.grow(work, seed), False
            if status is not Termination.UNBOUNDED:  # as with a point below the floor
                break
        if handler.bound == math.inf:  # there is no point to confirm, so a second run must agree
            tree.do_without_presolving()
            status = handler.grow(work, seed + 1)
        return status

    def _between_nodes(self) -> None:
        assert self._whole is not None
        work, best, tree = self._work, self._best, self._whole[0]
        may_end_soon = tree.open_nodes < _FEW_NODES and work.done < _FEW_SHARES * work.share
        if work.done >= self._turn and math.isfinite(best.value) and not may_end_soon:
            started, before = work.done, best.value
            self._improve(1.0)
            tree.lower_cutoff(best.cutoff)
            self._wait = 1 if best.value < before else min(2 * self._wait, _LONGEST_WAIT)
            self._turn, work.limit = work.done + self._wait * (work.done - started), math.inf
        part, parts = self._job.part
        is_ripe = self._may_split and work.done >= _SHARES_BEFORE_SPLIT * work.share
        if is_ripe and tree.open_nodes >= _NODES_IN_A_PART * parts:
            self._split, self._may_split = tree.keep_part(part, parts), False
            self._rng = np.random.default_rng([self._job.seed, part])

    def _improve(self, shares: float) -> Termination:
        work, best, centre = self._work, self._best, self._centre
        if self._local is None:
            rows = self._job.separator.dominance  # one that the centre breaks could empty its neighbourhoods
            tree, handler = self._planted(rows[np.flatnonzero(rows[:, : centre.size] @ centre >= 0)], False)
            tree.do_without_scips_cuts_and_heuristics()
            self._local = tree, handler, Neighbourhoods(self._form, self._job.separator.master, self._rng)
        tree, handler, neighbourhoods = self._local
        started = gained = work.done
        while work.done < min(gained + shares * work.share, started + _MOST_SHARES * work.share):
            before, work.limit = best.cutoff, math.inf
            work.count_visits(_SET_UP_VISITS)
            tree.restrict(*neighbourhoods.around(self._centre, self._rng))
            status = handler.grow(work.share / _NEIGHBOURHOODS_IN_A_SHARE, int(self._rng.integers(2**32)))
            is_exhausted = status is Termination.SOLVED
            is_spent = status is Termination.TIME_LIMIT or work.budget.runs_left <= 0
            if is_spent or (is_exhausted and neighbourhoods.are_everything):
                return status
            neighbourhoods.adapt(is_exhausted)
            gained = work.done if best.value < before else gained
        return Termination.NODE_LIMIT

    @property
    def _centre(self) -> Floats:
        return self._job.centre if self._best.point is None else self._best.point

    def _tell(self) -> None:
        if time.monotonic() >= self._due or self._best.value < self._told:
            self._report(None)

    def _report(self, status: Termination | None) -> None:
        report = Report(best=self._best.point, runs=self._work.budget.used, split=self._split)
        if self._whole is not None:
            (tree, handler), is_finished = self._whole, status is Termination.SOLVED
            bound = handler.bound if is_finished or handler.bound < math.inf else -math.inf
            report = report._replace(bound=bound, nodes=tree.nodes)
            report = report._replace(is_approached=is_finished and handler.is_approached)
        lessons = self._job.separator.new_lessons()
        self._send(status, report._replace(news=self._responses.news(), lessons=lessons))
        self._due, self._told = time.monotonic() + _SECONDS_BETWEEN_REPORTS, self._best.value

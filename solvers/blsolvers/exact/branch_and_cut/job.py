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


class Report(NamedTuple):
    """In the form's units."""

    bound: float
    is_approached: bool
    best: Floats | None  # if it beats the job's value
    runs: int
    news: list[list[Floats]]  # since the last report, as the rows of `TreeJob.known`


@dataclass(frozen=True, eq=False)
class TreeJob:
    separator: Separator
    known: Sequence[Floats]  # as `ResponseTable` takes them
    value: float  # of the best point that is known
    centre: Floats | None  # of neighbourhoods to search; with none, the whole problem is bounded
    gap: float
    shares: float  # of work; for neighbourhoods, since the last gain
    allowance: float
    seed: int

    def __call__(self, seconds: float, send: Send) -> None:
        _Grower(self, seconds, send).run()


class _Grower:
    def __init__(self, job: TreeJob, seconds: float, send: Send) -> None:
        self._job, self._send, self._form = job, send, job.separator.form
        self._work = Work(self._form, Budget(job.allowance, time.monotonic() + seconds))
        self._responses = ResponseTable(self._form, job.known, self._work)
        self._best = Incumbent(self._form, job.value, job.gap)
        self._handler: ConstraintHandler | None = None  # of the whole problem's tree
        self._due, self._told = 0.0, job.value

    def run(self) -> None:
        try:
            status = self._bound() if self._job.centre is None else self._improve(self._job.centre)
        except OutOfTime:
            status = Termination.TIME_LIMIT
        self._report(status)

    def _planted(self, dominance: sparse.csr_array) -> tuple[Tree, ConstraintHandler]:
        form, separator = self._form, self._job.separator
        milp = separator.master.with_rows(dominance, 0.0, math.inf)
        feasibility = _WITH_MARGINS if form.has_continuous_linking else _FEASIBILITY
        # SCIP cannot branch on a ray, so the objective levels off. Too far down, its relaxations would fail.
        size = max(abs(self._best.value) if math.isfinite(self._best.value) else 1.0, 1.0)
        is_open = np.isinf(np.where(milp.costs > 0, *milp.bounds[:2])) & (milp.costs != 0)
        has_ray = is_open.any() and descent_ray(milp, self._work.budget) is not None
        floor = -_FLOOR * size if has_ray else -math.inf
        tree = Tree(milp, form.is_linking, floor, feasibility)
        return tree, ConstraintHandler(tree, separator, self._responses, self._best, self._tell)

    def _bound(self) -> Termination:
        work, seed = self._job.shares * self._work.share, self._job.seed
        for _ in range(_MOST_FLOORS):
            tree, self._handler = self._planted(self._job.separator.dominance)
            status = self._handler.grow(work, seed)
            if status is not Termination.UNBOUNDED:  # as with a point below the floor
                break
        assert self._handler is not None
        if self._handler.bound == math.inf:  # there is no point to confirm, so a second run must agree
            tree.do_without_presolving()
            status = self._handler.grow(work, seed + 1)
        return status

    def _improve(self, centre: Floats) -> Termination:
        work, best, rng = self._work, self._best, np.random.default_rng(self._job.seed)
        rows = self._job.separator.dominance  # one that the centre breaks could empty its neighbourhoods
        tree, handler = self._planted(rows[np.flatnonzero(rows[:, : centre.size] @ centre >= 0)])
        neighbourhoods = Neighbourhoods(self._form, self._job.separator.master, rng)
        tree.do_without_scips_cuts_and_heuristics()
        gained = 0.0
        while work.done < min(gained + self._job.shares * work.share, _MOST_SHARES * work.share):
            before, work.limit = best.cutoff, math.inf
            work.count_visits(_SET_UP_VISITS)
            tree.restrict(*neighbourhoods.around(centre if best.point is None else best.point))
            status = handler.grow(work.share / _NEIGHBOURHOODS_IN_A_SHARE, int(rng.integers(2**32)))
            is_exhausted = status is Termination.SOLVED
            is_spent = status is Termination.TIME_LIMIT or work.budget.runs_left <= 0
            if is_spent or (is_exhausted and neighbourhoods.are_everything):
                return status
            neighbourhoods.adapt(is_exhausted)
            gained = work.done if best.value < before else gained
        return Termination.NODE_LIMIT

    def _tell(self) -> None:
        if time.monotonic() >= self._due or self._best.value < self._told:
            self._report(None)

    def _report(self, status: Termination | None) -> None:
        handler, is_finished = self._handler, status is Termination.SOLVED
        bound = handler.bound if handler and (is_finished or handler.bound < math.inf) else -math.inf
        is_approached = bool(handler and is_finished and handler.is_approached)
        runs = self._work.budget.used
        self._send(status, Report(bound, is_approached, self._best.point, runs, self._responses.news()))
        self._due, self._told = time.monotonic() + _SECONDS_BETWEEN_REPORTS, self._best.value

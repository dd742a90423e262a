"""What SCIP's process is asked to do with a mixed-integer model, and what it reports."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from blsolvers.backends.highs import Milp
from blsolvers.backends.milp import descent_ray
from blsolvers.backends.scip import Ending, Send
from blsolvers.backends.scip_tree import Tree
from blsolvers.mixed_integer.neighbourhoods import Neighbourhoods
from blsolvers.mixed_integer.referee import Referee
from blsolvers.mixed_integer.responses import Responses
from blsolvers.mixed_integer.separation import Separator
from blsolvers.problem import Budget, Floats, OutOfTime, finite

_SECONDS_BETWEEN_REPORTS = 0.1
_FEASIBILITY, _WITH_MARGINS = 1e-7, 1e-8
_FLOOR = 1e5  # times the objective's size, where the relaxation has no limit
_NEIGHBOURHOOD_WORK, _SET_UP_WORK = 300, 30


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
    known: Sequence[Floats]  # as `Responses` takes them
    value: float  # of the best point that is known
    centre: Floats | None  # of neighbourhoods to search; with none, the whole problem is bounded
    gap: float
    work: float
    allowance: float
    seed: int

    def __call__(self, seconds: float, send: Send) -> None:
        _Grower(self, seconds, send).run()


class _Grower:
    def __init__(self, job: TreeJob, seconds: float, send: Send) -> None:
        self._job, self._send, self._form = job, send, job.separator.form
        self._budget = Budget(job.allowance, time.monotonic() + seconds)
        self._responses = Responses(self._form, job.known, self._budget)
        self._referee = Referee(job.separator, self._responses, job.gap, self._tell)
        self._referee.value = self._told = job.value
        self._due, self._has_bound = 0.0, False

    def run(self) -> None:
        try:
            ending = self._bound() if self._job.centre is None else self._improve(self._job.centre)
        except OutOfTime:
            ending = Ending.TIME_LIMIT
        self._report(ending)

    def _bound(self) -> Ending:
        job, referee, milp, rows = (
            self._job,
            self._referee,
            self._form.relaxation,
            self._job.separator.dominance,
        )
        zeros, bounds = np.zeros(rows.shape[0]), milp.bounds
        bounds = bounds._replace(
            row_lower=np.r_[bounds.row_lower, zeros], row_upper=np.r_[bounds.row_upper, zeros + np.inf]
        )
        tree = self._tree(
            milp._replace(matrix=sparse.vstack([milp.matrix, rows], format="csr"), bounds=bounds)
        )
        self._has_bound = True
        ending = referee.grow(tree, job.work, job.seed)
        if referee.bound == math.inf:  # there is no point to confirm, so a second run must agree
            tree.do_without_presolving()
            ending = referee.grow(tree, job.work, job.seed + 1)
        return ending

    def _improve(self, centre: Floats) -> Ending:
        referee, rng = self._referee, np.random.default_rng(self._job.seed)
        tree, neighbourhoods = self._tree(self._form.relaxation), Neighbourhoods(self._form, rng)
        while referee.work < self._job.work and self._budget.runs_left > 0:
            tree.restrict(*neighbourhoods.around(centre if referee.best is None else referee.best))
            referee.visits += _SET_UP_WORK
            ending = referee.grow(tree, min(_NEIGHBOURHOOD_WORK, self._job.work), int(rng.integers(2**32)))
            if ending is Ending.TIME_LIMIT or (ending is Ending.FINISHED and neighbourhoods.are_everything):
                return ending
            neighbourhoods.adapt(ending is Ending.FINISHED)
        return Ending.NODE_LIMIT

    def _tree(self, milp: Milp) -> Tree:
        form, floor = self._form, -math.inf
        if np.isinf(np.where(milp.costs > 0, *milp.bounds[:2])[milp.costs != 0]).any() and (
            descent_ray(milp, self._budget) is not None
        ):
            ends = np.abs(finite(np.r_[*milp.bounds, self._job.value]))
            floor = (
                -_FLOOR
                * np.abs(milp.costs).sum()
                * max(float(np.median(ends[ends > 0])) if ends.any() else 1, 1)
            )
        return Tree(
            milp, form.is_linking, floor, _WITH_MARGINS if form.has_continuous_linking else _FEASIBILITY
        )

    def _tell(self) -> None:
        if time.monotonic() >= self._due or self._referee.value < self._told:
            self._report(None)

    def _report(self, ending: Ending | None) -> None:
        referee = self._referee
        bound = referee.bound if self._has_bound else -math.inf
        if bound == math.inf and ending is not Ending.FINISHED:
            bound = -math.inf
        is_approached = self._has_bound and ending is Ending.FINISHED and referee.is_approached
        self._send(
            ending, Report(bound, is_approached, referee.best, self._budget.used, self._responses.news())
        )
        self._due, self._told = time.monotonic() + _SECONDS_BETWEEN_REPORTS, referee.value

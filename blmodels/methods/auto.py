"""`method="auto"`: the default search."""

import math
from dataclasses import replace

import numpy as np

from blmodels.methods.bound import with_bound
from blmodels.methods.finalise import vast_limit_in_play
from blmodels.methods.method import Search
from blmodels.result import Result, Status
from blsolvers.heuristics.window import WindowSearch
from blsolvers.problem import Problem
from blsolvers.problem.tasks import Steps
from blsolvers.runtime.state import Record

_NO_POINT = "Branch-and-bound showed that no point is feasible. Method 'exact' reports that as infeasible."


class Auto(Search):
    name = "auto"

    def steps(self, problem: Problem, rng: np.random.Generator) -> Steps[None]:
        self._search = WindowSearch(problem, rng)
        yield from self._search.steps((yield from self.tried_start()))

    def finalise(self, record: Record) -> Result:
        problem, sign = self.translation.problem, self.translation.levels.leader.sign
        bound = record.bound if (tree := self._search.tree) is None else tree.bound
        if vast_limit_in_play(self.translation.levels, record):
            return super().finalise(record)
        result = with_bound(super().finalise(record), bound, sign)
        if bound.value == math.inf and not record.shortlist:
            return replace(result, notes=(*result.notes, _NO_POINT))
        unbounded = np.flatnonzero(np.isinf(problem.upper - problem.lower)).tolist()
        if not unbounded or result.status is Status.UNBOUNDED or result.gap == 0:
            return result
        region, j, more = self._search.region, unbounded[0], len(unbounded) - 1
        name = self.translation.levels.leader.variables[j].name
        lacking = f"{name} and {more} more lack" if more else f"{name} lacks"
        window = (
            f"{lacking} a bound, so the search used a window that grew, in the end to "
            f"{region.lower[j]:g} <= {name} <= {region.upper[j]:g}. A better point may lie outside it."
        )
        gaining = "The objective was still improving at the window's edge, so the problem may be unbounded."
        notes = (window, gaining) if self._search.is_still_gaining else (window,)
        return replace(result, notes=result.notes + notes)

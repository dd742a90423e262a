"""`method="deblp"`: the paper's method, which stands or falls with its best point."""

import numpy as np

from blmodels.methods.method import Search
from blmodels.methods.options import DEBLP, Options
from blmodels.result import Result
from blmodels.translate.box import require_box
from blmodels.translate.kind import Bilevel
from blsolvers.heuristics.deblp import deblp
from blsolvers.problem import Budget, Floats, Problem
from blsolvers.problem.budget import StoppedBy
from blsolvers.problem.region import Region
from blsolvers.problem.tasks import Steps
from blsolvers.runtime.state import Record


class Deblp(Search):
    name, settings_types, falls_back, keeps_to_ipopt = "deblp", (DEBLP,), False, True

    @classmethod
    def box(cls, levels: Bilevel, options: Options, budget: Budget) -> tuple[Floats, Floats]:
        box = super().box(levels, options, budget)
        require_box(levels, box, "The paper's method")
        return box

    @property
    def _chosen(self) -> DEBLP:
        return self.options.method if isinstance(self.options.method, DEBLP) else DEBLP()

    def steps(self, problem: Problem, rng: np.random.Generator) -> Steps[None]:
        known = yield from self.tried_start()
        yield from deblp(Region(problem), self._chosen, rng, None if known is None else known.x)

    def settings(self) -> dict[str, float]:
        return {name: float(given) for name, given in vars(self._chosen).items()}

    def planned_solves(self) -> int:
        return self._chosen.population * self._chosen.generations * len(self.translation.problem.followers)

    def finalise(self, record: Record) -> Result:
        if record.stopped_by is StoppedBy.CONVERGED:  # it has no test to meet, and has only run its course
            record.stopped_by = StoppedBy.MAX_SOLVES
        return super().finalise(record)

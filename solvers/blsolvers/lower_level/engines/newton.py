"""A large convex follower alone, by a batch's methods first: Ipopt would take long to build its Hessian."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from blsolvers.lower_level.batches.solving import respond
from blsolvers.lower_level.engines.ipopt import IpoptEngine
from blsolvers.problem import Budget, Floats, Response
from blsolvers.problem.batch import Batch


@dataclass(eq=False)
class NewtonEngine(IpoptEngine):
    batch: Batch
    member: int

    @cached_property
    def _alone(self) -> Batch:
        return self.batch.part(np.arange(self.batch.members.size) == self.member)

    def solve(self, x: Floats, start: Response | None, budget: Budget) -> Response:
        found = respond(self._alone, x, self._alone.joined([start]) if start else None, budget)
        if not found.state["precise"].all():
            return super().solve(x, start, budget)
        budget.count_run()
        return self._alone.blocks.member(found, 0)

"""The test for an unbounded leader: its best points are followed outwards."""

import math
from dataclasses import replace
from typing import Self

import numpy as np

from blsolvers.lower_level.rays import MOST_PROBES, falls_without_limit, runaway
from blsolvers.problem import Budget, Effort, Floats, Outcome, Response, Responses, Termination, rank
from blsolvers.problem.tasks import Evaluate, LowerLevel, Task

_CHECKABLE = 1e9  # up to here, the check's rounding error hides no ordinary margin


class FollowRay(Task, kw_only=True):
    """From `origin` through x. `starts` are the responses at x, and then at `origin`."""

    origin: Floats

    @classmethod
    def through(cls, near: Outcome, far: Outcome, seed: int) -> Self:
        return cls(far.x, (far.responses, near.responses), Effort.MULTISTART, seed, origin=near.x)

    def most_runs(self, lower: LowerLevel) -> int:
        return lower.most_runs(self.effort, False) * (2 + MOST_PROBES)

    def run(self, lower: LowerLevel, budget: Budget) -> Outcome:
        """A far point for the check, marked so, if the objective falls without limit; else the best met."""
        problem, x, outcomes = lower.problem, self.x, list[Outcome]()
        step = runaway(self.origin, x, problem.lower, problem.upper)

        def tried(x: Floats, *starts: Responses) -> Outcome:
            outcomes.append(lower.solve(Evaluate(x, starts, self.effort, self.seed, defend=True), budget))
            return outcomes[-1]

        def objective(times: float) -> float:
            if budget.runs_left < len(problem.followers):
                return math.inf
            pairs = zip(self.starts[-1], first.responses, strict=True)
            outcome = tried(x + times * step, tuple(_beyond(near, far, times) for near, far in pairs))
            return math.nan if outcome.status is Termination.FAILED else outcome.cutoff

        first = tried(x, *self.starts[:1])
        if not (first.feasible and self.starts and falls_without_limit(objective, first.objective, step)):
            return min(outcomes, key=rank)
        if budget.runs_left >= len(problem.followers):
            scale = _CHECKABLE / 2 / np.abs(x[step != 0]).max(initial=1.0)
            far = x + scale * step / 2 if scale > 1 else np.where(step != 0, x * scale, x)
            tried(np.where(problem.integer, far.round(), far).clip(problem.lower, problem.upper))
        checkable = [one for one in outcomes if one.feasible and np.abs(one.x[step != 0]).max() <= _CHECKABLE]
        return replace([first, *checkable][-1], is_unbounded=True)


def _beyond(near: Response, far: Response, times: float) -> Response:
    free = np.full(far.y.size, np.inf)
    return replace(far, y=far.y + times * runaway(near.y, far.y, -free, free))

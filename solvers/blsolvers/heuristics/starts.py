"""Single points that are worth trying first."""

import numpy as np

from blsolvers.heuristics.projection import within_rows
from blsolvers.lower_level.traffic.level import Equilibria
from blsolvers.problem import Budget, Outcome, Property, Termination
from blsolvers.problem.tasks import Evaluate, LowerLevel, Steps, Task
from blsolvers.runtime.algorithm import Algorithm
from blsolvers.runtime.state import SolveState


class GivenStart(Algorithm):
    """Evaluates the start that was given."""

    name = "start"
    task: Evaluate

    def steps(self, state: SolveState) -> Steps[None]:
        yield [self.task]


class DoNothing(Algorithm):
    """Evaluates the leader's point that is nearest to 0, so that one solve can give an answer."""

    name, most_calls = "do_nothing", 1
    is_fallback: bool = False  # only if no point is feasible yet

    def steps(self, state: SolveState) -> Steps[None]:
        if self.is_fallback and state.shortlist:
            return
        x = state.region.repair(np.zeros(state.problem.lower.size), state.rng)
        (state.baseline,) = yield [Evaluate(x, (state.best.responses,) if state.best else ())]


class _FitTolls(Task):
    def most_runs(self, lower: LowerLevel) -> int:
        return 1 + len(lower.problem.followers)

    def run(self, lower: LowerLevel, budget: Budget) -> Outcome:
        assert isinstance(lower, Equilibria)
        tolls = lower.first_best_tolls(self.warm_start, budget)
        return Outcome(self.x if tolls is None else tolls, Termination.UNASKED)


class FirstBestTolls(Algorithm):
    """Tries tolls that bring the system optimum about, or else those nearest to the marginal costs."""

    name, needs, most_calls = "first_best_tolls", (Property.EQUILIBRIA, Property.CONTINUOUS_LEADER), 1

    def steps(self, state: SolveState) -> Steps[None]:
        best = state.start
        (fitted,) = yield [_FitTolls(best.x, (best.responses,))]
        if (fitted.x != best.x).any():
            yield [Evaluate(x, (best.responses,)) for x in (yield from within_rows(state.region, [fitted.x]))]

"""Single points that are worth trying first."""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from blsolvers.heuristics.projection import within_rows
from blsolvers.lower_level.traffic.level import Equilibria
from blsolvers.problem import Budget, Effort, Floats, Outcome, Property, Termination
from blsolvers.problem.region import Region
from blsolvers.problem.tasks import Evaluate, LowerLevel, Steps, Task
from blsolvers.runtime.algorithm import Algorithm
from blsolvers.runtime.state import SolveState


class GivenStart(Algorithm):
    """Evaluates the start that was given."""

    name = "start"
    task: Evaluate

    def steps(self, state: SolveState) -> Steps[None]:
        yield [self.task]


class Retrial(Algorithm):
    """Evaluates the best points again, against the better responses that the check has found."""

    name = "retrial"
    points: Sequence[Outcome]

    def steps(self, state: SolveState) -> Steps[None]:
        yield [
            Evaluate(one.x, (one.responses,), Effort.FINAL, state.new_seed(), defend=True)
            for one in self.points
        ]


class ObviousPoint(Algorithm):
    """One point, unless it has been tried."""

    most_calls = 1
    is_fallback: bool = False  # only if no point is feasible yet

    @abstractmethod
    def point(self, region: Region) -> Floats: ...

    def steps(self, state: SolveState) -> Steps[Outcome | None]:
        if self.is_fallback and state.shortlist:
            return None
        x = state.region.repair(self.point(state.region), state.rng)
        for known in state.obvious:
            if np.array_equal(state.region.held(known.x), x):
                return known
        state.obvious += yield [Evaluate(x, (state.best.responses,) if state.best else ())]
        return state.obvious[-1]


class OwnValues(ObviousPoint, kw_only=True):
    """Evaluates the values that the leader's variables had in the model."""

    name = "own_values"
    values: Floats  # NaN where one had none

    def point(self, region: Region) -> Floats:
        return np.where(np.isnan(self.values), region.middle, self.values)

    def steps(self, state: SolveState) -> Steps[Outcome | None]:
        state.region = state.region.widened(0.0, state.region.held(self.point(state.region)))
        return super().steps(state)


class DoNothing(ObviousPoint):
    """Evaluates the leader's point that is nearest to 0, so that one solve can give an answer."""

    name = "do_nothing"

    def point(self, region: Region) -> Floats:
        return np.zeros(region.lower.size)

    def steps(self, state: SolveState) -> Steps[Outcome | None]:
        state.baseline = yield from super().steps(state)
        return state.baseline


class Middle(ObviousPoint):
    """Evaluates the middle of the leader's box."""

    name = "middle_of_box"

    def point(self, region: Region) -> Floats:
        return region.middle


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

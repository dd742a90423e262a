"""A bound that needs no tree, and the point that attains it."""

from blsolvers.exact.kkt_tree import bounding_of
from blsolvers.heuristics.local_search import Move, Polisher
from blsolvers.problem import Budget, Evaluate, LowerLevel, Outcome, Steps, Task, Termination
from blsolvers.reformulations.qpcc.quadratic_kkt import QuadraticKKT
from blsolvers.runtime.algorithm import Algorithm
from blsolvers.runtime.state import SolveState


class _Relax(Task):
    runs_here = True

    def run(self, lower: LowerLevel, budget: Budget) -> Outcome:
        budget.count_run()
        bound, point = bounding_of(lower.problem, budget).relaxed()
        x = self.x if point is None else QuadraticKKT.apply(lower.problem).postsolve(point).x[: self.x.size]
        return Outcome(x, Termination.UNASKED, bound=bound)


class KktRelaxation(Algorithm):
    """Bounds the objective by the KKT conditions, with strong duality in place of complementarity."""

    name, reformulation, gives_bound, most_calls = "kkt_relaxation", QuadraticKKT, True, 1
    polisher: Polisher | None = None

    def steps(self, state: SolveState) -> Steps[None]:
        (relaxed,) = yield [_Relax(state.start.x)]
        (tried,) = yield [Evaluate(relaxed.x, is_proposal=True)]
        if self.polisher is not None:
            yield from self.polisher.credited(state, self.polisher.improve(state, tried, Move()))

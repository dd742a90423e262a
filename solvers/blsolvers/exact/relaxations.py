"""Bounds that need no tree over the followers' optimality, and the points that attain them."""

from collections.abc import Callable

import numpy as np

from blsolvers.backends.milp import cross_checked, solve_milp
from blsolvers.exact.kkt_tree import bounding_of
from blsolvers.heuristics.local_search import Move, Polisher
from blsolvers.problem import Budget, Evaluate, Floats, LowerLevel, Outcome, Problem, Steps, Task, Termination
from blsolvers.problem.bounds import NO_BOUND, DualBound
from blsolvers.reformulations.high_point import HighPoint
from blsolvers.reformulations.qpcc.quadratic_kkt import QuadraticKKT
from blsolvers.runtime.algorithm import Algorithm
from blsolvers.runtime.state import SolveState


class _Relax(Task, kw_only=True):
    solve: Callable[[Problem, Budget], tuple[DualBound, Floats | None]]  # a bound, and the point at it
    runs_here = True

    def most_runs(self, lower: LowerLevel) -> int:
        return 1 + lower.runs_per_response

    def run(self, lower: LowerLevel, budget: Budget) -> Outcome:
        if budget.runs_left <= lower.runs_per_response:  # the last runs go to a point
            return Outcome(self.x, Termination.UNASKED)
        budget.count_run()
        bound, x = self.solve(lower.problem, budget)
        return Outcome(self.x if x is None else x[: self.x.size], Termination.UNASKED, bound=bound)


class KktRelaxation(Algorithm):
    """Bounds the objective by the KKT conditions, with strong duality in place of complementarity."""

    name, reformulation, gives_bound, most_calls = "kkt_relaxation", QuadraticKKT, True, 1
    polisher: Polisher | None = None

    def steps(self, state: SolveState) -> Steps[None]:
        (relaxed,) = yield [_Relax(state.start.x, solve=self._solved)]
        (tried,) = yield [Evaluate(relaxed.x, is_proposal=True)]
        if self.polisher is not None:
            yield from self.polisher.credited(state, self.polisher.improve(state, tried, Move()))

    def _solved(self, problem: Problem, budget: Budget) -> tuple[DualBound, Floats | None]:
        bound, point = bounding_of(problem, budget).relaxed()
        return bound, None if point is None else QuadraticKKT.apply(problem).postsolve(point).x


class HighPointRelaxation(Algorithm):
    """Bounds the objective by both levels' constraints, without the followers' optimality."""

    name, reformulation, gives_bound, most_calls = "high_point_relaxation", HighPoint, True, 1
    work: int = 500_000  # nodes times entries of the matrix
    most_nodes: int = 500

    def steps(self, state: SolveState) -> Steps[None]:
        (relaxed,) = yield [_Relax(state.start.x, solve=self._solved)]
        yield [Evaluate(relaxed.x, is_proposal=True)]

    def _solved(self, problem: Problem, budget: Budget) -> tuple[DualBound, Floats | None]:
        milp = (form := HighPoint.apply(problem).form).relaxation
        nodes = int(np.clip(self.work // (1 + milp.matrix.nnz), 1, self.most_nodes))
        found = cross_checked(milp, solve_milp(milp._replace(most_nodes=nodes), budget), budget)
        if not found.solved:
            return NO_BOUND, None
        return form.bound(found.bound), form.rounded(found.point) * form.units

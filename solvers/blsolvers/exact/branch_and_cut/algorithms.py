"""Branch-and-cut over the whole problem, and in neighbourhoods of a point."""

from dataclasses import replace
from functools import partial

from blsolvers.exact.tree import BranchAndBound, Grow, Grown
from blsolvers.heuristics.local_search import LocalSearch, Move, Start
from blsolvers.problem import Budget, LowerLevel, Outcome, Steps
from blsolvers.problem.tolerances import GAP
from blsolvers.reformulations.high_point import HighPoint
from blsolvers.runtime.state import SolveState


class BranchAndCut(BranchAndBound):
    """Branches on the high-point relaxation in SCIP, and cuts off what the followers would not choose."""

    name, reformulation = "branch_and_cut", HighPoint

    def grow(self, lower: LowerLevel, task: Grow, budget: Budget, effort: float) -> Grown:
        return _grow(lower, task, budget, effort)


class NeighbourhoodSearch(LocalSearch):
    """Refines points by small branch-and-cut trees, in which most linking variables are held."""

    name, reformulation = "neighbourhood_search", HighPoint
    starts = ((Start.BEST,), (Start.BEST, Start.MEMBER))
    effort: float = 3  # times the work that is cheap, since the last gain

    def improve(self, state: SolveState, start: Outcome, move: Move) -> Steps[Outcome]:
        task = Grow.of(state, partial(_grow, effort=self.effort))
        incumbent = start if start.feasible else None
        return (yield [replace(task, x=start.x, incumbent=incumbent, gap=GAP, seeks_bound=False)])[0]


def _grow(lower: LowerLevel, task: Grow, budget: Budget, effort: float) -> Grown:
    from blsolvers.exact.branch_and_cut.supervision import supervised  # it loads SCIP

    return supervised(lower, task, budget, effort)

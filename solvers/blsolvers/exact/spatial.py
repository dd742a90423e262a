"""SCIP's spatial branch-and-bound on the leader's problem, under what the followers' optimality implies."""

from collections.abc import Sequence

from blsolvers.exact.attempts import Attempt
from blsolvers.exact.generation import Generation
from blsolvers.exact.tree import Grow, Grown
from blsolvers.exact.value_function.master import Master
from blsolvers.problem import Budget, Floats, LowerLevel, Property
from blsolvers.reformulations.scip_model import ScipModel


class ResponseGeneration(Generation):
    """Branches in SCIP under Fritz John conditions, and cuts off what the followers would not choose."""

    name, reformulation = "response_generation", ScipModel
    has_bare_master = True

    def relax(
        self, lower: LowerLevel, task: Grow, budget: Budget, cuts: Sequence[Floats], attempt: Attempt
    ) -> Grown:
        return Master(lower.problem, task.incumbent, cuts, attempt, budget).solve(task)


class SpatialBranchAndBound(ResponseGeneration):
    """Branches on complementarity and on the nonlinear terms in SCIP, under the followers' KKT conditions."""

    name, needs = "spatial_branch_and_bound", (Property.EXACT_KKT,)
    has_bare_master = False

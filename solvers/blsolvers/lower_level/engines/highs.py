"""A linear or mixed-integer follower solved by HiGHS."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from blsolvers.backends.highs import Milp
from blsolvers.backends.milp import least_violation, solve_milp
from blsolvers.lower_level.feasibility import given_violations
from blsolvers.problem import Bounds, Budget, Engine, Floats, Program, Response, Termination, finite
from blsolvers.problem.tolerances import ROUNDING


def as_milp(program: Program, x: Floats) -> Milp:
    """The rows that the follower cannot influence are left free."""
    count = program.row_lower.size
    at = program.derivatives(x, np.zeros(program.lower.size))
    constants = at.rows[:count]
    limits = (program.row_lower - constants, program.row_upper - constants)
    ends = zip((-np.inf, np.inf), limits, strict=True)
    free = (np.where(program.constant_rows, end, limit) for end, limit in ends)
    bounds = Bounds(program.lower, program.upper, *free)
    rounding = ROUNDING * finite(np.abs(constants) + abs(at.jacobian_x[:count]) @ np.abs(x))
    matrix = sparse.csr_array(at.jacobian[:count])
    return Milp(at.gradient, matrix, bounds, program.integer, rounding=rounding)


def linear_response(program: Program, x: Floats, budget: Budget) -> Response:
    """An uncounted solve. An infeasible response does not tell by how much, unless the leader's rows do."""
    if (broken := given_violations(program, x)).any():
        return Response(Termination.INFEASIBLE, program.initial, infeasibility=float(broken.sum()))
    found = solve_milp(as_milp(program, x), budget)
    objective = program.objective(x, found.point)
    return Response(found.status, found.point, objective, found.duals, found.bound_duals)


@dataclass(frozen=True, eq=False)
class HighsEngine(Engine):
    program: Program
    name = "highs"

    def solve(self, x: Floats, start: Response | None, budget: Budget) -> Response:
        budget.count_run()
        response = linear_response(self.program, x, budget)
        if response.status is Termination.INFEASIBLE and not response.infeasibility:
            return _least_infeasible(as_milp(self.program, x), response.y, budget)
        return response


def _least_infeasible(milp: Milp, y: Floats, budget: Budget) -> Response:
    """Tells the search how far off it is, if there is a run to spare."""
    if budget.runs_left <= 0:
        return Response(Termination.INFEASIBLE, y, infeasibility=np.inf)
    budget.count_run()
    found, _ = least_violation(milp, budget)
    return Response(Termination.INFEASIBLE, found.point, infeasibility=found.objective)

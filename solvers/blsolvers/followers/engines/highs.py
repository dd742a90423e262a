"""A linear or mixed-integer follower solved by HiGHS."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from blsolvers.backends.highs import ROUNDING, Milp
from blsolvers.backends.milp import least_violation, solve_milp
from blsolvers.followers.feasibility import given_violations
from blsolvers.problem import Answer, Bounds, Budget, Engine, Floats, Program, Reply, finite


def as_milp(program: Program, x: Floats) -> Milp:
    """The rows that the follower cannot influence are left free."""
    count = program.row_lower.size
    at = program.derivatives(x, np.zeros(program.lower.size))
    constants = at.rows[:count]
    limits = (program.row_lower - constants, program.row_upper - constants)
    free = (
        np.where(program.constant_rows, end, limit)
        for end, limit in zip((-np.inf, np.inf), limits, strict=True)
    )
    bounds = Bounds(program.lower, program.upper, *free)
    rounding = ROUNDING * finite(np.abs(constants) + abs(at.jacobian_x[:count]) @ np.abs(x))
    matrix = sparse.csr_array(at.jacobian[:count])
    return Milp(at.gradient, matrix, bounds, program.integer, rounding=rounding)


def linear_answer(program: Program, x: Floats, budget: Budget) -> Answer:
    """The run is not counted. An infeasible answer does not tell by how much, unless the leader's rows do."""
    if (broken := given_violations(program, x)).any():
        return Answer(Reply.INFEASIBLE, program.initial, infeasibility=float(broken.sum()))
    found = solve_milp(as_milp(program, x), budget)
    return Answer(found.reply, found.point, program.objective(x, found.point), found.duals, found.bound_duals)


@dataclass(frozen=True, eq=False)
class HighsEngine(Engine):
    program: Program
    name = "highs"

    def solve(self, x: Floats, start: Answer | None, budget: Budget) -> Answer:
        budget.count_run()
        answer = linear_answer(self.program, x, budget)
        if answer.reply is Reply.INFEASIBLE and not answer.infeasibility:
            return _least_infeasible(as_milp(self.program, x), answer.y, budget)
        return answer


def _least_infeasible(milp: Milp, y: Floats, budget: Budget) -> Answer:
    """Tells the search how far off it is, if there is a run to spare."""
    if budget.runs_left <= 0:
        return Answer(Reply.INFEASIBLE, y, infeasibility=np.inf)
    budget.count_run()
    found, _ = least_violation(milp, budget)
    return Answer(Reply.INFEASIBLE, found.point, infeasibility=found.objective)

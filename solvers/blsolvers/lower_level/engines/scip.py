"""A follower with integer variables and nonlinear terms, solved by SCIP's spatial branch-and-bound."""

import math
from dataclasses import dataclass

import numpy as np

from blsolvers.lower_level.feasibility import given_violations, row_violations
from blsolvers.lower_level.global_minimum import Minimisation, search_globally
from blsolvers.lower_level.mixed import refine_mixed
from blsolvers.lower_level.rays import has_no_limit
from blsolvers.problem import Budget, Engine, Floats, Program, Response, Termination
from blsolvers.problem.arrays import rounded


@dataclass(frozen=True, eq=False)
class ScipEngine(Engine):
    program: Program
    name = "scip"
    is_global = True

    def solve(self, x: Floats, start: Response | None, budget: Budget) -> Response:
        budget.count_run()
        program, within_run = self.program, Budget(deadline=budget.deadline)
        y = program.initial if start is None else start.y
        y = rounded(y, program.integer, program.lower, program.upper)
        if (broken := given_violations(program, x)).any():
            return Response(Termination.INFEASIBLE, y, infeasibility=float(broken.sum()))
        violation = float(row_violations(program, x, y).sum())
        is_feasible = not violation and math.isfinite(program.objective(x, y))
        found = search_globally(Minimisation.of(program, x), y, is_feasible, within_run, is_alone=True)
        budget.seconds_left()
        if found.points and not found.is_finished and has_no_limit(program, x, found.points[0]):
            return Response(Termination.UNBOUNDED, found.points[0])
        points = [*found.points, *[y] * (is_feasible and (found.is_finished or bool(found.points)))]
        responses = (refine_mixed(program, x, point) for point in points)
        usable = [one for one in responses if one is not None and np.isfinite(one.objective)]
        status = Termination.INFEASIBLE if found.is_infeasible else Termination.FAILED
        return min(
            usable, key=lambda one: one.objective, default=Response(status, y, infeasibility=violation)
        )

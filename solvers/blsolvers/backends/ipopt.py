"""Ipopt in this process, through CasADi."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import casadi as ca

from blsolvers.backends.ipopt_options import IpoptOptions
from blsolvers.problem import Bounds, Budget, Floats, Termination
from blsolvers.problem.compiled import Buffered, jacobian

_QUIET = {
    "print_time": False,
    "show_eval_warnings": False,
    "calc_lam_p": False,
    "no_nlp_grad": True,
    "inputs_check": False,
}
_TERMINATIONS = {
    "Solve_Succeeded": Termination.SOLVED,
    "Solved_To_Acceptable_Level": Termination.SOLVED,
    "Feasible_Point_Found": Termination.SOLVED,
    "Infeasible_Problem_Detected": Termination.INFEASIBLE,
    "Diverging_Iterates": Termination.UNBOUNDED,
}
_DERIVATIVES = {"grad_f": "nlp_grad_f", "jac_g": "nlp_jac_g", "hess_lag": "nlp_hess_l"}
_OVERRUN_SECONDS = 0.25
_Duals = tuple[Floats | float, Floats | float]  # of the rows, and of the bounds


class Solution(NamedTuple):
    status: Termination
    point: Floats
    objective: float
    duals: Floats  # shadow prices, the negative of Ipopt's multipliers
    bound_duals: Floats


def build_ipopt(
    nlp: Mapping[str, Any], derivatives: Mapping[str, ca.Function], options: IpoptOptions, seconds: float
) -> ca.Function:
    """CasADi finds whichever of grad_f, jac_g and hess_lag are not among the `derivatives`."""
    limited = {**options, "max_wall_time": float(min(seconds, 1e19))}
    return ca.nlpsol("nlp", "ipopt", nlp, {**_QUIET, **derivatives, "ipopt": limited})


def termination_of(solver: ca.Function | Buffered) -> Termination:
    return _TERMINATIONS.get(solver.stats()["return_status"], Termination.FAILED)


class Ipopt:
    """For a parametric programme that is solved again and again."""

    def __init__(self, nlp: dict[str, ca.SX], units: Floats, options: IpoptOptions) -> None:
        """Ipopt itself sees the variables divided by their `units`."""
        f, g = ca.substitute([nlp["f"], nlp["g"]], [nlp["x"]], [nlp["x"] * units])
        self._nlp, self._units = nlp | {"f": ca.densify(f), "g": ca.densify(g)}, units
        x, g, self._options = nlp["x"], self._nlp["g"], options
        names = (["x", "p"], ["g", "jac_g_x"])
        self._derivatives = {"jac_g": ca.Function("nlp_jac_g", [x, nlp["p"]], [g, jacobian(g, x)], *names)}
        self._solver: Buffered | None = None
        self._seconds = math.inf

    def solve(
        self, start: Floats, parameters: Floats, bounds: Bounds, budget: Budget, duals: _Duals = (0.0, 0.0)
    ) -> Solution:
        """One counted run."""
        budget.count_run()
        solver = self._solver_for(budget.seconds_left())
        units = self._units
        limits = (bounds.lower / units, bounds.upper / units, bounds.row_lower, bounds.row_upper)
        found = solver(start / units, parameters, *limits, -duals[1] * units, -duals[0])
        point, objective, _, of_bounds, of_rows, _ = found
        budget.seconds_left()
        status = termination_of(solver)
        return Solution(status, point * units, float(objective[0]), -of_rows, -of_bounds / units)

    def _solver_for(self, seconds: float) -> Buffered:
        """Ipopt's time limit is fixed when it is built, so it is built again as the deadline nears."""
        if self._solver is None or not seconds <= self._seconds <= 1.1 * seconds + _OVERRUN_SECONDS:
            solver = build_ipopt(self._nlp, self._derivatives, self._options, seconds)
            self._derivatives = {option: solver.get_function(name) for option, name in _DERIVATIVES.items()}
            self._solver, self._seconds = Buffered(solver), seconds
        return self._solver

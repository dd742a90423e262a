"""In-process Ipopt on a parametric nonlinear programme."""

import math
from typing import Any, NamedTuple

import casadi as ca

from blsolvers.arrays import Floats
from blsolvers.compiled import Buffered, jacobian
from blsolvers.engines.protocol import Reply
from blsolvers.meter import Meter

_QUIET = {
    "print_time": False,
    "show_eval_warnings": False,
    "calc_lam_p": False,
    "no_nlp_grad": True,
    "inputs_check": False,
}
_IPOPT = {
    "print_level": 0,
    "sb": "yes",
    "option_file_name": "",  # a stray ipopt.opt must not change the answer
    "bound_relax_factor": 0.0,  # fractional powers and logarithms fail just outside a bound
    "diverging_iterates_tol": 1e14,
    "mumps_mem_percent": 50,
    "mumps_permuting_scaling": 0,
}
_REPLIES = {
    "Solve_Succeeded": Reply.SOLVED,
    "Solved_To_Acceptable_Level": Reply.SOLVED,
    "Feasible_Point_Found": Reply.SOLVED,
    "Infeasible_Problem_Detected": Reply.INFEASIBLE,
    "Diverging_Iterates": Reply.UNBOUNDED,
}
_OVERRUN_SECONDS = 0.25


class Bounds(NamedTuple):
    lower: Floats
    upper: Floats
    row_lower: Floats
    row_upper: Floats


class Solution(NamedTuple):
    reply: Reply
    point: Floats
    objective: float
    duals: Floats  # shadow prices, the negative of Ipopt's multipliers
    bound_duals: Floats


def _jacobian(nlp: dict[str, ca.SX]) -> ca.Function:
    x, g = nlp["x"], nlp["g"]
    return ca.Function("nlp_jac_g", [x, nlp["p"]], [g, jacobian(g, x)], ["x", "p"], ["g", "jac_g_x"])


class Ipopt:
    def __init__(self, nlp: dict[str, ca.SX], units: Floats, **options: Any) -> None:
        """Ipopt itself sees the variables divided by their `units`."""
        f, g = ca.substitute([nlp["f"], nlp["g"]], [nlp["x"]], [nlp["x"] * units])
        self._nlp, self._units = nlp | {"f": ca.densify(f), "g": ca.densify(g)}, units
        self._options = _IPOPT | options
        self._derivatives = {"jac_g": _jacobian(self._nlp)}
        self._solver: Buffered | None = None
        self._seconds = math.inf

    def solve(
        self,
        start: Floats,
        parameters: Floats,
        bounds: Bounds,
        meter: Meter,
        duals: Floats | float = 0.0,
        bound_duals: Floats | float = 0.0,
    ) -> Solution:
        """One counted run."""
        meter.count_run()
        solver = self._solver_for(meter.seconds_left())
        units = self._units
        limits = (bounds.lower / units, bounds.upper / units, bounds.row_lower, bounds.row_upper)
        found = solver(start / units, parameters, *limits, -bound_duals * units, -duals)
        point, objective, _, of_bounds, of_rows, _ = found
        meter.seconds_left()
        reply = _REPLIES.get(solver.stats()["return_status"], Reply.FAILED)
        return Solution(reply, point * units, float(objective[0]), -of_rows, -of_bounds / units)

    def _solver_for(self, seconds: float) -> Buffered:
        """Ipopt's time limit is fixed when it is built, so it is built again as the deadline nears."""
        if self._solver is None or not seconds <= self._seconds <= 1.1 * seconds + _OVERRUN_SECONDS:
            self._seconds = seconds
            options = self._options | {"max_wall_time": min(seconds, 1e19)}
            solver = ca.nlpsol("nlp", "ipopt", self._nlp, _QUIET | self._derivatives | {"ipopt": options})
            self._derivatives = {
                option: solver.get_function(name)
                for option, name in (
                    ("grad_f", "nlp_grad_f"),
                    ("jac_g", "nlp_jac_g"),
                    ("hess_lag", "nlp_hess_l"),
                )
            }
            self._solver = Buffered(solver)
        return self._solver

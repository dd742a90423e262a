"""The continuous part of a response that has integer variables too, in a follower that is not linear."""

import casadi as ca
import numpy as np

from blsolvers.lower_level.active_set import refine
from blsolvers.lower_level.feasibility import made_feasible, row_violations
from blsolvers.problem import Floats, Program, Response, Termination
from blsolvers.problem.tolerances import SOLVER_TOLERANCE


def refine_mixed(program: Program, x: Floats, y: Floats) -> Response | None:
    """The stationary point next to y with the same integers; or else y itself, if it is all but feasible."""
    is_whole, response = program.integer, None
    if not is_whole.all():
        part = _continuous_part(program)
        if refined := refine(part, np.r_[x, y[is_whole]], Response(Termination.SOLVED, y[~is_whole])):
            point = y.copy()
            point[~is_whole] = refined.y
            response = None if row_violations(program, x, point).any() else program.response_at(x, point)
    near = made_feasible(program, x, y) if row_violations(program, x, y).any() else y
    if near is None:
        return response
    given = program.response_at(x, near)
    slack = SOLVER_TOLERANCE * (abs(given.objective) + program.slope(x, near)[0])
    return response if response is not None and response.objective <= given.objective + slack else given


def _continuous_part(program: Program) -> Program:
    """It takes the integers as given, after x."""
    if Program not in program.derived:
        (x, y, f, g), moves = program.symbols, ~program.integer
        given, own = (y[np.flatnonzero(flags).tolist(), 0] for flags in (program.integer, moves))
        program.derived[Program] = program.changed(
            source=ca.Function("continuous", [ca.vertcat(x, given), own], [f, g]),
            **{name: getattr(program, name)[moves] for name in ("lower", "upper", "integer", "initial")},
            norms=(),
        )
    return program.derived[Program]

"""Responses on a follower's kinks and cusps, where it has optimality conditions only along them."""

from dataclasses import replace

import numpy as np

from blsolvers.lower_level.active_set import refine
from blsolvers.lower_level.feasibility import row_violations
from blsolvers.lower_level.mixed import refine_mixed
from blsolvers.problem import Flags, Floats, Program, Response, Termination
from blsolvers.problem.kinks import Kinks
from blsolvers.problem.tolerances import SOLVER_TOLERANCE

_NEAR = 1e-4  # in the variables' sizes: a solver circles a kink, and stops about so far off
_MOST_CUSPS = 8
_KINKS, _DUALS = "kinks", "duals along kinks"  # in a response's state


def refine_anywhere(
    program: Program, x: Floats, response: Response, *, keep_duals: bool = False
) -> Response | None:
    """As `refine`, or else the stationary point on the kinks next to the response, if that is better."""
    smooth, kinks = refine(program, x, response, keep_duals=keep_duals), _kinks_of(program)
    if kinks is None:
        return smooth
    on_kinks, given = _on_near(kinks, x, response.y), program.objective(x, response.y)
    if on_kinks is None and smooth is not None:  # this one is on its other bounds already
        on_kinks = _on_near(kinks, x, smooth.y)
    if on_kinks is None:
        return smooth
    is_worse = on_kinks.objective > given + SOLVER_TOLERANCE * abs(given)
    if is_worse and not row_violations(program, x, response.y).any():
        return smooth
    return smooth if smooth is not None and smooth.objective <= on_kinks.objective else on_kinks


def on_cusps(program: Program, x: Floats, y: Floats) -> list[Response]:
    """A point on each cusp that lies inside the domain. Their basins are too narrow for restarts to find."""
    if (kinks := _kinks_of(program)) is None:
        return []
    cusps = np.flatnonzero((kinks.powers < 1) & kinks.is_two_sided)[:_MOST_CUSPS]
    return list(filter(None, (_along(kinks, np.arange(len(kinks)) == k, x, y) for k in cusps)))


def confirm(program: Program, x: Floats, response: Response, *, keep_duals: bool = False) -> Response | None:
    """A response from elsewhere, made fit to compete with an engine's at x."""
    if not response.solved:
        return None
    if not program.integer.any():
        return refine_anywhere(program, x, response, keep_duals=keep_duals)
    if not program.linear:
        return refine_mixed(program, x, response.y)
    return None if row_violations(program, x, response.y).any() else program.response_at(x, response.y)


def _kinks_of(program: Program) -> Kinks | None:
    """A convex follower's have been made smooth."""
    if program.convex or program.is_large or program.integer.any():
        return None
    if Kinks not in program.derived:
        program.derived[Kinks] = Kinks.of(program)
    return program.derived[Kinks] or None


def _on_near(kinks: Kinks, x: Floats, y: Floats) -> Response | None:
    return _along(kinks, near, x, y) if (near := kinks.near(x, y, _NEAR)).any() else None


def _along(kinks: Kinks, chosen: Flags, x: Floats, y: Floats) -> Response | None:
    """Its objective has these terms at exactly 0: beside a cusp, even rounding would change it much."""
    program, found = kinks.program, refine(kinks.face(chosen), x, Response(Termination.SOLVED, y))
    if found is None or row_violations(program, x, found.y).any() or np.isnan(program.objective(x, found.y)):
        return None
    return replace(
        found, duals=found.duals[: program.row_lower.size], state={_KINKS: chosen, _DUALS: found.duals}
    )


def where_smooth(program: Program, response: Response) -> tuple[Program, Response]:
    """For derivatives: the follower as it keeps to the kinks that the response is on, if any."""
    if _KINKS not in response.state or (kinks := _kinks_of(program)) is None:
        return program, response
    return kinks.face(response.state[_KINKS]), replace(response, duals=response.state[_DUALS], state={})

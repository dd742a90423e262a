"""What the KKT conditions at a response tell of ties and derivatives."""

from dataclasses import replace

import numpy as np

from blsolvers.lower_level.kkt_system import KKTSystem
from blsolvers.lower_level.on_kinks import where_smooth
from blsolvers.problem import Flags, Floats, Program, Response, finite
from blsolvers.problem.tolerances import PRECISION


def binding(program: Program, now: KKTSystem) -> Flags:
    lower, upper = program.limits
    return ((lower == upper) | (now.strength > 1e-7)) & (now.row_size > 0)


def may_tie(program: Program, x: Floats, response: Response) -> bool:
    """Whether the objective is flat in some direction that the binding constraints leave open."""
    program, response = where_smooth(program, response)
    now = KKTSystem(program, x, response.y, program.all_duals(response))
    held = binding(program, now)
    push = np.cos(1.0 + np.arange(response.y.size) ** 2)  # at right angles to no direction in particular
    step, _ = now.solve(held, push * now.scale / now.size, np.zeros(held.sum()))
    return not np.all(np.abs(step) < 1e6 * now.size)


def tie_margin(program: Program, x: Floats, first: Response, second: Response) -> float:
    """The difference in objective that rounding, or a move of x by PRECISION, could explain."""
    each = [where_smooth(program, response) for response in (first, second)]
    one, other = (KKTSystem(smooth, x, own.y, np.zeros(smooth.limits[0].size)) for smooth, own in each)
    with_duals = [smooth.derivatives(x, own.y, smooth.all_duals(own)) for smooth, own in each]
    from_x = finite(np.abs(with_duals[0].lagrangian_x - with_duals[1].lagrangian_x)) @ np.abs(x)
    from_x = np.minimum(from_x, 1e3 * max(one.scale, other.scale))  # duals explode where rows only touch
    apart = np.abs(first.y - second.y)
    from_y = 0.0
    for y, near in ((first.y, one), (second.y, other)):
        to_bound = np.abs(np.minimum(y - program.lower, program.upper - y))  # on which it would be exact
        from_y += finite(np.abs(near.at.gradient)) @ np.min([apart, PRECISION * one.size, to_bound], axis=0)
    # The lesser curvature, for beside a root's 0 it says nothing of the terms' sizes.
    terms = abs(first.objective) + 2 * finite(np.minimum(one.curvature, other.curvature)) @ apart
    return float(10 * PRECISION * from_x + from_y + 2e-15 * terms)


def vjp(program: Program, x: Floats, response: Response, weights: Floats, dual_weights: Floats) -> Floats:
    """`weights @ dy/dx + dual_weights @ d(duals)/dx`, by implicit differentiation."""
    program, response = where_smooth(program, response)
    now = KKTSystem(program, x, response.y, program.all_duals(response))
    held = binding(program, now)
    products = np.zeros((len(weights), x.size))
    for i, (on_y, on_duals) in enumerate(zip(weights, dual_weights, strict=True)):
        on_rows = np.pad(on_duals, (0, held.size - on_duals.size))
        adjoint, dual_adjoint = now.solve(held, on_y, -on_rows[held])
        products[i] = dual_adjoint @ now.at.jacobian_x[held] - adjoint @ now.at.hessian_x
    return products


def ties_with(program: Program, x: Floats, response: Response, best: Response) -> bool:
    return response.objective <= best.objective + tie_margin(program, x, best, response)


def with_row_duals(program: Program, x: Floats, response: Response, duals: Floats) -> Response:
    """The response with other optimal duals of its rows. The bounds' duals make up for the change."""
    jacobian = program.derivatives(x, response.y).jacobian[: duals.size]
    before, of_bounds = np.split(program.all_duals(response), [duals.size])
    return replace(response, duals=duals, bound_duals=of_bounds - (duals - before) @ jacobian)

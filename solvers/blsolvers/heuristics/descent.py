"""Local refinement along the leader's gradient, with a follower solve at every point."""

from dataclasses import replace

import numpy as np

from blsolvers.heuristics.augmented_lagrangian import descend_within_rows
from blsolvers.heuristics.local_search import LocalSearch, Move
from blsolvers.heuristics.quasi_newton import SteeredRows, Stop, UnitCube, minimised
from blsolvers.problem import Evaluate, Floats, Outcome, Property, Steps
from blsolvers.problem.region import Region
from blsolvers.runtime.state import SolveState

_DIFFERENCE_STEP = 1e-5
_MOST_DENSE = 200  # variables, for SLSQP


class GradientDescent(LocalSearch):
    """Refines points by L-BFGS-B or SLSQP, on gradients from adjoint solves or else from differences."""

    name, needs, uses_gradient = "gradient_descent", (Property.CONTINUOUS_LEADER,), True

    def improve(self, state: SolveState, start: Outcome, move: Move) -> Steps[Outcome]:
        if not start.responded or not (region := state.region).continuous.any():
            return start
        stride = move.stride * region.scale_at(start.x)[region.continuous].max()
        stop = Stop(lambda _: move.tolerance, state.history[-1][1] if state.history else np.inf)
        return (yield from descend(region, start, stop, stride, move.follows_kinks))


def descend(region: Region, start: Outcome, stop: Stop, stride: float, dense: bool) -> Steps[Outcome]:
    """The best point met. `stride` is the first step's share of the box.

    `dense` asks for SLSQP, which takes more steps than L-BFGS-B but gets further along a kink.
    """
    lower, upper, is_row = region.around(start.x)
    if not (free := region.continuous & (lower < upper)).any():
        return start
    cube = UnitCube(region.rounded(start.x), free, lower[free], upper[free])
    is_small = free.sum() <= _MOST_DENSE
    if (
        is_row.any()
        and not is_small
        and (reached := (yield from descend_within_rows(region, cube, start, stop, stride)))
    ):
        return reached
    if (origin := (yield from _with_derivatives(region, start))).jacobian is None:
        return origin

    def evaluated(x: Floats, near: Outcome) -> Steps[Outcome]:
        (outcome,) = yield [Evaluate(x, (near.responses,), derivatives=True)]
        return (yield from _with_derivatives(region, outcome, were_asked_for=True))

    rows = SteeredRows(is_row, region.row_lower[is_row], region.row_upper[is_row])
    return (
        yield from minimised(
            cube, origin, evaluated, stop, stride, rows if is_row.any() or (dense and is_small) else None
        )
    )


def _with_derivatives(region: Region, outcome: Outcome, were_asked_for: bool = False) -> Steps[Outcome]:
    """Differences stand in where the followers give no derivatives."""
    if outcome.jacobian is None and not were_asked_for:
        (outcome,) = yield [Evaluate(outcome.x, (outcome.responses,), derivatives=True, defend=True)]
    if outcome.jacobian is not None or not outcome.responded or not np.isfinite(outcome.rows).all():
        return outcome
    free, x = np.flatnonzero(region.continuous), outcome.x
    steps = _DIFFERENCE_STEP * region.width * np.where(x > (region.lower + region.upper) / 2, -1, 1)
    moved = yield [Evaluate(x + steps * (np.arange(x.size) == i), (outcome.responses,)) for i in free]
    jacobian = np.zeros((1 + outcome.rows.size, x.size))
    for i, other in zip(free, moved, strict=True):
        if other.responded:
            jacobian[:, i] = np.r_[other.objective - outcome.objective, other.rows - outcome.rows] / steps[i]
    return replace(outcome, jacobian=jacobian) if np.isfinite(jacobian).all() else outcome

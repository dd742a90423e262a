"""Local refinement along the leader's gradient, with a follower solve at every point."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy  # it loads `optimize` on first use

from blsolvers.heuristics.local_search import LocalSearch, Move
from blsolvers.problem import Evaluate, Flags, Floats, Outcome, Property, Steps, rank
from blsolvers.problem.region import Region
from blsolvers.problem.tolerances import NOISE
from blsolvers.runtime.lockstep import questions
from blsolvers.runtime.state import SolveState

Evaluation = tuple[Floats, Floats]  # the objective and the rows; their Jacobian
_Ask = Callable[[Floats], Evaluation]
_Limits = tuple[Floats, Floats]
_DIFFERENCE_STEP = 1e-5
_STEPS_TO_A_ROW = 30
_MOST_DENSE = 200


class GradientDescent(LocalSearch):
    """Refines points by L-BFGS-B or SLSQP, on gradients from adjoint solves or else from differences."""

    name, needs, uses_gradient = "gradient_descent", (Property.CONTINUOUS_LEADER,), True

    def improve(self, state: SolveState, start: Outcome, move: Move) -> Steps[Outcome]:
        if not start.responded or not (region := state.region).continuous.any():
            return start
        stride = move.stride * region.scale_at(start.x)[region.continuous].max()
        stop = Stop(lambda _: move.tolerance, state.history[-1][1] if state.history else np.inf)
        return (yield from descend(region, start, stop, stride, move.follows_kinks))


class Stop(NamedTuple):
    """A descent ends once a `window` of steps gains less than its best point's `tolerance`.

    It also ends if that gain is too little to hope to get below `cutoff`.
    """

    tolerance: Callable[[Outcome], float]
    cutoff: float
    window: int = 10


def descend(region: Region, start: Outcome, stop: Stop, stride: float, dense: bool) -> Steps[Outcome]:
    """The best point met. `stride` is the first step's share of the box.

    `dense` asks for SLSQP, which takes more steps than L-BFGS-B but gets further along a kink.
    """
    lower, upper, is_row = region.around(start.x)
    if not (free := region.continuous & (lower < upper)).any():
        return start
    width, kept = (upper - lower)[free], np.r_[True, is_row]
    latest = best = yield from _with_derivatives(region, start)
    if latest.jacobian is None:
        return best
    origin = latest
    slope = latest.jacobian[0, free] * width
    unit = np.clip((origin.x - lower)[free] / width, 0, 1)
    blocked = ((unit <= 0) & (slope > 0)) | ((unit >= 1) & (slope < 0))
    scales = np.abs(latest.jacobian[kept][:, free] * width).max(axis=1)
    scales[0] = np.abs(slope[~blocked]).max(initial=0.0) / stride or scales[0]
    scales[scales == 0] = 1.0
    offsets = np.r_[origin.objective, np.zeros(is_row.sum())]
    limits = (region.row_lower[is_row] / scales[1:], region.row_upper[is_row] / scales[1:])

    def scaled(outcome: Outcome) -> Evaluation:
        assert outcome.jacobian is not None
        values = (np.r_[outcome.objective, outcome.rows][kept] - offsets) / scales
        return values, outcome.jacobian[kept][:, free] * width / scales[:, None]

    optimiser = questions(partial(_minimise, unit, scaled(origin), limits, dense))
    progress = [origin.objective]
    evaluation: Any = None
    try:
        while len(progress) < 200 + 4 * width.size and not _is_spent(progress, best, stop):
            x = origin.x.copy()
            asked = optimiser.send(evaluation)
            asked = np.where(asked < NOISE, 0.0, np.where(asked > 1 - NOISE, 1.0, asked))
            x[free] = lower[free] + asked * width
            (outcome,) = yield [Evaluate(region.rounded(x), (latest.responses,), derivatives=True)]
            outcome = yield from _with_derivatives(region, outcome, were_asked_for=True)
            best = min(best, outcome, key=rank)
            if outcome.jacobian is None:
                values, jacobian = scaled(latest)
                evaluation = np.r_[max(values[0], 0) + 1, values[1:]], jacobian  # the line search backs off
            else:
                latest, evaluation = outcome, scaled(outcome)
            progress.append(latest.objective if is_row.any() else best.objective)
    except StopIteration:
        pass
    finally:
        optimiser.close()
    return best


def _is_spent(progress: list[float], best: Outcome, stop: Stop) -> bool:
    if len(progress) <= stop.window:
        return False
    recent, tolerance = progress[-stop.window - 1 :], stop.tolerance(best)
    gain = max(recent) - min(recent)
    if not best.feasible or best.objective > recent[-1] + tolerance:
        # Steps close in on a curved row from outside, and must get there.
        return len(progress) > _STEPS_TO_A_ROW and np.ptp(progress[-_STEPS_TO_A_ROW:]) <= tolerance
    return gain <= max(tolerance, 0.2 * (best.objective - stop.cutoff))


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


def _minimise(start: Floats, at_start: Evaluation, limits: _Limits, dense: bool, ask: _Ask) -> None:
    """In the unit cube; rows need SLSQP. Each point is asked for once."""
    known = {start.tobytes(): at_start}

    def at(unit: Floats) -> Evaluation:
        if (key := unit.tobytes()) not in known:
            if not np.isfinite(unit).all():
                return at_start
            known[key] = ask(unit.copy())
        return known[key]

    def rows(chosen: Flags) -> Any:
        values, jacobian = (lambda unit, part=part: at(unit)[part][1:][chosen] for part in (0, 1))
        return scipy.optimize.NonlinearConstraint(values, *(end[chosen] for end in limits), jacobian)

    constraints = [rows(chosen) for chosen in (np.equal(*limits), np.less(*limits)) if chosen.any()]
    dense = bool(constraints) or (dense and start.size <= _MOST_DENSE)
    options = {"ftol": 1e-14} if dense else {"ftol": 1e-15, "gtol": 1e-12, "maxcor": 30, "maxls": 8}
    scipy.optimize.minimize(
        lambda unit: (at(unit)[0][0], at(unit)[1][0].copy()),
        start,
        jac=True,
        method="SLSQP" if dense else "L-BFGS-B",
        bounds=[(0, 1)] * start.size,
        constraints=constraints,
        options=options | {"maxiter": 1000},
    )

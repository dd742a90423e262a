"""SciPy's L-BFGS-B and SLSQP as searches, in a unit cube and with a stop rule of their own."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy  # it loads `optimize` on first use

from blsolvers.problem import Flags, Floats, Outcome, Steps, rank
from blsolvers.problem.tolerances import NOISE
from blsolvers.runtime.lockstep import questions

_Evaluation = tuple[Floats, Floats]  # the objective and the rows; their Jacobian
_Ask = Callable[[Floats], _Evaluation]
_Limits = tuple[Floats, Floats]
_STEPS_TO_A_ROW = 30


class Stop(NamedTuple):
    """A descent ends once a `window` of steps gains less than its best point's `tolerance`.

    It also ends if that gain is too little to hope to get below `cutoff`.
    """

    tolerance: Callable[[Outcome], float]
    cutoff: float
    window: int = 10
    most_steps: float = math.inf


class UnitCube(NamedTuple):
    """The variables that a descent moves, between their bounds."""

    origin: Floats  # it has the others' values
    free: Flags
    lower: Floats
    upper: Floats

    @property
    def width(self) -> Floats:
        return self.upper - self.lower

    def unit_of(self, x: Floats) -> Floats:
        return np.clip((x[self.free] - self.lower) / self.width, 0, 1)

    def point(self, unit: Floats) -> Floats:
        x, unit = self.origin.copy(), np.where(unit < NOISE, 0.0, np.where(unit > 1 - NOISE, 1.0, unit))
        x[self.free] = np.clip(self.lower + unit * self.width, self.lower, self.upper) + 0.0
        return x


class SteeredRows(NamedTuple):
    chosen: Flags  # of the leader's
    lower: Floats
    upper: Floats


def minimised(
    cube: UnitCube,
    origin: Outcome,
    evaluated: Callable[[Floats, Outcome], Steps[Outcome]],
    stop: Stop,
    stride: float,
    rows: SteeredRows | None = None,
) -> Steps[Outcome]:
    """The best point met: by SLSQP if it is given `rows`, even none. `evaluated` takes x and a start."""
    assert origin.jacobian is not None
    free, width, unit = cube.free, cube.width, cube.unit_of(origin.x)
    is_row, lower, upper = rows or (np.zeros(origin.rows.size, dtype=bool), np.empty(0), np.empty(0))
    kept, slope = np.r_[True, is_row], origin.jacobian[0, free] * width
    blocked = ((unit <= 0) & (slope > 0)) | ((unit >= 1) & (slope < 0))
    scales = np.abs(origin.jacobian[kept][:, free] * width).max(axis=1)
    scales[0] = np.abs(slope[~blocked]).max(initial=0.0) / stride or scales[0]
    scales[scales == 0] = 1.0
    offsets, limits = np.r_[origin.objective, np.zeros(lower.size)], (lower / scales[1:], upper / scales[1:])

    def scaled(outcome: Outcome) -> _Evaluation:
        assert outcome.jacobian is not None
        values = (np.r_[outcome.objective, outcome.rows][kept] - offsets) / scales
        return values, outcome.jacobian[kept][:, free] * width / scales[:, None]

    optimiser = questions(partial(_minimise, unit, scaled(origin), limits, rows is not None))
    progress, latest, best = [origin.objective], origin, origin
    evaluation: Any = None
    try:
        while len(progress) < min(200 + 4 * width.size, stop.most_steps) and not _is_spent(
            progress, best, stop
        ):
            outcome = yield from evaluated(cube.point(optimiser.send(evaluation)), latest)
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


def _minimise(start: Floats, at_start: _Evaluation, limits: _Limits, dense: bool, ask: _Ask) -> None:
    """Each point is asked for once."""
    known = {start.tobytes(): at_start}

    def at(unit: Floats) -> _Evaluation:
        if (key := unit.tobytes()) not in known:
            if not np.isfinite(unit).all():
                return at_start
            known[key] = ask(unit.copy())
        return known[key]

    def rows(chosen: Flags) -> Any:
        values, jacobian = (lambda unit, part=part: at(unit)[part][1:][chosen] for part in (0, 1))
        return scipy.optimize.NonlinearConstraint(values, *(end[chosen] for end in limits), jacobian)

    kinds = (np.equal(*limits), np.less(*limits) & np.isfinite(limits).any(axis=0))
    constraints = [rows(chosen) for chosen in kinds if chosen.any()]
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

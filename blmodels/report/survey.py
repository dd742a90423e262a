"""The leader's objective over a grid of its one or two variables, with the followers responding."""

import time
from contextlib import suppress
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from pyomo.core.base import VarData
from scipy.interpolate import griddata
from scipy.ndimage import distance_transform_edt
from scipy.spatial import QhullError

from blmodels.display.text import counted
from blmodels.errors import ModelError
from blmodels.translate.box import leader_box, missing_box
from blmodels.translate.kind import Bilevel
from blmodels.translate.translation import translate
from blsolvers.backends.threads import one_thread
from blsolvers.problem import Budget, Flags, Floats, Ints, Outcome, OutOfTime, Responses, Termination
from blsolvers.problem.interrupts import remembering_interrupts
from blsolvers.problem.tasks import Evaluate

_TICKS = {1: 321, 2: 41}  # per axis, by the number of axes
_COARSEST_STRIDE = 64


class Ground(IntEnum):
    FEASIBLE = 0
    LEADER_INFEASIBLE = 1
    FOLLOWER_INFEASIBLE = 2
    UNANSWERED = 3


@dataclass(frozen=True, eq=False)
class Survey:
    """The findings at a grid point that time did not allow are estimated from its neighbours."""

    variables: list[VarData]
    ticks: list[Floats]
    objective: Floats  # in the user's own sense; NaN where the followers have no answer
    ground: Ints
    is_solved: Flags


def has_landscape(levels: Bilevel) -> bool:
    lower, upper = leader_box(levels)
    return np.count_nonzero(lower < upper) in _TICKS and bool(np.isfinite(upper - lower).all())


def survey(levels: Bilevel, engine: str, seconds: float) -> Survey | None:
    """None if not one point was solved in time. The model's values are neither used nor changed."""
    lower, upper = leader_box(levels)
    if fault := missing_box(levels, (lower, upper), "A landscape"):
        raise ModelError(fault)
    free = np.flatnonzero(lower < upper)
    if len(free) not in _TICKS:
        raise ModelError(
            f"A landscape needs one or two free leader variables, and the model has "
            f"{counted(len(free), 'such variable')}. Use fix() and unfix() to leave one or two free."
        )
    variables = [levels.leader.variables[i] for i in free]
    ticks = [
        _ticks(lower[i], upper[i], variable.is_integer(), _TICKS[len(free)])
        for i, variable in zip(free, variables, strict=True)
    ]
    shape = tuple(map(len, ticks))
    objective, ground = np.full(shape, np.nan), np.full(shape, -1)
    with one_thread(), remembering_interrupts(), suppress(OutOfTime):
        followers = translate(levels, engine, (lower, upper)).lower_level()
        deadline = time.monotonic() + seconds
        start: Responses = ()
        for place in _coarse_to_fine(shape):
            x = lower.copy()
            x[free] = [axis[i] for axis, i in zip(ticks, place, strict=True)]
            outcome = Evaluate(x, (start,)).carry_out(followers, Budget(deadline=deadline))
            ground[place] = _ground(outcome)
            if outcome.responded:
                objective[place], start = levels.leader.sign * outcome.objective, outcome.responses
    if (missed := ground < 0).all():
        return None
    nearest = tuple(
        distance_transform_edt(missed, _steps(shape), return_distances=False, return_indices=True)
    )
    estimate = objective[nearest]
    if missed.any() and len(shape) == 2:
        with suppress(QhullError):  # too few points to span a triangle
            known, wanted = np.argwhere(~missed) * _steps(shape), np.argwhere(missed) * _steps(shape)
            between = griddata(known, objective[~missed], wanted)
            estimate[missed] = np.where(np.isnan(between), estimate[missed], between)
    return Survey(variables, ticks, estimate, ground[nearest], ~missed)


def _ticks(lower: float, upper: float, is_integer: bool, count: int) -> Floats:
    if is_integer:
        return np.unique(np.linspace(np.ceil(lower), np.floor(upper), count).round())
    return np.linspace(lower, upper, count)


def _coarse_to_fine(shape: tuple[int, ...]) -> list[tuple[int, ...]]:
    """The grid's points in an order that covers it evenly wherever it is cut short."""
    places = np.random.default_rng(0).permutation(list(np.ndindex(shape)))
    stride = np.where(places == 0, np.inf, np.gcd(places, _COARSEST_STRIDE) * _steps(shape)).min(axis=1)
    return [tuple(place) for place in places[np.argsort(-stride, kind="stable")]]


def _steps(shape: tuple[int, ...]) -> Floats:
    """Each axis's step as a share of its length. An integer variable may have only a few."""
    return 1 / np.maximum(np.array(shape) - 1, 1)


def _ground(outcome: Outcome) -> Ground:
    if outcome.responded:
        return Ground.FEASIBLE if outcome.feasible else Ground.LEADER_INFEASIBLE
    return Ground.FOLLOWER_INFEASIBLE if outcome.status is Termination.INFEASIBLE else Ground.UNANSWERED

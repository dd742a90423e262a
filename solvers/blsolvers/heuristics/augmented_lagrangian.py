"""A limited-memory descent under the leader's constraints, in which each point costs one adjoint solve."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from blsolvers.heuristics.quasi_newton import Stop, UnitCube, minimised
from blsolvers.problem import Evaluate, Floats, Outcome, Steps, rank
from blsolvers.problem.region import Region
from blsolvers.problem.tolerances import FEASIBILITY

_MOST_ROUNDS, _MOST_CORRECTIONS = 15, 8
_FIRST_PENALTY, _GROWTH = 30.0, 5.0  # with all gradients of length 1, in a cube of diagonal 1
_PROBES, _PROBE_STEP = 4, 1e-3


class Merit(NamedTuple):
    """The augmented Lagrangian's terms for the rows."""

    lower: Floats
    upper: Floats
    multipliers: Floats
    penalties: Floats

    def weights(self, rows: Floats) -> Floats:
        """Its derivatives in the rows, which are also the next multipliers."""
        shifted = rows + self.multipliers / self.penalties
        return self.penalties * (shifted - np.clip(shifted, self.lower, self.upper))

    def value(self, rows: Floats) -> float:
        return float(((self.weights(rows) ** 2 - self.multipliers**2) / self.penalties).sum() / 2)


def descend_within_rows(
    region: Region, cube: UnitCube, start: Outcome, stop: Stop, stride: float
) -> Steps[Outcome | None]:
    """The best point met, or None without derivatives. Each round's last point is moved onto the rows."""
    (here,) = yield [Evaluate(start.x, (start.responses,), derivatives=True, merit=_objective_alone)]
    if here.jacobian is None:
        return None
    sizes = yield from _row_sizes(cube, here)
    size = float(np.linalg.norm(here.jacobian[0, cube.free] * cube.width)) * cube.width.size**0.5 or 1.0
    merit = Merit(region.row_lower, region.row_upper, 0 * sizes, _FIRST_PENALTY / stride * size / sizes**2)
    best, miss = min(start, here, key=rank), np.inf
    for _ in range(_MOST_ROUNDS):
        before, here = here, (yield from _round(cube, here, merit, stop, stride))
        best = min(best, (yield from _corrected(region, cube, here, sizes)), key=rank)
        weights, tolerance = merit.weights(here.rows), stop.tolerance(best)
        is_met = best.feasible and best.objective <= here.objective + merit.value(here.rows) + tolerance
        if is_met and abs(before.objective - here.objective) <= tolerance:
            break
        last, miss = miss, float(np.abs((weights - merit.multipliers) / merit.penalties / sizes).max())
        growth = _GROWTH if miss > max(last / 4, FEASIBILITY) else 1.0
        merit, stride = merit._replace(multipliers=weights, penalties=growth * merit.penalties), stride / 3
    return best


def _objective_alone(rows: Floats) -> Floats:
    return np.r_[1.0, np.zeros(rows.size)]


def _weighted(of_objective: float, merit: Merit, rows: Floats) -> Floats:
    return np.r_[of_objective, merit.weights(rows)]


def _row_sizes(cube: UnitCube, here: Outcome) -> Steps[Floats]:
    """How much each row changes along the cube's diagonal, from a few short steps in blind directions."""
    unit, count = cube.unit_of(here.x), cube.width.size
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (_PROBES, count))
    points = (cube.point(np.clip(unit + _PROBE_STEP * one, 0, 1)) for one in signs)
    probes = yield [Evaluate(x, (here.responses,)) for x in points]
    changes = [one.rows - here.rows for one in probes if one.responded] or [0 * here.rows]
    sizes = np.sqrt(count * np.mean(np.square(changes), axis=0)) / _PROBE_STEP
    is_known = sizes > FEASIBILITY * np.abs(here.rows)
    return np.where(is_known, sizes, np.median(sizes[is_known]) if is_known.any() else 1.0)


def _round(cube: UnitCube, start: Outcome, merit: Merit, stop: Stop, stride: float) -> Steps[Outcome]:
    """The point with the least merit. The optimiser sees that in place of the objective, and no rows."""
    weighted, best, least = partial(_weighted, 1.0, merit), start, np.inf

    def evaluated(x: Floats, near: Outcome) -> Steps[Outcome]:
        nonlocal best, least
        (outcome,) = yield [Evaluate(x, (near.responses,), derivatives=True, merit=weighted)]
        if not outcome.responded or outcome.jacobian is None:
            return replace(outcome, jacobian=None)
        if (value := outcome.objective + merit.value(outcome.rows)) < least:
            best, least = outcome, value
        return replace(outcome, objective=value, violation=0.0, rows=np.empty(0))

    if (origin := (yield from evaluated(start.x, start))).jacobian is not None:
        yield from minimised(cube, origin, evaluated, stop._replace(cutoff=np.inf), stride)
    return best


def _corrected(region: Region, cube: UnitCube, here: Outcome, sizes: Floats) -> Steps[Outcome]:
    """By steps against the gradient of the squared misses, aimed just inside the inequalities."""
    inset = np.minimum(1e2 * FEASIBILITY * sizes, (region.row_upper - region.row_lower) / 2)
    misses = Merit(region.row_lower + inset, region.row_upper - inset, 0 * sizes, sizes**-2)
    x, weighted = region.held(here.x), partial(_weighted, 0.0, misses)
    for _ in range(0 if here.feasible else _MOST_CORRECTIONS):
        (here,) = yield [Evaluate(region.projected(x), (here.responses,), derivatives=True, merit=weighted)]
        if here.feasible or here.jacobian is None:
            break
        unit, slope = cube.unit_of(here.x), here.jacobian[0, cube.free] * cube.width
        slope[((unit <= 0) & (slope > 0)) | ((unit >= 1) & (slope < 0))] = 0.0
        if not slope.any():
            break
        x = cube.point(np.clip(unit - 2 * misses.value(here.rows) * slope / (slope @ slope), 0, 1))
    return here

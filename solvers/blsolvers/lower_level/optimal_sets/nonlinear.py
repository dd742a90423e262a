"""The worst tie for something of the leader's that is nonlinear in the ties."""

import math
from collections.abc import Sequence

import numpy as np
import scipy
from scipy import sparse

from blsolvers.backends.polynomial import Polynomial, total
from blsolvers.backends.scip_algebra import Algebra
from blsolvers.lower_level.global_minimum import Minimisation, search_globally
from blsolvers.lower_level.optimal_sets.leader_functions import Criterion, LeaderFunctions, Seen, Worst, z_at
from blsolvers.problem import Bounds, Budget, Floats, finite
from blsolvers.problem.arrays import in_sequence
from blsolvers.problem.tolerances import TIE

Sets = Sequence[Seen]
_Ties = Sequence[Floats]  # one in each set
_Met = Sequence[tuple[int, Floats]]  # other ties, each with the number of its set

_MOST_CORNERS = 12
_MOST_TREES = 6
_OPERATIONS = 10  # that the leader is taken to spend on each variable that can move


def climbed(functions: LeaderFunctions, here: Worst, sets: Sets, met: _Met, budget: Budget) -> Worst:
    """A locally worst tie, by simplicial decomposition."""
    criterion, z = here.criterion, here.z
    best = here._replace(is_proved=False)
    for i, point in met:
        other = _valued(functions, z, criterion, sets, [*best.points[:i], point, *best.points[i + 1 :]])
        best = other if other.value > best.value else best
    corners = [best, here]
    is_convex = not any(ties.region.integer.any() for ties, _ in sets)
    for _ in range(_MOST_CORNERS):
        gradient = criterion.sign * finite(functions.gradient(best.z, criterion.which))
        points = [ties.furthest(gradient @ effect, budget).point for ties, effect in sets]
        corners.append(found := _valued(functions, z, criterion, sets, points))
        if is_convex and (rise := float(gradient @ (found.z - best.z))) > TIE * abs(best.value):
            weights = _worst_mixture(functions, [best, *corners], rise)
            by_set = zip(*(corner.points for corner in [best, *corners]), strict=True)
            mixed = [weights @ np.array(own) for own in by_set]
            found = max(found, _valued(functions, z, criterion, sets, mixed), key=lambda one: one.value)
        if not found.value > best.value + TIE * abs(best.value):
            break
        best = found
    return best


def _valued(functions: LeaderFunctions, z: Floats, criterion: Criterion, sets: Sets, points: _Ties) -> Worst:
    """Where it is undefined, nothing could be worse."""
    there = z_at(z, sets, points)
    value = criterion.sign * functions.value(there, criterion.which)
    return Worst(criterion, math.inf if math.isnan(value) else value, points, there, False)


def _worst_mixture(functions: LeaderFunctions, corners: Sequence[Worst], unit: float) -> Floats:
    """The weights, from a start at the first corner."""
    first, places = corners[0], np.array([corner.z for corner in corners])
    (which, sign), start = first.criterion, np.eye(len(corners))[0]
    weights = scipy.optimize.minimize(
        lambda weights: (first.value - sign * functions.value(weights @ places, which)) / unit,
        start,
        jac=lambda weights: -sign * places @ finite(functions.gradient(weights @ places, which)) / unit,
        bounds=[(0, 1)] * start.size,
        constraints={"type": "eq", "fun": lambda weights: weights.sum() - 1, "jac": np.ones_like},
        method="SLSQP",
        tol=1e-12,
    ).x.clip(0, 1)
    return weights / weights.sum() if weights.sum() > 0 else start


def proved(functions: LeaderFunctions, z: Floats, known: Worst, sets: Sets, budget: Budget) -> Worst:
    """By spatial branch-and-bound over the variables that can move, if they are few enough."""
    sets = [Seen(ties.narrowed(ties.is_open, budget)[0], effect) for ties, effect in sets]
    is_open = np.concatenate([ties.is_open for ties, _ in sets])
    ends = np.cumsum([ties.point.size for ties, _ in sets])[:-1]
    for _ in range(_MOST_TREES):
        if known.value == math.inf:
            return known._replace(is_proved=True)
        point = np.concatenate(known.points)
        uncounted = Budget(deadline=budget.deadline)
        found = search_globally(_as_minimisation(functions, known, sets), point[is_open], True, uncounted)
        if math.isfinite(found.gap) or not found.points:
            return known._replace(is_proved=math.isfinite(found.gap))
        point[is_open] = found.points[0]
        outer = np.split(point, ends)
        points = [ties.nearest_tie(own) for (ties, _), own in zip(sets, outer, strict=True)]
        other = _valued(functions, z, known.criterion, sets, points)
        is_tie = all(map(np.array_equal, points, outer))
        if other.value > known.value:
            known = other
        elif is_tie:
            break
        if is_tie and not found.is_finished:
            break
    return known


def _as_minimisation(functions: LeaderFunctions, known: Worst, sets: Sets) -> Minimisation:
    regions, (which, sign) = [ties.region for ties, _ in sets], known.criterion
    lower, upper, row_lower, row_upper = in_sequence(region.bounds for region in regions)
    free, point = np.flatnonzero(lower < upper), np.concatenate(known.points)
    whole = sparse.block_diag([region.matrix for region in regions], format="csr")
    rows = np.flatnonzero(abs(whole) @ (lower < upper))
    matrix, effect = whole[rows][:, free], sparse.hstack([one.effect for one in sets], format="csr")[:, free]
    held = whole[rows] @ np.where(lower < upper, 0.0, point)
    origin = known.z - effect @ point[free]

    def written(algebra: Algebra, y: Sequence[Polynomial]) -> tuple[Polynomial, list[Polynomial]]:
        parts = zip(_times(effect, y), origin.tolist(), strict=True)
        z = [number if moving.is_constant else moving + number for moving, number in parts]
        return functions.written(algebra, z, which) * -sign, _times(matrix, y)

    return Minimisation(
        Bounds(lower[free], upper[free], row_lower[rows] - held, row_upper[rows] - held),
        np.concatenate([region.integer for region in regions])[free],
        matrix.nnz + _OPERATIONS * free.size,
        lambda y: np.array([-sign * functions.value(origin + effect @ y, which)]),
        written,
    )


def _times(matrix: sparse.csr_array, y: Sequence[Polynomial]) -> list[Polynomial]:
    spans = zip(matrix.indptr[:-1].tolist(), matrix.indptr[1:].tolist(), strict=True)
    return [total(y[matrix.indices[k]] * matrix.data[k] for k in range(*span)) for span in spans]

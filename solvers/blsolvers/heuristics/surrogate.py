"""A search among integers that fits a quadratic to the points so far, and tries its best new points.

Roads help and hinder each other mostly in pairs, which the fit learns from a few hundred designs.
"""

from itertools import islice

import numpy as np

from blsolvers.problem import Floats
from blsolvers.problem.region import Region
from blsolvers.problem.tasks import Evaluate, Outcome, Steps, rank

_FIRST_POINTS, _BATCH = 40, 16
_MOST_FITTED = 400  # the best points
_PAIRS_WEIGHT, _RIDGE = 0.3, 1e-3
_PARENTS, _SURVIVORS, _DRAWS, _GENERATIONS = 40, 200, 2000, 3  # of the search on the fit
_STEPS_EACH_WAY = 1.5  # the variables that go up in a draw, on average, and that go down
_MOST_PATIENCE = 1500


def search_by_fit(
    region: Region, best: Outcome, most_idle: float, rng: np.random.Generator
) -> Steps[Outcome]:
    """The best point. It ends after some solves without a gain, which are at most `most_idle`."""
    size = int((region.width > 0).sum())
    patience, idle = min(2.5 * size**2 + _BATCH, _MOST_PATIENCE, most_idle), 0
    known = {best.x.tobytes(): (best.x, best.rank)}
    points = region.sample(min(2 * size, _FIRST_POINTS), rng)
    while True:
        fresh = {key: x for x in points if (key := x.tobytes()) not in known and not region.violation(x)}
        for first in range(0, len(fresh), _BATCH):
            outcomes = yield [
                Evaluate(x, (best.responses,)) for x in islice(fresh.values(), first, first + _BATCH)
            ]
            known |= {one.x.tobytes(): (one.x, one.rank) for one in outcomes}
            before, best = best, min(best, *outcomes, key=rank)
            idle = idle + len(outcomes) if best is before else 0
        if idle >= patience:
            return best
        idle += not fresh and _BATCH
        promising = _by_promise(region, sorted(known.values(), key=lambda one: one[1])[:_MOST_FITTED], rng)
        points = list(
            islice((x for x in promising if x.tobytes() not in known and not region.violation(x)), _BATCH)
        )


def _by_promise(
    region: Region, ranked: list[tuple[Floats, tuple[int, float]]], rng: np.random.Generator
) -> Floats:
    """Points near the best that keep the linear rows, with those first that the fit favours."""
    points, (kind, value) = np.array([x for x, _ in ranked]), np.array([own for _, own in ranked]).T
    # Points of a worse kind than the best, such as infeasible ones, count as a little worse than all others.
    alike = (kind == kind[0]) & np.isfinite(value)
    value = np.where(
        alike,
        value,
        value[alike].max() + 0.1 * np.ptp(value[alike]) + (alike.sum() == 1) if alike.any() else 0,
    )
    middle, unit = (
        (region.lower + region.upper) / 2,
        np.maximum(region.width, 1) / 2 * np.sqrt(region.width.size),
    )
    scaled = (points - middle) / unit
    products = scaled @ scaled.T
    kernel = 1 + products + _PAIRS_WEIGHT * products**2 + _RIDGE * np.eye(len(points))
    weights = np.linalg.solve(kernel, value - value.mean())
    linear, quadratic = weights @ scaled, _PAIRS_WEIGHT * (scaled.T * weights) @ scaled

    (rows, limits), points, survivors = region.linear_rows, points[:_PARENTS], _PARENTS
    for _ in range(_GENERATIONS):
        drawn = _stepped(region, points[rng.integers(min(len(points), survivors), size=_DRAWS)], rng)
        points = np.r_[drawn[(drawn @ rows.T <= limits).all(axis=1)], points[:survivors]]
        scaled, survivors = (points - middle) / unit, _SURVIVORS
        fit = scaled @ linear + ((scaled @ quadratic) * scaled).sum(axis=1)
        points = points[np.argsort(fit, kind="stable")]
        points = points[np.sort(np.unique(points @ rng.random(points.shape[1]), return_index=True)[1])]
    return points


def _stepped(region: Region, points: Floats, rng: np.random.Generator) -> Floats:
    """A step is mostly 1, and now and then up to the whole range."""
    luck, length = (
        rng.random(points.shape),
        np.floor(np.maximum(region.width, 1) ** rng.random((len(points), 1)) ** 2),
    )
    up, down = (
        can & (own * can.sum(axis=1, keepdims=True) < min(_STEPS_EACH_WAY, 0.25 * points.shape[1]))
        for can, own in ((points < region.upper, luck), (points > region.lower, 1 - luck))
    )
    return np.clip(points + length * up - length * down, region.lower, region.upper) + 0.0

"""A search among integers that fits a quadratic to the points so far, and tries its best new points.

Choices such as roads help and hinder each other mostly in pairs, which the fit learns from a few hundred.
"""

from itertools import islice

import numpy as np

from blsolvers.problem import Evaluate, Flags, Floats, Property, Steps
from blsolvers.problem.region import Region
from blsolvers.runtime.algorithm import Algorithm
from blsolvers.runtime.state import SolveState

_Known = dict[bytes, tuple[Floats, tuple[int, float]]]  # points and their ranks


class SurrogateSearch(Algorithm):
    """Fits a quadratic to the integer choices so far, and tries the new ones that it favours."""

    name, needs = "surrogate_search", (Property.INTEGER_LEADER,)
    most_idle: float = 200  # trials without a gain
    first_points: int = 40
    batch: int = 16
    most_fitted: int = 400  # the best points
    pairs_weight: float = 0.3  # of the fit's quadratic terms
    ridge: float = 1e-3
    parents: int = 40  # of the search on the fit, as are the next three
    survivors: int = 200
    draws: int = 2000
    generations: int = 3
    steps_each_way: float = 1.5  # the variables that go up in a draw, on average, and that go down

    def steps(self, state: SolveState) -> Steps[None]:
        """Continuous variables keep the best point's values, as far as the leader's rows allow."""
        region, best, known = state.region, state.start, state.memory.setdefault(self, _Known())
        if (start := region.held(best.x)).tobytes() in known:
            return
        size = int((region.integer & (region.width > 0)).sum())
        patience, idle = min(2.5 * size**2 + self.batch, self.most_idle), 0
        drawn = region.sample(0 if known else min(2 * size, self.first_points), state.rng)
        points = [np.where(region.integer, x, start) for x in drawn]
        known[start.tobytes()] = (start, best.rank)
        while idle < patience and not state.is_closed:
            repaired = (region.repair(x, state.rng) if region.continuous.any() else x for x in points)
            new = (x for x in repaired if x.tobytes() not in known and not region.violation(x))
            fresh = {x.tobytes(): x for x in islice(new, self.batch if idle or len(known) > 1 else None)}
            outcomes = yield [Evaluate(x, (best.responses,), seed=state.new_seed()) for x in fresh.values()]
            known |= {(x := region.held(one.x)).tobytes(): (x, one.rank) for one in outcomes}
            idle, best = idle + (len(outcomes) or self.batch) if state.start is best else 0, state.start
            points = list(self._by_promise(region, known, state.rng))

    def _by_promise(self, region: Region, known: _Known, rng: np.random.Generator) -> Floats:
        """Points near the best that keep the linear rows, with those first that the fit favours."""
        ranked = sorted(known.values(), key=lambda one: one[1])[: self.most_fitted]
        points, (kind, value) = np.array([x for x, _ in ranked]), np.array([own for _, own in ranked]).T
        # Points of a worse kind than the best, as infeasible ones, count as a little worse than the rest.
        alike = (kind == kind[0]) & np.isfinite(value)
        worse = value[alike].max() + 0.1 * np.ptp(value[alike]) + (alike.sum() == 1) if alike.any() else 0
        value, middle = np.where(alike, value, worse), (region.lower + region.upper) / 2
        unit = np.maximum(region.width, 1) / 2 * np.sqrt(region.width.size)
        fitted = (points - middle) / unit
        products = fitted @ fitted.T
        kernel = 1 + products + self.pairs_weight * products**2 + self.ridge * np.eye(len(points))
        weights = np.linalg.solve(kernel, value - value.mean())
        # With few variables, the quadratic's eigenvectors are fewer than the points.
        linear, (curvatures, axes) = weights @ fitted, (weights, fitted.T)
        if region.width.size < len(points):
            curvatures, axes = np.linalg.eigh((fitted.T * weights) @ fitted)
        (rows, limits), points, parents = region.linear_rows, points[: self.parents], self.parents
        is_discrete = ~((rows != 0) @ region.continuous)  # the others may be mended
        for _ in range(self.generations):
            drawn = self._stepped(region, rng.choice(points[:parents], self.draws), rng)
            is_allowed = (drawn @ rows[is_discrete].T <= limits[is_discrete]).all(axis=1)
            points, parents = np.r_[drawn[is_allowed], points[:parents]], self.survivors
            scaled = (points - middle) / unit
            fit = scaled @ linear + self.pairs_weight * (scaled @ axes) ** 2 @ curvatures
            points = points[np.argsort(fit, kind="stable")]
            points = points[np.sort(np.unique(points @ rng.random(points.shape[1]), return_index=True)[1])]
        return points

    def _stepped(self, region: Region, points: Floats, rng: np.random.Generator) -> Floats:
        """A step is mostly 1, and now and then up to the whole range."""
        luck, most = rng.random(points.shape), min(self.steps_each_way, 0.25 * region.integer.sum())
        length = np.floor(np.maximum(region.width, 1) ** rng.random((len(points), 1)) ** 2)

        def chosen(can: Flags, chance: Floats) -> Flags:
            return can & region.integer & (chance * (can & region.integer).sum(axis=1, keepdims=True) < most)

        up, down = chosen(points < region.upper, luck), chosen(points > region.lower, 1 - luck)
        return np.clip(points + length * up - length * down, region.lower, region.upper) + 0.0

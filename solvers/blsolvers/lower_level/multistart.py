"""Starting points for a follower that may have several local optima."""

from collections.abc import Sequence

import numpy as np

from blsolvers.problem import Floats, Program

_MOST_SAMPLED_NUMBERS = 500_000


def scatter(lower: Floats, upper: Floats, centre: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Random points of a box that may be unbounded. Faces, corners and zeros are common among them."""
    shape = (count, lower.size)
    size = np.maximum(np.abs(centre), 1.0)
    around = centre + size * 10 ** rng.uniform(-1.5, 1.5, (count, 1)) * rng.standard_normal(shape)
    bounded = np.isfinite(upper - lower)
    across = np.where(bounded, lower, 0) + rng.random(shape) * np.where(bounded, upper - lower, 0)
    points = np.where(bounded & (rng.random((count, 1)) < 0.75), across, around)
    special = np.choose(rng.integers(3, size=shape), [lower, upper, np.zeros(lower.size)])
    is_special = np.isfinite(special) & (rng.random(shape) < rng.choice([0, 0, 0.4, 1], (count, 1)))
    return np.clip(np.where(is_special, special, points), lower, upper)


def promising_starts(
    program: Program, x: Floats, known: Sequence[Floats], count: int, rng: np.random.Generator
) -> list[Floats]:
    """Evaluating is far cheaper than solving, so pick starts among many points: the best, kept apart."""
    lower, upper = program.lower, program.upper
    samples = max(count + len(known) + 2, min(128 * count, _MOST_SAMPLED_NUMBERS // max(1, lower.size)))
    points = scatter(lower, upper, known[0] if known else program.initial, samples, rng)
    for i, point in enumerate([*known, program.initial, np.clip(0.0, lower, upper)]):
        points[i] = point
    objectives, violations = program.screen(x, points)
    usable = np.isfinite(objectives) & np.isfinite(violations)
    order = np.lexsort((objectives, violations, ~usable))[: max(1, usable.sum())]
    leading = points[order[: max(count, len(order) // 4)]]
    spread = np.ptp(leading, axis=0) + 1e-12
    chosen: list[Floats] = []
    distance = np.full(len(leading), np.inf)
    while len(chosen) < (2 * count + 2) // 3 and (distance > 0.2).any():
        chosen.append(leading[np.argmax(distance > 0.2)])
        distance = np.minimum(distance, np.abs((leading - chosen[-1]) / spread).max(axis=1, initial=0.0))
    # The rest are taken blindly: a narrow or curved feasible region holds none of the sampled points.
    return chosen + list(points[rng.choice(order, count - len(chosen))])

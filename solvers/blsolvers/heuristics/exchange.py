"""Changes which continuous variables are switched on: turn more on than the rows allow, descend, and prune.

That is hard thresholding pursuit. It finds tolls that help only together, which single jumps miss.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from blsolvers.problem import Evaluate, Floats, Ints, Outcome, Steps, rank
from blsolvers.problem.arrays import totals
from blsolvers.problem.region import Region
from blsolvers.problem.tolerances import FEASIBILITY
from blsolvers.runtime.lockstep import relayed

Descend = Callable[[Outcome], Steps[Outcome]]
_FEWEST_ADDED = 3
_PRUNED_AT_ONCE = 0.15  # of those that are on
_BY_CHANCE = 0.3  # the weight of a variable without a slope, against the mean


def exchanged(region: Region, here: Outcome, descend: Descend, rng: np.random.Generator) -> Steps[Outcome]:
    """A point with other switches on, which may be worse than `here`."""

    def excused(outcomes: Sequence[Outcome]) -> list[Outcome]:
        """The leader's own rows wait until the end."""
        own = ((1 + FEASIBILITY) * region.violation(one.x) for one in outcomes)
        pairs = zip(outcomes, own, strict=True)
        return [replace(one, violation=0.0) if one.violation <= most else one for one, most in pairs]

    reached = yield from relayed(_widened_and_pruned(region, here, descend, rng), told=excused)
    return here if region.violation(reached.x) > 0 else reached


def _widened_and_pruned(
    region: Region, here: Outcome, descend: Descend, rng: np.random.Generator
) -> Steps[Outcome]:
    switches = np.unique(region.switch[region.switch >= 0])
    off = switches[here.x[switches] == 0]
    if not len(off):
        return here
    chance = _promise(region, here)[off]
    chance += _BY_CHANCE * (chance.mean() or 1.0)
    count = min(max(len(switches) - len(off), _FEWEST_ADDED) * int(rng.integers(1, 4)), len(off))
    added, x = rng.choice(off, count, replace=False, p=chance / chance.sum()), here.x.copy()
    if rng.random() < 0.5 and (is_set := (x != 0) & (region.switch >= 0)).any():  # away from a kink
        is_new = np.isin(region.switch, added)
        x[is_new] = rng.choice(x[is_set], is_new.sum()) * rng.random(is_new.sum())
    x = _switched(region, x, added, 1.0)
    (here,) = yield [Evaluate(x, (here.responses,), derivatives=True)]
    while True:
        here = yield from descend(here)
        is_set = (here.x != 0) & (region.switch >= 0)
        x = _switched(region, here.x, np.setdiff1d(switches, region.switch[is_set]), 0.0)
        on = switches[x[switches] != 0]
        if not region.violation(x) or not len(on):
            if (x != here.x).any():
                (here,) = yield [Evaluate(x, (here.responses,), derivatives=True)]
            return here
        fewer = (_switched(region, x, one, 0.0) for one in on[:, None])
        without = yield [Evaluate(one, (here.responses,), cutoff=here.cutoff) for one in fewer]
        for i in sorted(range(len(on)), key=lambda i: rank(without[i]))[: 1 + int(_PRUNED_AT_ONCE * len(on))]:
            x = _switched(region, x, on[[i]], 0.0) if region.violation(x) else x
        (here,) = yield [Evaluate(x, (here.responses,), derivatives=True)]


def _promise(region: Region, here: Outcome) -> Floats:
    """Per switch, what the derivatives promise of its variables, squared."""
    if here.jacobian is None:
        return np.zeros(here.x.size)
    gain = np.maximum(here.jacobian[0] * (here.x - region.lower), here.jacobian[0] * (here.x - region.upper))
    is_switched = region.switch >= 0
    return totals(region.switch[is_switched], gain[is_switched], here.x.size) ** 2


def _switched(region: Region, x: Floats, switches: Ints, value: float) -> Floats:
    x = x.copy()
    x[switches] = value
    return region.rounded(np.clip(x, *region.around(x)[:2]))

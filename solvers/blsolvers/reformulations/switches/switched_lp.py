"""A scaled linear programme whose bounds follow the switches."""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
from scipy import sparse

from blsolvers.backends.highs_scaling import typical_sizes
from blsolvers.problem import Bounds, Flags, Floats, Ints, finite
from blsolvers.problem.arrays import power_of_two, totals
from blsolvers.problem.sharing import Shared
from blsolvers.problem.tolerances import LOOSE, PRECISION
from blsolvers.reformulations.switches.conditions import Conditional, Conditions


class Mode(IntEnum):
    """What a switch asks of a point."""

    UNFLIPPED = 0
    FLIPPED = 1
    BOTH = 2  # a restriction: the point is feasible whatever the switch does
    EITHER = 3  # a relaxation


@dataclass(frozen=True, eq=False)
class SwitchedLp(Shared):
    """Its targets are the columns and then the rows."""

    objectives: Floats  # in the problem's units
    constants: Floats
    matrix: sparse.csr_array
    lower: Floats  # of the targets, in every mode
    upper: Floats
    conditions: Conditions  # with a column for each Mode
    units: Floats  # of the targets
    switches: int
    # Of a bound. HiGHS's tolerance is absolute, and a trace of a flux may decide whether a cell grows.
    usual_level: ClassVar[float] = 2.0**10

    @classmethod
    def of(cls, written: Conditional, unflipped: Floats) -> Self:
        """`unflipped` has the switches' values."""
        objectives, matrix, lower, upper, (switch, target, least, most) = written
        order = np.abs(unflipped[switch, None] - (0, 1)).astype(int)
        least = np.maximum(np.take_along_axis(least, order, 1), lower[target, None])
        most = np.minimum(np.take_along_axis(most, order, 1), upper[target, None])
        least = np.c_[least, least.max(axis=1), least.min(axis=1)]
        most = np.c_[most, most.min(axis=1), most.max(axis=1)]

        sizes, count = _units(written, least, most) / cls.usual_level, matrix.shape[1]
        scaled = sparse.diags_array(1 / sizes[count:]) @ matrix @ sparse.diags_array(sizes[:count])
        conditions = Conditions(switch, target, least / sizes[target, None], most / sizes[target, None])
        costs, ends = objectives.toarray(), (lower / sizes, upper / sizes)
        linear = (costs[:, :-1] * sizes[:count], costs[:, -1], sparse.csr_array(scaled))
        return cls(*linear, *ends, conditions, sizes, unflipped.size)

    @cached_property
    def _by_target(self) -> tuple[Ints, Ints, Ints]:
        """The targets that have conditions, where each one's begin, and the conditions' numbers."""
        return *np.unique(self.conditions.target, return_index=True), np.arange(self.conditions.target.size)

    def ends(self, modes: Ints) -> tuple[Floats, Floats]:
        """The targets' bounds."""
        (switch, _, least, most), (targets, starts, each) = self.conditions, self._by_target
        lower, upper, mode = self.lower.copy(), self.upper.copy(), modes[switch]
        if targets.size:
            lower[targets] = np.maximum.reduceat(least[each, mode], starts)
            upper[targets] = np.minimum.reduceat(most[each, mode], starts)
        return lower, upper

    def violations(self, levels: Floats, duals: Floats | None = None) -> Floats:
        """Per switch, by how much these levels of the targets would break its conditions if it flipped.

        They count in the targets' own units, or at the price of `duals`.
        """
        switch, target, least, most = self.conditions
        levels, weights = levels[target], self.units[target] if duals is None else np.abs(duals[target])
        excess = np.maximum(least[:, Mode.FLIPPED] - levels, levels - most[:, Mode.FLIPPED])
        return totals(switch, np.where(excess > PRECISION, excess, 0.0) * weights, self.switches)

    @cached_property
    def may_relax(self) -> Flags:
        """Per switch, whether its flip can admit a point."""
        switch, _, least, most = self.conditions
        relaxes = (least[:, Mode.FLIPPED] < least[:, 0]) | (most[:, Mode.FLIPPED] > most[:, 0])
        return np.bincount(switch, relaxes, self.switches) > 0


def _units(written: Conditional, least: Floats, most: Floats) -> Floats:
    """Of the targets. A big-M is a bound in some state, so the narrowest bounds that are not 0 set them."""
    ends, count = np.array([written.lower, written.upper]), written.matrix.shape[1]
    np.maximum.at(ends[0], written.conditions.target, np.where(least == 0, -np.inf, least).max(axis=1))
    np.minimum.at(ends[1], written.conditions.target, np.where(most == 0, np.inf, most).min(axis=1))
    ends.sort(axis=0)
    bounds = Bounds(*ends[:, :count], *ends[:, count:])
    units = np.concatenate(typical_sizes(written.matrix, bounds, np.zeros(count, dtype=bool)))
    sizes = np.abs(finite(ends))
    levels = (sizes / units)[(sizes > 0) & (sizes < LOOSE)]
    return units * power_of_two(np.quantile(levels, [0.5], method="lower") if levels.size else np.ones(1))

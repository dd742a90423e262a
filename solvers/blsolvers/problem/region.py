"""Where the leader may go, as far as can be told without solving a follower."""

import itertools
import math
from functools import cached_property

import casadi as ca
import numpy as np
import scipy  # it loads `sparse.linalg` on first use

from blsolvers.problem import Flags, Floats, Ints, Problem
from blsolvers.problem.arrays import finite, rounded, totals
from blsolvers.problem.program import is_linear
from blsolvers.problem.tolerances import FEASIBILITY

MOST_ENUMERATED, MOST_COUNTED = 1000, 50_000
_SPARE_POINTS = 16_384  # that the rows may rule out only at the end
_MOST_NUMBERS = 20_000_000
_FIRST_REACH = 10.0
_DECADES = 1e3
_MOST_DENSE_ROWS = 100


class Region:
    """The box, integrality, and the leader's rows that involve no follower."""

    def __init__(self, problem: Problem, reach: float = _FIRST_REACH) -> None:
        """A missing bound is put at `reach` times the size of the value that is nearest to 0."""
        problem = problem.searched
        self._problem, self._open = problem, (np.isinf(problem.lower), np.isinf(problem.upper))
        self._centre = np.clip(0.0, problem.lower, problem.upper)
        self._unit, self.reach = np.maximum(np.abs(self._centre), 1.0), reach
        self.lower = np.where(self._open[0], np.floor(self._centre - reach * self._unit), problem.lower)
        self.upper = np.where(self._open[1], np.ceil(self._centre + reach * self._unit), problem.upper)
        self.integer, self.is_window = problem.integer, bool(np.any(self._open))
        self.width = self.upper - self.lower
        self.continuous = ~self.integer & (self.width > 0)
        # Such as a penalty from 1e-3 to 10, whose small values matter as much as its large ones.
        self._spans_decades = self.continuous & (self.lower > 0) & (self.upper >= _DECADES * self.lower)
        self.row_lower, self.row_upper = problem.leader.row_lower, problem.leader.row_upper
        self._rows, self._row_numbers = problem.own_rows, np.array(problem.own_row_numbers, int)
        self._is_discrete = np.zeros(0, dtype=bool)  # the rows that no continuous variable can mend
        if self._rows is not None:
            pattern = ca.jacobian_sparsity(self._rows.bodies, self._rows.variables).get_triplet()
            counts = totals(np.array(pattern[0], int), self.continuous[pattern[1]], self._rows.lower.size)
            self._is_discrete = counts == 0

    def reach_of(self, x: Floats) -> float:
        """The least that would hold x."""
        is_open = np.where(x < self._centre, *self._open)
        return float((np.abs(x - self._centre) / self._unit)[is_open].max(initial=0.0))

    def widened(self, reach: float, x: Floats) -> "Region":
        """A window with at least this reach, and with room around x."""
        reach = max(reach, 2 * self.reach_of(x))
        return Region(self._problem, reach) if self.is_window and reach > self.reach else self

    def is_at_edge(self, x: Floats) -> bool:
        return self.reach_of(x) > 0.9 * self.reach

    @property
    def middle(self) -> Floats:
        """Of a variable that lacks a bound, its value nearest to 0."""
        return self.rounded(
            np.where(self._open[0] | self._open[1], self._centre, (self.lower + self.upper) / 2)
        )

    def spread(self, unit: Floats) -> Floats:
        """Map the unit cube onto the box, giving each value of an integer variable an equal share."""
        x = self.lower + unit * (self.width + self.integer)
        return np.minimum(np.where(self.integer, np.floor(x), x), self.upper)

    def sample(self, count: int, rng: np.random.Generator) -> list[Floats]:
        """A Latin hypercube, moved into the region."""
        strata = rng.permuted(np.tile(np.arange(count)[:, None], self.lower.size), axis=0)
        units = (strata + rng.random(strata.shape)) / count
        return [self.repair(self.drawn(unit, rng), rng) for unit in units]

    def drawn(self, unit: Floats, rng: np.random.Generator) -> Floats:
        """As `spread`, but half of the time on a logarithmic scale for the variables that span decades."""
        x, wide = self.spread(unit), self._spans_decades
        if wide.any() and rng.random() < 0.5:
            x[wide] = self.lower[wide] * (self.upper[wide] / self.lower[wide]) ** unit[wide]
        return x

    def scale_at(self, x: Floats) -> Floats:
        """The share of each variable's range that a local step from x is measured against."""
        wide = self._spans_decades
        return np.where(wide, np.minimum(10 * x / np.where(wide, self.width, 1.0), 1.0), 1.0)

    def rounded(self, x: Floats) -> Floats:
        return rounded(x, self.integer, self.lower, self.upper)

    def held(self, x: Floats) -> Floats:
        """An outcome's x as it was asked for, without the values that were solved for."""
        return np.where(self.width > 0, x, self.lower)

    def every_point(self, most: int) -> list[Floats] | None:
        """All the points of the region, if there are no more than `most`."""
        if self.continuous.any() or (lattice := self._within_linear_rows(most + _SPARE_POINTS)) is None:
            return None
        points = list(itertools.islice((x for x in lattice if self.violation(x) == 0), most + 1))
        return points if len(points) <= most else None

    def _within_linear_rows(self, most: int) -> Floats | None:
        """The whole points in order, by one variable after another. None once there are too many."""
        matrix, limits = self.linear_rows
        least = np.minimum(matrix * self.lower, matrix * self.upper)
        slack, steps = (limits - least.sum(axis=1))[None, :], []
        most = min(most, _MOST_NUMBERS // (1 + sum(matrix.shape)))
        for j, width in enumerate(self.width.tolist()):
            if len(slack) * (width + 1) > 2 * most:
                return None
            values = self.lower[j] + np.arange(width + 1)
            slack = slack[:, None] - (values[:, None] * matrix[:, j] - least[:, j])
            parent, chosen = np.nonzero((slack >= 0).all(axis=2))
            slack = slack[parent, chosen]
            steps.append((parent, values[chosen]))
        points, place = np.zeros((len(slack), self.lower.size)), np.arange(len(slack))
        for j, (parent, values) in reversed(list(enumerate(steps))):
            points[:, j], place = values[place], parent[place]
        return points

    def violation(self, x: Floats, rows: Flags | slice = slice(None)) -> float:
        total = float(np.abs(self._excess(x)[rows]).sum()) if self._rows else 0.0
        return math.inf if math.isnan(total) else total

    @cached_property
    def _is_linear(self) -> Flags:
        if (rows := self._rows) is None or is_linear(rows.bodies, rows.variables):
            return np.ones(len(self._row_numbers), bool)
        return np.array([is_linear(body, rows.variables) for body in ca.vertsplit(rows.bodies)])

    @cached_property
    def has_only_linear_rows(self) -> bool:
        return bool(self._is_linear.all())

    @cached_property
    def linear_rows(self) -> tuple[Floats, Floats]:
        """The linear rows, as `matrix @ x <= limits`. Every point that keeps them does so too."""
        if self._rows is None:
            return np.empty((0, self.lower.size)), np.empty(0)
        origin = np.zeros(self.lower.size)
        misses, jacobian = self._rows.misses(origin), self._rows.jacobian(origin).toarray()[self._is_linear]
        matrix = np.r_[jacobian, -jacobian]
        limits = np.r_[misses.most[self._is_linear], -misses.least[self._is_linear]]
        limits += FEASIBILITY * (abs(matrix) @ finite(np.maximum(abs(self.lower), abs(self.upper))))
        return matrix[np.isfinite(limits)], limits[np.isfinite(limits)]

    def around(self, x: Floats) -> tuple[Floats, Floats, Flags]:
        """The bounds that linear rows give with the integers held, and the leader's other rows."""
        lower, upper, is_left = self.lower.copy(), self.upper.copy(), np.ones(self.row_lower.size, bool)
        if self._rows is None or not self.integer.any():
            return lower, upper, is_left
        held = np.where(self.continuous, 0.0, x)
        misses, jacobian = self._rows.misses(held), self._rows.jacobian(held).toarray() * self.continuous
        is_bound = self._is_linear & (np.count_nonzero(jacobian, axis=1) == 1)
        row, j = np.nonzero(jacobian * is_bound[:, None])
        ends = np.sort([misses.least[row] / jacobian[row, j], misses.most[row] / jacobian[row, j]], axis=0)
        np.fmax.at(lower, j, ends[0])
        np.fmin.at(upper, j, ends[1])
        is_left[self._row_numbers[is_bound | self._is_discrete]] = False
        return lower, np.maximum(upper, lower), is_left

    @cached_property
    def switch(self) -> Ints:
        """Per variable, the binary one at whose 0 a linear row holds it at 0; or -1."""
        switch, (matrix, _) = np.full(self.lower.size, -1), self.linear_rows
        is_binary = self.integer & (self.lower == 0) & (self.upper == 1)
        uses = matrix != 0
        is_pair = (uses.sum(axis=1) == 2) & (uses @ is_binary) & (uses @ self.continuous)
        for row in uses[is_pair]:
            switch[row & self.continuous] = np.flatnonzero(row & is_binary)
        lower, upper, _ = self.around(np.clip(0.0, self.lower, self.upper))
        return np.where((lower == 0) & (upper == 0), switch, -1)

    def moved(self, x: Floats, j: int, value: float, rng: np.random.Generator) -> Floats:
        """x with this value of one variable, switched on, and the others changed as the rows call for."""
        x, is_held = x.copy(), np.arange(x.size) == j
        x[j] = value
        if self.switch[j] >= 0:
            x[self.switch[j]], is_held[self.switch[j]] = 1.0, True
        return self.repair(x, rng, is_held)

    def repair(self, x: Floats, rng: np.random.Generator, is_held: Flags | bool = False) -> Floats:
        """A nearby point that breaks the rows less, and usually not at all."""
        x = self.rounded(x)
        if self.violation(x, self._is_discrete) > 0 and self.integer.any():
            x = self._step_integers(x, rng, self.integer & ~np.array(is_held))
        if self.violation(x) > 0 and self.continuous.any() and self.integer.any():
            x = self.rounded(np.clip(x, *self.around(x)[:2]))
        return self.projected(x)

    def projected(self, x: Floats) -> Floats:
        """As `repair`, by the continuous variables alone."""
        return self._project(x) if self.violation(x) > 0 and self.continuous.any() else x

    def _excess(self, x: Floats) -> Floats:
        assert self._rows is not None
        misses = self._rows.misses(x)
        return np.where(misses.broken, -np.clip(0.0, misses.least, misses.most), 0.0)

    def _step_integers(self, x: Floats, rng: np.random.Generator, may_move: Flags) -> Floats:
        violation = self.violation(x, self._is_discrete)
        for fraction in (0.25, 0.25, 0.06, 0.06, 0.01, 0.0, 0.0):
            for i in rng.permutation(np.flatnonzero(may_move)).tolist():
                for direction in (-1, 1):
                    moved = x.copy()
                    step = direction * max(1, round(fraction * self.width[i]))
                    moved[i] = min(max(x[i] + step, self.lower[i]), self.upper[i])
                    if moved[i] == x[i] or not self._may_mend[int(direction > 0), i]:
                        continue
                    if (less := self.violation(moved, self._is_discrete)) < violation:
                        x, violation = moved, less
                        break
                if violation == 0:
                    return x
        return x

    @cached_property
    def _may_mend(self) -> Flags:
        """Whether a step down, or up, in each variable can do any row good."""
        if not self.has_only_linear_rows:
            return np.ones((2, self.lower.size), bool)
        matrix = self.linear_rows[0]
        matrix = matrix[~((matrix != 0) @ self.continuous)]
        return np.array([(matrix > 0).any(axis=0), (matrix < 0).any(axis=0)])

    def _project(self, x: Floats) -> Floats:
        """Gauss-Newton on the broken rows, holding variables that a bound stops."""
        assert self._rows is not None
        best, watched = x, np.zeros_like(self._is_discrete)
        for _ in range(12):
            excess, jacobian = self._excess(x), self._rows.jacobian(x)
            watched |= excess != 0
            if not excess.any() or not np.isfinite(excess).all() or not np.isfinite(jacobian.data).all():
                break
            pull = excess @ jacobian
            stopped = ((x <= self.lower) & (pull > 0)) | ((x >= self.upper) & (pull < 0))
            freedom = self.width * (self.continuous & ~stopped)
            step = _least_step(jacobian[watched] * freedom, -excess[watched])
            x = np.clip(x + freedom * step, self.lower, self.upper)
            best = min(best, x, key=self.violation)
        return best


def _least_step(matrix: scipy.sparse.sparray, change: Floats) -> Floats:
    if change.size <= _MOST_DENSE_ROWS:
        return np.linalg.lstsq(matrix.toarray(), change)[0]
    return scipy.sparse.linalg.lsqr(matrix.tocsr(), change, atol=1e-14, btol=1e-14)[0]

"""Looking for a counterexample: a better response than the witness's.

The solvers only propose candidates. Whether one is feasible and better is decided on the user's expressions.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from blmodels.certify.bounds import LinearBound, as_minimisation, linear_bound
from blmodels.certify.multipliers import Multipliers, stationary_near
from blmodels.certify.problem import FollowerProblem
from blsolvers.lower_level.best_responses import solve_once
from blsolvers.lower_level.global_minimum import search_globally
from blsolvers.lower_level.multistart import promising_starts, scatter
from blsolvers.lower_level.restoration import nearby_point
from blsolvers.problem import Budget, Flags, Floats, Follower, Ints, OutOfTime, Response, Termination, finite
from blsolvers.problem.rows import Box, box_around

Deferred = Callable[[], Follower]  # the numeric follower, built only when needed
_SAME = 30  # tolerances: a solver is less precise than the check
_REPAIR = 1e-5  # how far a proposal may be moved to make it feasible, relative to its size


class Counterexample(NamedTuple):
    point: Floats
    gain: float
    is_slight: bool  # so little that imprecise values of the leader's might explain it
    duals: Floats  # of its rows, in the minimised sense; 0 unless it is slight


class Candidates:
    """Feasible answers to the leader's values in `values`, which has all variables in play."""

    def __init__(self, problem: FollowerProblem, values: Floats) -> None:
        self._problem, self._values, self._point = problem, values, values[problem.places]
        self.points: list[Floats] = []
        self.solutions: list[Floats] = []  # those at which a solver ended
        self.runs = 0
        self.is_cut_short = self.is_unbounded = False
        self.linear: LinearBound | None = None
        self.proved_gap = math.inf  # by SCIP

    def gather(self, engine: Deferred, imbalance: Floats | None, budget: Budget) -> None:
        """`imbalance` is the Lagrangian's gradient at a point where the optimality conditions fail."""
        if imbalance is not None:
            self._step_downhill(imbalance)
        self.is_cut_short = True
        with suppress(OutOfTime):
            budget.seconds_left()
            if self._problem.is_linear:
                self.linear = linear_bound(self._problem, self._point, budget)
                self.runs, self.is_unbounded = 1, self.linear.status is Termination.UNBOUNDED
                self._consider(self.linear.best, is_solution=self.linear.status is Termination.SOLVED)
            else:
                self._solve_afresh(engine(), imbalance is not None, budget)
            self.is_cut_short = False

    def search_everywhere(self, point: Floats, engine: Deferred, budget: Budget) -> None:
        problem = self._problem
        with suppress(OutOfTime):
            minimisation = as_minimisation(problem, point)._replace(unmet_rows=self._unmet_rows)
            found = search_globally(minimisation, point[: problem.own], True, budget)
            for y in found.points:
                self._consider(y, is_solution=True)
                if problem.excess(point, problem.with_own(y, point)) > 0:
                    self._solve(engine(), y, budget)
            # SCIP's points are weighed as they are, but its bound need not rule out noise.
            roundings = (problem.gain(point, problem.with_own(y, point)).rounding for y in found.points[:1])
            is_noise = found.most_gain <= max([found.slight_gain, *roundings])
            self.proved_gap = min(found.gap, found.most_gain) if is_noise else found.gap

    def counterexample(self, point: Floats, multipliers: Multipliers | None) -> Counterexample | None:
        """The best candidate that gains more on `point` than rounding explains."""
        problem = self._problem
        better = [candidate for candidate in self.points if problem.excess(point, candidate) > 0]
        for candidate in sorted(better, key=lambda candidate: -problem.excess(point, candidate)):
            if (gain := problem.gain(point, candidate)).amount <= gain.rounding:
                continue
            # A row holds only to its rounding error, and its multiplier says what that is worth.
            loose = finite(problem.rows.misses(point).rounding + problem.rows.misses(candidate).rounding)
            duals = np.zeros(loose.size)
            margin = gain.rounding + (0.0 if multipliers is None else np.abs(multipliers.row_duals) @ loose)
            is_slight = gain.amount <= math.sqrt(problem.point.tolerance) * gain.terms
            if gain.amount > margin and is_slight:
                values = self._values.copy()
                values[problem.places] = candidate
                box = self._box_around(values, np.arange(values.size))
                if (own := stationary_near(problem, values, box, None)) is not None:
                    duals = problem.level.sign * own.row_duals
            if gain.amount > margin + np.abs(duals) @ loose:
                return Counterexample(candidate, gain.amount, is_slight, duals)
        return None

    def reproduce(self, point: Floats) -> bool:
        """Whether some solver ended at `point`."""
        radius = _SAME * self._problem.point.radius[self._problem.places]
        return any((np.abs(solution - point) <= radius).all() for solution in self.solutions)

    def match(self, point: Floats) -> bool:
        """Whether some solver ended at an answer that is as good, and no better."""
        gains = (self._problem.gain(point, solution) for solution in self.solutions)
        return self.reproduce(point) or any(abs(gain.amount) <= gain.rounding for gain in gains)

    def _box_around(self, values: Floats, places: Ints) -> Box:
        """Only the follower's own variables may move."""
        problem, point = self._problem, self._problem.point
        radius = np.where(point.integer[places], 0.0, _REPAIR * point.sizes(values, places))
        box = box_around(values, radius, point.lower[places], point.upper[places])
        return box.holding(np.isin(places, problem.places[problem.own :]), values)

    def _repaired(self, candidate: Floats) -> tuple[Floats, bool]:
        """A point next to it, and whether the rows hold there."""
        return nearby_point(self._problem.rows, candidate, self._box_around(candidate, self._problem.places))

    def _unmet_rows(self, y: Floats) -> Flags:
        candidate = self._problem.with_own(y, self._point)
        _, holds = self._repaired(candidate)
        return self._problem.rows.misses(candidate).broken & (not holds)

    def _consider(self, y: Floats, *, is_solution: bool = False) -> None:
        problem, y = self._problem, y[: self._problem.own]
        candidate = problem.with_own(np.where(problem.integer, np.round(y), y), self._point)
        is_finite = np.isfinite(candidate).all()
        if not (is_finite and (is_solution or problem.excess(self._point, candidate) > 0)):
            return
        if any(np.array_equal(candidate, known) for known in self.solutions):
            return
        candidate, holds = self._repaired(candidate)
        if holds and math.isfinite(problem.excess(self._point, candidate)):
            self.points.append(candidate)
            self.solutions += [candidate] * is_solution

    def _step_downhill(self, imbalance: Floats) -> None:
        """Steps that need no solver, so that a mistake in the translation cannot hide a better response."""
        problem = self._problem
        own = problem.places[: problem.own]
        y, size = self._values[own], problem.point.sizes(self._values[own], own)
        direction = -finite(imbalance[: problem.own]) * size
        if direction.any():
            direction *= size / np.abs(direction).max()
            for length in 10.0 ** np.arange(0, -6, -1):
                self._consider(np.clip(y + length * direction, problem.lower, problem.upper))

    def _solve_afresh(self, follower: Follower, is_in_doubt: bool, budget: Budget) -> None:
        problem, rng, program = self._problem, np.random.default_rng(2007), follower.program
        here = self._extended(follower, self._point[: problem.own])
        if not self._solve(follower, None, budget).solved or is_in_doubt:
            self._solve(follower, here, budget)
        if problem.is_convex or problem.integer.any():
            return
        lower, upper = (program or problem).lower, (program or problem).upper
        # Starts beside the point leave a saddle or a maximum.
        nudges = 0.02 * np.maximum(np.abs(here), 0.1) * rng.standard_normal((2, here.size))
        starts = list(np.clip(here + np.r_[nudges, -nudges], lower, upper))
        if program is None:
            starts += list(scatter(lower, upper, here, 6, rng))
        else:
            starts += promising_starts(program, self._x, [here], min(12 + 4 * here.size, 40), rng)
        for start in starts:
            self._consider(start)
            self._solve(follower, start, budget)

    @property
    def _x(self) -> Floats:
        return self._values[self._problem.point.given]

    @staticmethod
    def _extended(follower: Follower, y: Floats) -> Floats:
        return y if follower.program is None else np.r_[y, follower.program.initial[y.size :]]

    def _solve(self, follower: Follower, start: Floats | None, budget: Budget) -> Response:
        warm = None if start is None else Response(Termination.SOLVED, self._extended(follower, start))
        response = solve_once(follower, self._x, warm, budget)
        self.runs += 1
        self.is_unbounded |= response.status is Termination.UNBOUNDED
        self._consider(response.y, is_solution=response.solved)
        return response

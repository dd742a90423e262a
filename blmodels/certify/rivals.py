"""Looking for a counterexample: a better answer than the witness's.

The solvers only propose rivals. Whether one is feasible and better is decided on the user's expressions.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from blmodels.certify.bounds import AtLeadersValues, LinearBound, linear_bound
from blmodels.certify.multipliers import Multipliers, stationary_near
from blmodels.certify.problem import FollowerProblem
from blsolvers.arrays import Floats, Ints, finite
from blsolvers.engines.protocol import Answer, Reply
from blsolvers.global_minimum import search_globally
from blsolvers.meter import Meter, OutOfTime
from blsolvers.nearby import Box, box_around, nearby_point
from blsolvers.problem import Follower
from blsolvers.response import solve_once
from blsolvers.starts import promising_starts, scatter

Engine = Callable[[], Follower]  # the numeric follower, built only when needed
_SAME = 30  # tolerances: a solver is less precise than the check
_REPAIR = 1e-5  # how far a proposal may be moved to make it feasible, relative to its size


class Counterexample(NamedTuple):
    point: Floats
    gain: float
    is_slight: bool  # so little that imprecise values of the leader's might explain it
    duals: Floats  # of its rows, in the minimised sense; 0 unless it is slight


class Rivals:
    """Feasible answers to the leader's values in `values`, which has all variables in play."""

    def __init__(self, problem: FollowerProblem, values: Floats) -> None:
        self._problem, self._values, self._point = problem, values, values[problem.places]
        self.points: list[Floats] = []
        self.solutions: list[Floats] = []  # those at which a solver ended
        self.runs = 0
        self.is_cut_short = self.is_unbounded = False
        self.linear: LinearBound | None = None
        self.proved_gap = math.inf  # by SCIP

    def gather(self, engine: Engine, imbalance: Floats | None, meter: Meter) -> None:
        """`imbalance` is the Lagrangian's gradient at a point where the optimality conditions fail."""
        if imbalance is not None:
            self._step_downhill(imbalance)
        self.is_cut_short = True
        with suppress(OutOfTime):
            meter.seconds_left()
            if self._problem.is_linear:
                self.linear = linear_bound(self._problem, self._point, meter)
                self.runs, self.is_unbounded = 1, self.linear.reply is Reply.UNBOUNDED
                self._consider(self.linear.best, is_solution=self.linear.reply is Reply.SOLVED)
            else:
                self._solve_afresh(engine(), imbalance is not None, meter)
            self.is_cut_short = False

    def search_everywhere(self, point: Floats, engine: Engine, meter: Meter) -> None:
        problem = self._problem
        with suppress(OutOfTime):
            found = search_globally(AtLeadersValues(problem, point), point[: problem.own], True, meter)
            for y in found.points:
                self._consider(y, is_solution=True)
                if problem.excess(point, problem.with_own(y, point)) > 0:
                    self._solve(engine(), y, meter)
            self.proved_gap = found.gap

    def counterexample(self, point: Floats, multipliers: Multipliers | None) -> Counterexample | None:
        """The best rival that gains more on `point` than rounding explains."""
        problem = self._problem
        better = [rival for rival in self.points if problem.excess(point, rival) > 0]
        for rival in sorted(better, key=lambda rival: -problem.excess(point, rival)):
            if (gain := problem.gain(point, rival)).amount <= gain.rounding:
                continue
            # A row holds only to its rounding error, and its multiplier says what that is worth.
            loose = finite(problem.rows.misses(point).rounding + problem.rows.misses(rival).rounding)
            duals = np.zeros(loose.size)
            margin = gain.rounding + (0.0 if multipliers is None else np.abs(multipliers.row_duals) @ loose)
            is_slight = gain.amount <= math.sqrt(problem.point.tolerance) * gain.terms
            if gain.amount > margin and is_slight:
                values = self._values.copy()
                values[problem.places] = rival
                box = self._box_around(values, np.arange(values.size))
                if (own := stationary_near(problem, values, box, None)) is not None:
                    duals = problem.level.sign * own.row_duals
            if gain.amount > margin + np.abs(duals) @ loose:
                return Counterexample(rival, gain.amount, is_slight, duals)
        return None

    def reproduce(self, point: Floats) -> bool:
        """Whether some solver ended at `point`."""
        leeway = _SAME * self._problem.point.leeway[self._problem.places]
        return any((np.abs(solution - point) <= leeway).all() for solution in self.solutions)

    def match(self, point: Floats) -> bool:
        """Whether some solver ended at an answer that is as good, and no better."""
        gains = (self._problem.gain(point, solution) for solution in self.solutions)
        return self.reproduce(point) or any(abs(gain.amount) <= gain.rounding for gain in gains)

    def _box_around(self, values: Floats, places: Ints) -> Box:
        """Only the follower's own variables may move."""
        problem, point = self._problem, self._problem.point
        leeway = np.where(point.integer[places], 0.0, _REPAIR * point.sizes(values, places))
        box = box_around(values, leeway, point.lower[places], point.upper[places])
        return box.holding(np.isin(places, problem.places[problem.own :]), values)

    def _consider(self, y: Floats, *, is_solution: bool = False) -> None:
        problem = self._problem
        rival = problem.with_own(y, self._point)
        rival[: problem.own] = np.where(problem.integer, np.round(rival[: problem.own]), rival[: problem.own])
        if not np.isfinite(rival).all() or not (is_solution or problem.excess(self._point, rival) > 0):
            return
        if any(np.array_equal(rival, known) for known in self.solutions):
            return
        rival, holds = nearby_point(problem.rows, rival, self._box_around(rival, problem.places))
        if holds and math.isfinite(problem.excess(self._point, rival)):
            self.points.append(rival)
            self.solutions += [rival] * is_solution

    def _step_downhill(self, imbalance: Floats) -> None:
        """Steps that need no solver, so that a mistake in the translation cannot hide a better answer."""
        problem = self._problem
        own = problem.places[: problem.own]
        y, size = self._values[own], problem.point.sizes(self._values[own], own)
        direction = -finite(imbalance[: problem.own]) * size
        if direction.any():
            direction *= size / np.abs(direction).max()
            for length in 10.0 ** np.arange(0, -6, -1):
                self._consider(
                    np.clip(y + length * direction, problem.point.lower[own], problem.point.upper[own])
                )

    def _solve_afresh(self, follower: Follower, is_in_doubt: bool, meter: Meter) -> None:
        problem, rng, program = self._problem, np.random.default_rng(2007), follower.program
        here = self._extended(follower, self._point[: problem.own])
        if not self._solve(follower, None, meter).solved or is_in_doubt:
            self._solve(follower, here, meter)
        if problem.is_convex or problem.integer.any():
            return
        lower, upper = (
            AtLeadersValues(problem, self._point).bounds[:2]
            if program is None
            else (program.lower, program.upper)
        )
        # Starts beside the point leave a saddle or a maximum.
        nudges = 0.02 * np.maximum(np.abs(here), 0.1) * rng.standard_normal((2, here.size))
        starts = list(np.clip(here + np.r_[nudges, -nudges], lower, upper))
        if program is None:
            starts += list(scatter(lower, upper, here, 6, rng))
        else:
            starts += promising_starts(program, self._x, [here], min(12 + 4 * here.size, 40), rng)
        for start in starts:
            self._consider(start)
            self._solve(follower, start, meter)

    @property
    def _x(self) -> Floats:
        return self._values[: self._problem.point.leaders]

    @staticmethod
    def _extended(follower: Follower, y: Floats) -> Floats:
        return y if follower.program is None else np.r_[y, follower.program.initial[y.size :]]

    def _solve(self, follower: Follower, start: Floats | None, meter: Meter) -> Answer:
        warm = None if start is None else Answer(Reply.SOLVED, self._extended(follower, start))
        answer = solve_once(follower, self._x, warm, meter)
        self.runs += 1
        self.is_unbounded |= answer.reply is Reply.UNBOUNDED
        self._consider(answer.y, is_solution=answer.solved)
        return answer

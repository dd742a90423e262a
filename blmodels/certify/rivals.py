"""Looking for a better answer than the one being checked.

The solvers only propose rivals. Whether one is feasible and better is decided on the user's expressions.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from blmodels.certify.point import LevelAtPoint, finite
from blsolvers.arrays import Floats
from blsolvers.engines.protocol import Answer, Reply
from blsolvers.meter import Meter, OutOfTime
from blsolvers.problem import Follower
from blsolvers.response import solve_once
from blsolvers.starts import promising_starts, scatter


@dataclass
class Rivalry:
    runs: int = 0
    cut_short: bool = False
    unbounded: bool = False
    matched: bool = False  # some run ended at an answer as good as the point, and no better
    reproduced: bool = False  # and that answer is the point itself
    gap: float = 0.0
    better: Floats | None = None


class Rivals:
    def __init__(self, at: LevelAtPoint) -> None:
        self._at = at
        self._value = float(at.objective.values(at.point)[0])
        self._gradient = at.gradient(at.point)
        self.found = Rivalry()

    def consider(self, values: Floats, *, is_solution: bool = False) -> None:
        at, found = self._at, self.found
        proposed = at.with_own(values[: at.own])
        if not (is_solution or self._gain(proposed) > 0) or (point := at.made_feasible(proposed)) is None:
            return
        if not np.isfinite(gain := self._gain(point)):
            return
        allowance = self.allowance(point)
        is_near = bool(np.all(np.abs(point - at.point) <= 30 * at.leeway))
        if is_solution and (abs(gain) <= allowance or (is_near and gain < 0)):
            found.matched = True
            found.reproduced |= is_near
        if gain > allowance and (found.better is None or gain > found.gap):
            found.better, found.gap = point[: at.own], gain
        elif found.better is None:
            found.gap = max(found.gap, gain)

    def _gain(self, point: Floats) -> float:
        return self._value - float(self._at.objective.values(point)[0])

    def allowance(self, rival: Floats) -> float:
        """The gain that rounding, or a move of the point within the tolerance, could explain."""
        at, own = self._at, self._at.own
        move = np.minimum(at.leeway, np.abs(rival - at.point))[:own]
        there = at.gradient(rival)
        slope = np.where(np.isfinite(self._gradient), np.abs(self._gradient), finite(np.abs(there)))[:own]
        from_leader = finite(np.abs(self._gradient - there))[own:] @ at.leeway[own:]
        rounding = sum(at.objective.rounding(point) for point in (at.point, rival))
        return float(2 * slope @ move + from_leader + rounding)

    def step_downhill(self, imbalance: Floats) -> None:
        """Steps that need no solver, so that a mistake in the translation cannot hide a better answer."""
        at = self._at
        size = at.size[: at.own]
        direction = -finite(imbalance) * size
        if direction.any():
            direction *= size / np.abs(direction).max()
            for length in 10.0 ** np.arange(0, -6, -1):
                self.consider(at.within_bounds(at.with_own(at.point[: at.own] + length * direction)))

    def re_solve(self, follower: Follower, x: Floats, *, everywhere: bool, meter: Meter) -> None:
        at, rng, program = self._at, np.random.default_rng(2007), follower.program
        here = np.r_[at.point[: at.own], np.ones(follower.size - at.own)]
        first = len(at.level.rows)
        lower, upper = (
            (at.lower[first:], at.upper[first:]) if program is None else (program.lower, program.upper)
        )
        starts: list[Floats | None] = [None]
        if everywhere:
            # Starts beside the point leave a saddle or a maximum.
            nudges = 0.02 * np.maximum(np.abs(here), 0.1) * rng.standard_normal((2, here.size))
            starts += list(np.clip(here + np.r_[nudges, -nudges], lower, upper))
            if program is None:
                starts += list(scatter(lower, upper, here, 6, rng))
            else:
                starts += promising_starts(program, x, [here], min(12 + 4 * here.size, 40), rng)
        self.found.cut_short = True
        with suppress(OutOfTime):
            for start in starts:
                answer = self._solve(follower, x, start, meter)
                if not (answer.solved or everywhere or self.found.runs > 1):
                    starts.append(here)
            self.found.cut_short = False

    def _solve(self, follower: Follower, x: Floats, start: Floats | None, meter: Meter) -> Answer:
        if start is not None:
            self.consider(start)
        answer = solve_once(follower, x, None if start is None else Answer(Reply.SOLVED, start), meter)
        self.found.runs += 1
        self.found.unbounded |= answer.reply is Reply.UNBOUNDED
        self.consider(answer.y, is_solution=answer.solved)
        return answer

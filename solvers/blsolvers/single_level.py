"""The leader's problem with each follower replaced by its optimality conditions.

Its solutions are only proposals: complementarity is a penalty, and a stationary follower need not be optimal.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import casadi as ca
import numpy as np

from blsolvers.arrays import Floats, finite
from blsolvers.embedding import Embedding, Rival, Scales, pick, usable_scales
from blsolvers.engines.protocol import Reply
from blsolvers.meter import Meter
from blsolvers.nlp import Bounds, Ipopt
from blsolvers.problem import Problem, SmoothLeader
from blsolvers.program import units
from blsolvers.tasks import Answers

_OPTIONS = {"tol": 1e-11, "max_iter": 120, "acceptable_tol": 1e-8, "acceptable_iter": 8, "mu_init": 1e-2}


@dataclass(frozen=True, eq=False)
class Point:
    x: Floats
    answers: Answers


@dataclass(frozen=True, eq=False)
class Setting:
    """Which of the problem's variants to solve."""

    lower: Floats
    upper: Floats
    leader_scales: Floats  # of its objective, and then of its rows
    follower_scales: dict[int, Scales]
    penalty: float = 0.0  # on the products of duals and slacks
    follower_weight: float = 0.0  # above 0, the followers' objectives stand in for their conditions
    fix_branch: bool = False  # hold the smaller of each dual and its slack at 0
    rivals: Sequence[Rival] = ()


class SingleLevel:
    """Followers without a Program, such as equilibria, are held at the answers that they start with."""

    def __init__(self, problem: Problem, leader: SmoothLeader) -> None:
        self._problem, self._leader = problem, leader
        self._x, self._x_units = ca.SX.sym("x", problem.lower.size), units(problem.lower, problem.upper)

    @cached_property
    def _parts(self) -> dict[int, Embedding]:
        followers = enumerate(self._problem.followers)
        return {i: Embedding(one.program, self._x) for i, one in followers if one.program is not None}

    @cached_property
    def _spare(self) -> Floats:
        """Variables pulled to 0. A fixed x can leave more equations than variables, which Ipopt refuses."""
        programs = [one.program for one in self._problem.followers if one.program is not None]
        rows = [
            (self._leader.row_lower, self._leader.row_upper),
            *((p.row_lower, p.row_upper) for p in programs),
        ]
        return np.zeros(1 + sum(np.count_nonzero(lower == upper) for lower, upper in rows))

    @cached_property
    def _ipopt(self) -> Ipopt:
        shown, held = [], []
        for i, follower in enumerate(self._problem.followers):
            if part := self._parts.get(i):
                shown += [part.y, pick(part.duals, np.arange(follower.shown_duals))]
            else:
                held.append(ca.SX.sym("held", follower.size))
                shown.append(held[-1])
        leader = ca.vertcat(*self._leader.function(self._x, ca.vertcat(*shown)))
        scales, weights = ca.SX.sym("scales", leader.numel()), ca.SX.sym("weights", 2)
        objective, *rows = ca.vertsplit(leader / scales)
        parts, spare = self._parts.values(), ca.SX.sym("spare", self._spare.size)
        terms = ca.vertcat(sum(part.complementarity for part in parts), sum(part.objective for part in parts))
        nlp = {
            "x": ca.vertcat(self._x, *(part.variables for part in parts), spare),
            "p": ca.vertcat(scales, weights, *(part.parameters for part in parts), *held),
            "f": objective + ca.dot(weights, terms) + ca.sumsqr(spare),
            "g": ca.vertcat(*rows, *(part.rows for part in parts)),
        }
        return Ipopt(
            nlp, np.concatenate([self._x_units, *(part.units for part in parts), self._spare + 1]), **_OPTIONS
        )

    def setting(self, start: Point, lower: Floats, upper: Floats) -> Setting:
        """Scales that bring all gradients near 1 at `start`."""
        problem, x = self._problem, start.x
        scales = {i: part.scales(x, self._x_units, start.answers[i].y) for i, part in self._parts.items()}
        answers, z_units = list(start.answers), []
        for i, follower in enumerate(problem.followers):
            if follower.program is None:
                z_units.append(np.zeros(follower.size))
                continue
            if answers[i].duals.size < follower.shown_duals:
                answers[i] = replace(answers[i], duals=np.zeros(follower.shown_duals))
            z_units += [follower.program.units, scales[i].objective / scales[i].rows[: follower.shown_duals]]
        z, moves = problem.shown(answers), (self._x_units * (lower < upper), np.concatenate(z_units))
        steepest = np.zeros(1 + self._leader.row_lower.size)
        for shift in (0.0, 0.01):  # the gradient alone is 0 at an optimum
            jacobians = self._leader.jacobians(x + shift * moves[0], z + shift * moves[1])
            slopes = np.abs(np.hstack(jacobians) * np.concatenate(moves))
            steepest = np.maximum(steepest, finite(slopes).max(axis=1))
        return Setting(lower, upper, usable_scales(steepest), scales)

    def solve(self, start: Point, setting: Setting, meter: Meter) -> tuple[bool, Point]:
        """Whether Ipopt converged, and where it stopped."""
        meter.seconds_left()  # building the solver cannot be interrupted
        limits = (end / setting.leader_scales[1:] for end in (self._leader.row_lower, self._leader.row_upper))
        values, bounds = [start.x], [Bounds(setting.lower, setting.upper, *limits)]
        parameters = [np.r_[setting.leader_scales, setting.penalty, setting.follower_weight]]
        form = {"stationary": setting.follower_weight == 0, "fix_branch": setting.fix_branch}
        for i, part in self._parts.items():
            answer, scales = start.answers[i], setting.follower_scales[i]
            rivals = [rival for rival in setting.rivals if rival.follower == i]
            part_values, part_bounds = part.start_and_bounds(start.x, answer, scales, rivals, **form)
            values.append(part_values)
            bounds.append(part_bounds)
            parameters.append(part.parameter_values(scales, answer, rivals))
        parameters += [answer.y for i, answer in enumerate(start.answers) if i not in self._parts]
        bounds.append(Bounds(self._spare - np.inf, self._spare + np.inf, np.empty(0), np.empty(0)))
        found = self._ipopt.solve(
            np.concatenate([*values, self._spare]),
            np.concatenate(parameters),
            Bounds(*map(np.concatenate, zip(*bounds, strict=True))),
            meter,
        )
        x, *pieces, _ = np.split(found.point, np.cumsum([part.size for part in values]))
        answers = list(start.answers)
        for (i, part), piece in zip(self._parts.items(), pieces, strict=True):
            answers[i] = part.answer(x, piece, setting.follower_scales[i])
        return found.reply is Reply.SOLVED, Point(x, tuple(answers))

    def mismatch(self, point: Point, setting: Setting) -> float:
        """The largest of the smaller of each dual and its slack; 0 where complementarity holds."""
        pairs = (
            part.duals_and_slacks(point.x, point.answers[i], setting.follower_scales[i])[1:]
            for i, part in self._parts.items()
        )
        return max(float(np.minimum(*pair).max(initial=0.0)) for pair in pairs)

"""The leader's problem with each follower replaced by its optimality conditions.

Its solutions are only proposals: complementarity is a penalty, and a stationary follower need not be optimal.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import casadi as ca
import numpy as np

from blsolvers.arrays import Flags, Floats, Ints
from blsolvers.engines.protocol import Answer, Reply
from blsolvers.meter import Meter
from blsolvers.nlp import Bounds, Ipopt
from blsolvers.optimality import all_duals
from blsolvers.problem import Problem, SmoothLeader
from blsolvers.program import Program, sizes
from blsolvers.tasks import Answers

RIVAL_SLOTS = 6
_OPTIONS = {"tol": 1e-11, "max_iter": 120, "acceptable_tol": 1e-8, "acceptable_iter": 8, "mu_init": 1e-2}


@dataclass(frozen=True, eq=False)
class Point:
    x: Floats
    answers: Answers


@dataclass(frozen=True, eq=False)
class Rival:
    """A better answer that one follower had at some x. No proposal may be worse for it than that."""

    follower: int
    x: Floats
    answer: Answer


@dataclass(frozen=True, eq=False)
class Setting:
    """Which of the problem's variants to solve."""

    lower: Floats
    upper: Floats
    slopes: Sequence[float]  # the scale of each follower's objective
    leader_weight: float
    penalty: float = 0.0  # on the products of duals and slacks
    follower_weight: float = 0.0  # above 0, the followers' objectives stand in for their conditions
    fix_branch: bool = False  # hold the smaller of each dual and its slack at 0
    rivals: Sequence[Rival] = ()


class _Conditions:
    """One follower's variables and rows. Each finite side of an inequality has a dual and a slack."""

    def __init__(self, program: Program, x: ca.SX, rival_slots: int) -> None:
        self.program, self.rival_slots = program, rival_slots
        lower, upper = program.limits
        movable = np.r_[~program.constant_rows, ~program.integer]
        self.equations: Ints = np.flatnonzero((lower == upper) & movable)
        has_lower, has_upper = (
            np.flatnonzero(np.isfinite(s) & (lower < upper) & movable) for s in (lower, upper)
        )
        self.sided: Ints = np.r_[has_lower, has_upper]
        self.sign = np.r_[np.ones(has_lower.size), -np.ones(has_upper.size)]
        self.limit = np.r_[lower[has_lower], upper[has_upper]]
        self.plain: Ints = np.flatnonzero(((lower == upper) | ~movable)[: program.row_lower.size])

        y = ca.SX.sym("y", program.lower.size)
        free, dual, slack = (ca.SX.sym("v", len(rows)) for rows in (self.equations, self.sided, self.sided))
        self.slope = ca.SX.sym("slope")
        f, g = program.function(x, y)
        rows, duals = ca.vertcat(g, y), ca.SX.zeros(lower.size)
        for row, term in zip(
            np.r_[self.equations, self.sided], ca.vertsplit(ca.vertcat(free, dual * self.sign)), strict=True
        ):
            duals[int(row)] += term
        self.y, self.duals, self.objective = y, duals * self.slope, f / self.slope
        self.variables = ca.vertcat(y, free, dual, slack)
        self.complementarity = ca.dot(dual, slack)
        stationarity = ca.gradient(self.objective - ca.dot(duals, rows), y)
        cuts, parameters = self._cuts(x, f)
        self.parameters = ca.vertcat(self.slope, *parameters)
        self.rows = ca.vertcat(
            _pick(g, self.plain),
            (_pick(rows, self.sided) - self.limit) * self.sign - slack,
            _pick(stationarity, np.flatnonzero(~program.integer)),
            *cuts,
        )

    def _cuts(self, x: ca.SX, f: ca.SX) -> tuple[list[ca.SX], list[ca.SX]]:
        """A rival's Lagrangian follows its value to first order as x moves."""
        cuts, parameters = [], []
        for _ in range(self.rival_slots):
            y, duals = (
                ca.SX.sym("rival", self.program.lower.size),
                ca.SX.sym("duals", self.program.row_lower.size),
            )
            offset = ca.SX.sym("offset")
            rival_f, rival_g = self.program.function(x, y)
            cuts.append((f - rival_f + ca.dot(duals, rival_g) - offset) / self.slope)
            parameters += [y, duals, offset]
        return cuts, parameters

    def parameter_values(self, slope: float, start: Answer, rivals: Sequence[Rival]) -> Floats:
        values = [np.array([slope])]
        for rival in rivals:
            duals = all_duals(self.program, rival.answer)[: self.program.row_lower.size]
            rows = self.program.derivatives(rival.x, rival.answer.y).rows[: duals.size]
            values += [rival.answer.y, duals, np.array([duals @ rows])]
        unused = np.r_[start.y, np.zeros(self.program.row_lower.size + 1)]
        return np.concatenate(values + [unused] * (self.rival_slots - len(rivals)))

    def duals_and_slacks(self, x: Floats, answer: Answer, slope: float) -> tuple[Floats, Floats, Floats]:
        duals = all_duals(self.program, answer) * answer.solved / slope
        rows = self.program.derivatives(x, answer.y).rows
        slack = np.fmax((rows[self.sided] - self.limit) * self.sign, 0)
        return duals[self.equations], np.maximum(duals[self.sided] * self.sign, 0), slack

    def start_and_bounds(
        self, x: Floats, answer: Answer, slope: float, setting: Setting, rivals: int
    ) -> tuple[Floats, Bounds]:
        program = self.program
        free, dual, slack = self.duals_and_slacks(x, answer, slope)
        reach = np.inf if setting.follower_weight == 0 else 0.0  # of the duals
        binds: Flags = dual > slack
        dual_upper = np.where(setting.fix_branch & ~binds, 0.0, reach)
        slack_upper = np.where(setting.fix_branch & binds, 0.0, np.inf)
        held = np.round(answer.y)
        y_lower, y_upper = (np.where(program.integer, held, side) for side in (program.lower, program.upper))
        off_stationary = np.full(np.count_nonzero(~program.integer), 0.0 if reach else np.inf)
        cut_upper = np.where(np.arange(self.rival_slots) < rivals, 0.0, np.inf)
        bounds = Bounds(
            np.r_[y_lower, np.full(free.size, -reach), np.zeros(2 * dual.size)],
            np.r_[y_upper, np.full(free.size, reach), dual_upper, slack_upper],
            np.r_[
                program.row_lower[self.plain], 0 * slack, -off_stationary, np.full(cut_upper.size, -np.inf)
            ],
            np.r_[program.row_upper[self.plain], 0 * slack, off_stationary, cut_upper],
        )
        return np.r_[answer.y, free, dual, slack], bounds

    def answer(self, x: Floats, values: Floats, slope: float) -> Answer:
        program = self.program
        y, free, dual, _ = np.split(
            values, np.cumsum([program.lower.size, self.equations.size, self.sided.size])
        )
        duals = np.zeros(program.limits[0].size)
        np.add.at(duals, np.r_[self.equations, self.sided], slope * np.r_[free, dual * self.sign])
        objective = float(program.derivatives(x, y).objective[0])
        count = program.row_lower.size
        return Answer(Reply.SOLVED, y, objective, duals[:count], duals[count:])


def _pick(vector: ca.SX, places: Ints) -> ca.SX:
    return vector[places.tolist(), 0] if places.size else ca.SX(0, 1)


class SingleLevel:
    """Followers without a Program, such as equilibria, are held at the answers that they start with."""

    def __init__(self, problem: Problem, leader: SmoothLeader) -> None:
        self._problem, self._leader = problem, leader
        self._x = ca.SX.sym("x", problem.lower.size)
        self._parts = {
            i: _Conditions(
                program, self._x, RIVAL_SLOTS if not program.convex or program.integer.any() else 0
            )
            for i, follower in enumerate(problem.followers)
            if (program := follower.program) is not None
        }
        # Spare variables, pulled to 0: Ipopt refuses a problem with more equations than variables,
        # as a fixed branch or a fixed x often leaves.
        self._spare = 1 + leader.row_lower.size + sum(part.rows.numel() for part in self._parts.values()) // 2

    @cached_property
    def _ipopt(self) -> Ipopt:
        shown, held = [], []
        for i, follower in enumerate(self._problem.followers):
            if part := self._parts.get(i):
                shown += [part.y, _pick(part.duals, np.arange(follower.shown_duals))]
            else:
                held.append(ca.SX.sym("held", follower.size))
                shown.append(held[-1])
        objective, rows = self._leader.function(self._x, ca.vertcat(*shown))
        parts, weights = self._parts.values(), ca.SX.sym("weights", 3)
        terms = ca.vertcat(objective, sum(p.complementarity for p in parts), sum(p.objective for p in parts))
        spare = ca.SX.sym("spare", self._spare)
        nlp = {
            "x": ca.vertcat(self._x, *(part.variables for part in parts), spare),
            "p": ca.vertcat(weights, *(part.parameters for part in parts), *held),
            "f": ca.dot(weights, terms) + ca.sumsqr(spare),
            "g": ca.vertcat(rows, *(part.rows for part in parts)),
        }
        return Ipopt(nlp, **_OPTIONS)

    def setting(self, start: Point, lower: Floats, upper: Floats) -> Setting:
        """Scales that bring both levels' gradients near 1 at `start`."""
        problem, x = self._problem, start.x
        slopes = [
            (part.program.slope(x, answer.y) or 1.0) if (part := self._parts.get(i)) else 1.0
            for i, answer in enumerate(start.answers)
        ]
        z = problem.shown(self._with_duals(start).answers)
        steepest = 0.0
        for shift in (0.0, 0.01):  # the gradient alone is 0 at an optimum
            moved = x + shift * sizes(x, problem.lower, problem.upper), z + shift * np.maximum(np.abs(z), 1)
            by_x, by_z = self._leader.jacobians(*moved)
            slope = np.abs(np.r_[by_x[0][lower < upper], by_z[0]])
            steepest = max(steepest, slope[np.isfinite(slope)].max(initial=0.0))
        return Setting(lower, upper, slopes, 1 / steepest if steepest > 1e-200 else 1.0)

    def _with_duals(self, point: Point) -> Point:
        answers = (
            answer
            if answer.duals.size >= follower.shown_duals
            else replace(answer, duals=np.zeros(follower.shown_duals))
            for follower, answer in zip(self._problem.followers, point.answers, strict=True)
        )
        return Point(point.x, tuple(answers))

    def solve(self, start: Point, setting: Setting, meter: Meter) -> tuple[bool, Point]:
        """Whether Ipopt converged, and where it stopped."""
        leader, spare = self._leader, np.full(self._spare, np.inf)
        values, bounds = [start.x], [Bounds(setting.lower, setting.upper, leader.row_lower, leader.row_upper)]
        parameters = [np.array([setting.leader_weight, setting.penalty, setting.follower_weight])]
        for i, part in self._parts.items():
            rivals = [rival for rival in setting.rivals if rival.follower == i][::-1][: part.rival_slots]
            answer, slope = start.answers[i], setting.slopes[i]
            part_values, part_bounds = part.start_and_bounds(start.x, answer, slope, setting, len(rivals))
            values.append(part_values)
            bounds.append(part_bounds)
            parameters.append(part.parameter_values(slope, answer, rivals))
        parameters += [answer.y for i, answer in enumerate(start.answers) if i not in self._parts]
        bounds.append(Bounds(-spare, spare, np.empty(0), np.empty(0)))
        found = self._ipopt.solve(
            np.concatenate([*values, np.zeros(self._spare)]),
            np.concatenate(parameters),
            Bounds(*map(np.concatenate, zip(*bounds, strict=True))),
            meter,
        )
        x, *pieces, _ = np.split(found.point, np.cumsum([part.size for part in values]))
        answers = list(start.answers)
        for (i, part), piece in zip(self._parts.items(), pieces, strict=True):
            answers[i] = part.answer(x, piece, setting.slopes[i])
        return found.reply is Reply.SOLVED, Point(x, tuple(answers))

    def mismatch(self, point: Point, setting: Setting) -> float:
        """The largest of the smaller of each dual and its slack; 0 where complementarity holds."""
        pairs = (
            part.duals_and_slacks(point.x, point.answers[i], setting.slopes[i])[1:]
            for i, part in self._parts.items()
        )
        return max(float(np.minimum(*pair).max(initial=0.0)) for pair in pairs)

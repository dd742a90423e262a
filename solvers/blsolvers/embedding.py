"""One follower's optimality conditions as variables and rows of a single-level problem."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import casadi as ca
import numpy as np

from blsolvers.arrays import Flags, Floats, Ints
from blsolvers.engines.protocol import Answer, Reply
from blsolvers.nlp import Bounds
from blsolvers.optimality import all_duals
from blsolvers.program import Program

RIVAL_SLOTS = 6


@dataclass(frozen=True, eq=False)
class Rival:
    """A better answer that one follower had at some x. No proposal may be worse for it than that."""

    follower: int
    x: Floats
    answer: Answer


class Scales(NamedTuple):
    """What the objective and each row, bounds included, change by per unit of the variables."""

    objective: float
    rows: Floats
    idle: Flags  # the penalised variables, which stay on their bounds


def pick(vector: ca.SX, places: Ints) -> ca.SX:
    return vector[places.tolist(), 0] if places.size else ca.SX(0, 1)


def usable_scales(scales: Floats) -> Floats:
    return np.where(np.isfinite(scales) & (scales > 1e-200), scales, 1.0)


class Embedding:
    """Each finite side of an inequality has a dual and a slack. Integer variables stay as they start."""

    def __init__(self, program: Program, x: ca.SX) -> None:
        self._program = program
        self._rival_slots = RIVAL_SLOTS if program.has_rival_optima else 0
        lower, upper = program.limits
        movable = np.r_[~program.constant_rows, ~program.integer]
        self._equations: Ints = np.flatnonzero((lower == upper) & movable)
        below, above = (
            np.flatnonzero(np.isfinite(end) & (lower < upper) & movable) for end in (lower, upper)
        )
        self._sided: Ints = np.r_[below, above]
        self._sign = np.r_[np.ones(below.size), -np.ones(above.size)]
        self._limit = np.r_[lower[below], upper[above]]
        self._plain: Ints = np.flatnonzero(((lower == upper) | ~movable)[: program.row_lower.size])

        self.y = y = ca.SX.sym("y", program.lower.size)
        free, dual, slack = (
            ca.SX.sym("v", len(rows)) for rows in (self._equations, self._sided, self._sided)
        )
        scale, row_scales = ca.SX.sym("scale"), ca.SX.sym("row_scales", lower.size)
        f, g = program.function(x, y)
        rows, duals = ca.vertcat(g, y) / row_scales, ca.SX.zeros(lower.size)
        terms = ca.vertsplit(ca.vertcat(free, dual * self._sign))
        for row, term in zip([*self._equations.tolist(), *self._sided.tolist()], terms, strict=True):
            duals[row] += term
        self.duals, self.objective = duals * scale / row_scales, f / scale
        self.variables = ca.vertcat(y, free, dual, slack)
        self.units = np.r_[program.units, np.ones(self.variables.numel() - y.numel())]
        self.complementarity = ca.dot(dual, slack)
        stationarity = ca.gradient(self.objective - ca.dot(duals, rows), y) * program.units
        cuts, parameters = self._cuts(x, f)
        self.parameters = ca.vertcat(scale, row_scales, *parameters)
        self.rows = ca.vertcat(
            pick(rows, self._plain),
            (pick(rows, self._sided) - self._limit / pick(row_scales, self._sided)) * self._sign - slack,
            pick(stationarity, np.flatnonzero(~program.integer)),
            *(cut / scale for cut in cuts),
        )

    def _cuts(self, x: ca.SX, f: ca.SX) -> tuple[list[ca.SX], list[ca.SX]]:
        """A rival's Lagrangian follows its value to first order as x moves."""
        program, cuts, parameters = self._program, [], []
        for _ in range(self._rival_slots):
            y, duals, offset = (
                ca.SX.sym("rival", n) for n in (program.lower.size, program.row_lower.size, 1)
            )
            rival_f, rival_g = program.function(x, y)
            cuts.append(f - rival_f + ca.dot(duals, rival_g) - offset)
            parameters += [y, duals, offset]
        return cuts, parameters

    def scales(self, x: Floats, x_units: Floats, y: Floats) -> Scales:
        program = self._program
        points = [program.derivatives(x, point) for point in program.beside(y)]
        rows = np.fmax(*(abs(at.jacobian) @ program.units for at in points))
        rows = np.where(rows > 0, rows, abs(points[0].jacobian_x) @ x_units)
        # An objective that is flat at this x is not at others.
        slope, slopes = program.slope(x, y)
        idle = program.idle_penalties(y, np.abs(slopes))
        slope = slope or float((abs(points[0].hessian_x) @ x_units * program.units).max())
        return Scales(float(usable_scales(np.array(slope))), usable_scales(rows), idle)

    def parameter_values(self, scales: Scales, start: Answer, rivals: Sequence[Rival]) -> Floats:
        program, values = self._program, [np.r_[scales.objective, scales.rows]]
        rivals = self._latest(rivals)
        for rival in rivals:
            duals = all_duals(program, rival.answer)[: program.row_lower.size]
            rows = program.derivatives(rival.x, rival.answer.y).rows[: duals.size]
            values.append(np.r_[rival.answer.y, duals, duals @ rows])
        unused = np.r_[start.y, np.zeros(program.row_lower.size + 1)]
        return np.concatenate(values + [unused] * (self._rival_slots - len(rivals)))

    def _latest(self, rivals: Sequence[Rival]) -> Sequence[Rival]:
        return rivals[::-1][: self._rival_slots]

    def duals_and_slacks(self, x: Floats, answer: Answer, scales: Scales) -> tuple[Floats, Floats, Floats]:
        """The equations' duals, and the inequalities' duals and slacks, all scaled."""
        duals = all_duals(self._program, answer) * scales.rows / scales.objective
        duals = duals if answer.solved else np.zeros(duals.size)
        duals[self._program.row_lower.size :][scales.idle] = 0.0
        rows = self._program.derivatives(x, answer.y).rows
        slack = np.fmax((rows[self._sided] - self._limit) * self._sign / scales.rows[self._sided], 0)
        return duals[self._equations], np.maximum(duals[self._sided] * self._sign, 0), slack

    def start_and_bounds(
        self,
        x: Floats,
        answer: Answer,
        scales: Scales,
        rivals: Sequence[Rival],
        *,
        stationary: bool,
        fix_branch: bool,
    ) -> tuple[Floats, Bounds]:
        program = self._program
        free, dual, slack = self.duals_and_slacks(x, answer, scales)
        most_dual, leeway = (np.inf, 0.0) if stationary else (0.0, np.inf)
        binds = dual > slack
        stays = np.where(program.integer, np.round(answer.y), answer.y)
        y_lower, y_upper = (
            np.where(program.integer | scales.idle, stays, end) for end in (program.lower, program.upper)
        )
        is_idle = np.r_[np.zeros(program.row_lower.size, dtype=bool), scales.idle][self._sided]
        row_lower, row_upper = ((end / scales.rows)[self._plain] for end in program.limits)
        imbalance = np.where(scales.idle, np.inf, leeway)[~program.integer]
        cut_upper = np.where(np.arange(self._rival_slots) < len(self._latest(rivals)), 0.0, np.inf)
        bounds = Bounds(
            np.r_[
                y_lower, np.full(free.size, -most_dual), np.zeros(dual.size), np.where(is_idle, -np.inf, 0.0)
            ],
            np.r_[
                y_upper,
                np.full(free.size, most_dual),
                np.where((fix_branch & ~binds) | is_idle, 0.0, most_dual),
                np.where(fix_branch & binds, 0.0, np.inf),
            ],
            np.r_[row_lower, np.zeros(slack.size), -imbalance, np.full(cut_upper.size, -np.inf)],
            np.r_[row_upper, np.zeros(slack.size), imbalance, cut_upper],
        )
        return np.r_[answer.y, free, dual, slack], bounds

    def answer(self, x: Floats, values: Floats, scales: Scales) -> Answer:
        program = self._program
        y, free, dual, _ = np.split(
            values, np.cumsum([program.lower.size, self._equations.size, self._sided.size])
        )
        duals = np.zeros(scales.rows.size)
        np.add.at(duals, np.r_[self._equations, self._sided], np.r_[free, dual * self._sign])
        duals *= scales.objective / scales.rows
        at, count = program.derivatives(x, y), program.row_lower.size
        duals[count:] += np.where(scales.idle, at.gradient - duals @ at.jacobian, 0.0)
        return Answer(Reply.SOLVED, y, float(at.objective[0]), duals[:count], duals[count:])

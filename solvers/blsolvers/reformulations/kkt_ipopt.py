"""The KKT conditions written for Ipopt: scaled, with penalised complementarity and value-function cuts."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import casadi as ca
import numpy as np

from blsolvers.problem import Bounds, Flags, Floats, Ints, Response, Termination
from blsolvers.reformulations.kkt import KKTConditions

CUT_SLOTS = 6


@dataclass(frozen=True, eq=False)
class ValueCut:
    """A better response that one follower had at some x. No proposal may be worse for it than that."""

    follower: int
    x: Floats
    response: Response


Cuts = Sequence[ValueCut]


class Scales(NamedTuple):
    """What the objective and each row, bounds included, change by per unit of the variables."""

    objective: float
    rows: Floats
    idle: Flags  # the penalised variables, which stay on their bounds


def pick(vector: ca.SX, places: Ints) -> ca.SX:
    return vector[places.tolist(), 0] if places.size else ca.SX(0, 1)


def usable_scales(scales: Floats) -> Floats:
    return np.where(np.isfinite(scales) & (scales > 1e-200), scales, 1.0)


class IpoptKKT:
    """The variables are y, the equations' duals, and the pairs' duals and slacks."""

    def __init__(self, kkt: KKTConditions, x: ca.SX) -> None:
        self._kkt, program, count = kkt, kkt.program, kkt.program.limits[0].size
        self._program, self._cut_slots = program, CUT_SLOTS if program.has_local_optima else 0
        self._unpaired = kkt.unpaired[kkt.unpaired < program.row_lower.size]  # the rest are y's bounds
        self.y = y = ca.SX.sym("y", program.lower.size)
        free, dual, slack = (ca.SX.sym("v", len(rows)) for rows in (kkt.equations, kkt.paired, kkt.paired))
        scale, row_scales = ca.SX.sym("scale"), ca.SX.sym("row_scales", count)
        duals = ca.SX.zeros(count)
        terms = ca.vertsplit(ca.vertcat(free, dual * kkt.sign))
        for row, term in zip([*kkt.equations.tolist(), *kkt.paired.tolist()], terms, strict=True):
            duals[row] += term
        f, rows, stationarity = kkt.expressions(x, y, duals, scale, row_scales)
        self.duals, self.objective = duals * scale / row_scales, f / scale
        self.variables = ca.vertcat(y, free, dual, slack)
        self.units = np.r_[program.units, np.ones(self.variables.numel() - y.numel())]
        self.complementarity = ca.dot(dual, slack)
        cuts, parameters = self._cuts(x, f)
        self.parameters = ca.vertcat(scale, row_scales, *parameters)
        self.rows = ca.vertcat(
            pick(rows, self._unpaired),
            (pick(rows, kkt.paired) - kkt.limit / pick(row_scales, kkt.paired)) * kkt.sign - slack,
            pick(stationarity * program.units, np.flatnonzero(~program.integer)),
            *(cut / scale for cut in cuts),
        )

    def _cuts(self, x: ca.SX, f: ca.SX) -> tuple[list[ca.SX], list[ca.SX]]:
        """The better response's Lagrangian follows its value to first order as x moves."""
        program, cuts, parameters = self._program, [], []
        for _ in range(self._cut_slots):
            y, duals, offset = (ca.SX.sym("cut", n) for n in (program.lower.size, program.row_lower.size, 1))
            cut_f, cut_g = program.function(x, y)
            cuts.append(f - cut_f + ca.dot(duals, cut_g) - offset)
            parameters += [y, duals, offset]
        return cuts, parameters

    def scales(self, x: Floats, x_units: Floats, y: Floats) -> Scales:
        program = self._program
        points = [program.derivatives(x, point) for point in program.beside(y)]
        rows = np.fmax(*(abs(at.jacobian) @ program.units for at in points))
        rows = np.where(rows > 0, rows, abs(points[0].jacobian_x) @ x_units)
        # An objective that is flat at this x is not at others.
        slope, jacobian = program.slope(x, y)
        idle = program.idle_penalties(y, np.abs(jacobian))
        slope = slope or float((abs(points[0].hessian_x) @ x_units * program.units).max())
        return Scales(float(usable_scales(np.array(slope))), usable_scales(rows), idle)

    def parameter_values(self, scales: Scales, start: Response, cuts: Cuts) -> Floats:
        program, values = self._program, [np.r_[scales.objective, scales.rows]]
        cuts = self._latest(cuts)
        for cut in cuts:
            duals = program.all_duals(cut.response)[: program.row_lower.size]
            rows = program.derivatives(cut.x, cut.response.y).rows[: duals.size]
            values.append(np.r_[cut.response.y, duals, duals @ rows])
        unused = np.r_[start.y, np.zeros(program.row_lower.size + 1)]
        return np.concatenate(values + [unused] * (self._cut_slots - len(cuts)))

    def _latest(self, cuts: Cuts) -> Cuts:
        return cuts[::-1][: self._cut_slots]

    def duals_and_slacks(self, x: Floats, response: Response, scales: Scales) -> tuple[Floats, ...]:
        """The equations' duals, and the inequalities' duals and slacks, all scaled."""
        kkt, duals = self._kkt, self._program.all_duals(response) * scales.rows / scales.objective
        duals = duals if response.solved else np.zeros(duals.size)
        duals[self._program.row_lower.size :][scales.idle] = 0.0
        rows = self._program.derivatives(x, response.y).rows
        slack = np.fmax(kkt.slacks(rows) / scales.rows[kkt.paired], 0)
        return duals[kkt.equations], np.maximum(duals[kkt.paired] * kkt.sign, 0), slack

    def start_and_bounds(
        self, x: Floats, response: Response, scales: Scales, cuts: Cuts, stationary: bool, fix_branch: bool
    ) -> tuple[Floats, Bounds]:
        kkt, program = self._kkt, self._program
        free, dual, slack = self.duals_and_slacks(x, response, scales)
        most_dual, most_imbalance = (np.inf, 0.0) if stationary else (0.0, np.inf)
        binds = dual > slack
        stays = np.where(program.integer, np.round(response.y), response.y)
        y_lower, y_upper = np.where(program.integer | scales.idle, stays, program.bounds[:2])
        is_idle = np.r_[np.zeros(program.row_lower.size, dtype=bool), scales.idle][kkt.paired]
        row_lower, row_upper = ((end / scales.rows)[self._unpaired] for end in program.limits)
        imbalance = np.where(scales.idle, np.inf, most_imbalance)[~program.integer]
        cut_upper = np.where(np.arange(self._cut_slots) < len(self._latest(cuts)), 0.0, np.inf)
        most_free, zeros = np.full(free.size, most_dual), np.zeros(dual.size)
        most_paired = np.where((fix_branch & ~binds) | is_idle, 0.0, most_dual)
        bounds = Bounds(
            np.r_[y_lower, -most_free, zeros, np.where(is_idle, -np.inf, 0.0)],
            np.r_[y_upper, most_free, most_paired, np.where(fix_branch & binds, 0.0, np.inf)],
            np.r_[row_lower, zeros, -imbalance, np.full(cut_upper.size, -np.inf)],
            np.r_[row_upper, zeros, imbalance, cut_upper],
        )
        return np.r_[response.y, free, dual, slack], bounds

    def response(self, x: Floats, values: Floats, scales: Scales) -> Response:
        kkt, program = self._kkt, self._program
        sizes = [program.lower.size, kkt.equations.size, kkt.paired.size]
        y, free, dual, _ = np.split(values, np.cumsum(sizes))
        duals = np.zeros(scales.rows.size)
        np.add.at(duals, np.r_[kkt.equations, kkt.paired], np.r_[free, dual * kkt.sign])
        duals *= scales.objective / scales.rows
        at, count = program.derivatives(x, y), program.row_lower.size
        duals[count:] += np.where(scales.idle, at.gradient - duals @ at.jacobian, 0.0)
        return Response(Termination.SOLVED, y, float(at.objective[0]), duals[:count], duals[count:])

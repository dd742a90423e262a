"""The leader's problem with each follower replaced by its KKT conditions.

Its solutions are only proposals: complementarity is a penalty, and a stationary follower need not be optimal.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import casadi as ca
import numpy as np

from blsolvers.backends.ipopt import Ipopt
from blsolvers.backends.ipopt_options import SINGLE_LEVEL
from blsolvers.problem import Bounds, Budget, Floats, Problem, Program, Property, Termination, finite
from blsolvers.problem.arrays import in_sequence
from blsolvers.problem.leader import Leader
from blsolvers.problem.program import units
from blsolvers.reformulations.kkt import KKTConditions
from blsolvers.reformulations.kkt_ipopt import IpoptKKT, Scales, ValueCut, pick, usable_scales
from blsolvers.reformulations.reformulation import Proposal, Reformulation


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
    cuts: Sequence[ValueCut] = ()


class PenaltyNlp(Reformulation):
    """Followers without a Program are held at the responses they start with."""

    needs = (Property.DIFFERENTIABLE,)

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._x_units = units(self.problem.lower, self.problem.upper)
        self._x = ca.SX.sym("x", self._x_units.size)

    @cached_property
    def _parts(self) -> dict[int, IpoptKKT]:
        followers = enumerate(self.problem.followers)
        return {i: IpoptKKT(KKTConditions(one.program), self._x) for i, one in followers if one.program}

    @cached_property
    def _spare(self) -> Floats:
        """Variables pulled to 0. A fixed x can leave more equations than variables, which Ipopt refuses."""
        levels: list[Leader | Program] = [self.problem.leader, *self.problem.programs]
        return np.zeros(1 + sum(np.count_nonzero(one.row_lower == one.row_upper) for one in levels))

    @cached_property
    def _ipopt(self) -> Ipopt:
        shown, held = [], []
        for i, follower in enumerate(self.problem.followers):
            if part := self._parts.get(i):
                shown += [part.y, pick(part.duals, np.arange(follower.shown_duals))]
            else:
                held.append(ca.SX.sym("held", follower.size))
                shown.append(held[-1])
        leader = ca.vertcat(*self.problem.smooth_leader.function(self._x, ca.vertcat(*shown)))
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
        sizes = np.concatenate([self._x_units, *(part.units for part in parts), self._spare + 1])
        return Ipopt(nlp, sizes, SINGLE_LEVEL)

    def setting(self, start: Proposal, lower: Floats, upper: Floats) -> Setting:
        """Scales that bring all gradients near 1 at `start`."""
        problem, x = self.problem, start.x
        scales = {i: part.scales(x, self._x_units, start.responses[i].y) for i, part in self._parts.items()}
        responses, z_units = list(start.responses), []
        for i, follower in enumerate(problem.followers):
            if follower.program is None:
                z_units.append(np.zeros(follower.size))
                continue
            if responses[i].duals.size < follower.shown_duals:
                responses[i] = replace(responses[i], duals=np.zeros(follower.shown_duals))
            z_units += [follower.program.units, scales[i].objective / scales[i].rows[: follower.shown_duals]]
        z, moves = problem.shown(responses), (self._x_units * (lower < upper), np.concatenate(z_units))
        steepest = np.zeros(1 + self.problem.leader.row_lower.size)
        for shift in (0.0, 0.01):  # the gradient alone is 0 at an optimum
            jacobians = self.problem.smooth_leader.jacobians(x + shift * moves[0], z + shift * moves[1])
            jacobian = np.abs(np.hstack(jacobians) * np.concatenate(moves))
            steepest = np.maximum(steepest, finite(jacobian).max(axis=1))
        return Setting(lower, upper, usable_scales(steepest), scales)

    def solve(self, start: Proposal, setting: Setting, budget: Budget) -> tuple[bool, Proposal]:
        """Whether Ipopt converged, and where it stopped."""
        budget.seconds_left()  # building the solver cannot be interrupted
        leader = self.problem.leader
        limits = (end / setting.leader_scales[1:] for end in (leader.row_lower, leader.row_upper))
        values, bounds = [start.x], [Bounds(setting.lower, setting.upper, *limits)]
        parameters = [np.r_[setting.leader_scales, setting.penalty, setting.follower_weight]]
        form = {"stationary": setting.follower_weight == 0, "fix_branch": setting.fix_branch}
        for i, part in self._parts.items():
            response, scales = start.responses[i], setting.follower_scales[i]
            cuts = [cut for cut in setting.cuts if cut.follower == i]
            part_values, part_bounds = part.start_and_bounds(start.x, response, scales, cuts, **form)
            values.append(part_values)
            bounds.append(part_bounds)
            parameters.append(part.parameter_values(scales, response, cuts))
        parameters += [response.y for i, response in enumerate(start.responses) if i not in self._parts]
        bounds.append(Bounds(self._spare - np.inf, self._spare + np.inf, np.empty(0), np.empty(0)))
        first = np.concatenate([*values, self._spare])
        found = self._ipopt.solve(first, np.concatenate(parameters), in_sequence(bounds), budget)
        return found.status is Termination.SOLVED, self.postsolve(found.point, start, setting)

    def postsolve(self, point: Floats, start: Proposal, setting: Setting) -> Proposal:
        sizes = (part.units.size for part in self._parts.values())
        x, *pieces, _ = np.split(point, np.cumsum([start.x.size, *sizes]))
        responses = list(start.responses)
        for (i, part), piece in zip(self._parts.items(), pieces, strict=True):
            responses[i] = part.response(x, piece, setting.follower_scales[i])
        return Proposal(x, tuple(responses))

    def mismatch(self, point: Proposal, setting: Setting) -> float:
        """The largest of the smaller of each dual and its slack; 0 where complementarity holds."""
        pairs = (
            part.duals_and_slacks(point.x, point.responses[i], setting.follower_scales[i])[1:]
            for i, part in self._parts.items()
        )
        return max(float(np.minimum(*pair).max(initial=0.0)) for pair in pairs)

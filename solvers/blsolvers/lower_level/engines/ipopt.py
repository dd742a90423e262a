"""A follower solved by Ipopt in this process, with the leader's variables as parameters."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property

import casadi as ca
import numpy as np
from scipy import sparse

from blsolvers.backends.highs import Milp
from blsolvers.backends.ipopt import Ipopt
from blsolvers.backends.ipopt_options import FOLLOWER
from blsolvers.backends.tightening import implied_bounds
from blsolvers.lower_level.feasibility import given_violations, row_violations
from blsolvers.problem import Bounds, Budget, Engine, Floats, Program, Response, Termination
from blsolvers.problem.compiled import CachesStayBehind
from blsolvers.problem.program import DOMINANT
from blsolvers.problem.tolerances import FEASIBILITY, SOLVER_TOLERANCE

_OFF_APEX = 1e-5
_MOST_RELEASES = 3


@dataclass(eq=False)
class IpoptEngine(Engine, CachesStayBehind):
    program: Program
    name = "ipopt"
    gives_hints = True

    @cached_property
    def _spare(self) -> Floats:
        program = self.program
        equations = np.sum((program.row_lower == program.row_upper) & ~program.constant_rows)
        return np.zeros(max(0, 1 + equations - np.sum(program.lower < program.upper)))

    @cached_property
    def _limits(self) -> tuple[Floats, Floats]:
        program, is_free = self.program, self.program.constant_rows
        return np.where(is_free, -np.inf, program.row_lower), np.where(is_free, np.inf, program.row_upper)

    def _bounds(self, lower: Floats, upper: Floats) -> Bounds:
        free = self._spare + np.inf
        return Bounds(np.concatenate((lower, -free)), np.concatenate((upper, free)), *self._limits)

    @cached_property
    def _ipopt(self) -> Callable[[str], Ipopt]:
        """By the kind of start. Each is built when it is first needed."""
        (x, y, f, g), scale = self.program.symbols, ca.SX.sym("scale")
        # Ipopt refuses more equations than variables, and ignores the objective when there are as many,
        # even if some are redundant. Spare variables, pulled to 0, prevent both.
        spare, units = ca.SX.sym("spare", self._spare.size), np.r_[self.program.units, self._spare + 1]
        cost = scale * f + ca.sumsqr(spare)
        nlp = {"x": ca.vertcat(y, spare), "p": ca.vertcat(x, scale), "f": cost, "g": g}
        return cache(lambda start: Ipopt(nlp, units, FOLLOWER[start]))

    def solve(self, x: Floats, start: Response | None, budget: Budget) -> Response:
        """A run may have stages, each of which starts where the last one ended."""
        budget.count_run()
        program, budget = self.program, Budget(deadline=budget.deadline)
        if program.norms and program.convex:
            response = self._round_the_apexes(x, budget)
        else:
            response = self._stage(x, start, budget, program.lower)
            response = self._with_pinned_held(x, response, budget) or response
        if given_violations(program, x).any():  # Ipopt is not given these rows
            return self._infeasible(x, response.y)
        return response

    def _with_pinned_held(self, x: Floats, first: Response, budget: Budget) -> Response | None:
        program = self.program
        is_suspect = not first.solved or program.is_on_bound(first.y, SOLVER_TOLERANCE).any()
        if not (program.has_domain_edges and is_suspect) or (box := pinned_bounds(program, x)) is None:
            return None
        start = Response(Termination.FAILED, np.clip(program.initial, *box))
        slope = np.abs(program.slope(x, start.y)[1])[box[0] < box[1]].max(initial=0.0)
        response = self._run(x, start, budget, self._bounds(*box), slope)
        return response if response.solved else None

    def _round_the_apexes(self, x: Floats, budget: Budget) -> Response:
        """Solves with the norms kept off 0 first, where the conditions hold only at the optimum."""
        program, y, lower = self.program, self.program.initial.copy(), self.program.lower.copy()
        rows = program.derivatives(x, y).rows
        for norm in program.norms:
            y[norm.top] = 2 * np.linalg.norm(rows[norm.rows]) or 1.0
            y[norm.directions], lower[norm.top] = rows[norm.rows] / y[norm.top], _OFF_APEX * y[norm.top]
        response = self._stage(x, Response(Termination.FAILED, y), budget, lower)
        if response.status is Termination.INFEASIBLE:  # perhaps only for being kept off
            return self._stage(x, Response(Termination.FAILED, y), budget, program.lower)
        return self._stage(x, response, budget, program.lower) if response.solved else response

    def _stage(self, x: Floats, start: Response | None, budget: Budget, lower: Floats) -> Response:
        """A penalty would set the scale of Ipopt's tolerances, so it is held at its bound if it can be."""
        program = self.program
        gradient = program.slope(x, program.initial if start is None else start.y)[1]
        sizes, ends = np.abs(gradient), np.where(gradient > 0, program.lower, program.upper)
        ordinary = np.sort(sizes[sizes > 0])[np.count_nonzero(sizes) // 4] if sizes.any() else 0.0
        held = np.isfinite(ends) & (sizes > DOMINANT * ordinary)
        held &= program.has_constant_cost if held.any() else False
        for _ in range(_MOST_RELEASES):
            if not held.any():
                break
            bounds = self._bounds(np.where(held, ends, lower), np.where(held, ends, program.upper))
            response = self._run(x, start, budget, bounds, sizes[~held].max())
            if not response.solved:  # some must be used: the cheapest, presumably
                held &= sizes > DOMINANT * sizes[held].min()
                continue
            at = program.derivatives(x, response.y)
            reduced = at.gradient - response.duals @ at.jacobian[: response.duals.size]
            if not (pays := held & (gradient * reduced < 0)).any():
                return replace(response, bound_duals=np.where(held, reduced, response.bound_duals))
            held &= ~pays
        return self._run(x, start, budget, self._bounds(lower, program.upper), sizes.max())

    def _run(
        self, x: Floats, start: Response | None, budget: Budget, bounds: Bounds, slope: float
    ) -> Response:
        program, size = self.program, self.program.lower.size
        y = program.initial if start is None else start.y
        scale = 1 / slope if slope > 1e-200 else 1.0  # so that Ipopt's absolute tolerances suit any objective
        arguments = (np.concatenate((y, self._spare)), np.append(x, scale), bounds, budget)
        if start is None or not start.solved:
            found = self._ipopt("cold").solve(*arguments)
        elif start.bound_duals.size:
            bound_duals = np.concatenate((scale * start.bound_duals, self._spare))
            # From far away, a warm start takes many times the iterations of a cold one.
            may_restart = program.is_large and program.convex
            ipopt = self._ipopt("briefly warm" if may_restart else "warm")
            found = ipopt.solve(*arguments, (scale * start.duals, bound_duals))
            if may_restart and found.status is Termination.FAILED:
                return self._run(x, None, budget, bounds, slope)
        else:
            found = self._ipopt("near").solve(*arguments)
        y = found.point[:size]
        if found.status is Termination.INFEASIBLE:
            return self._infeasible(x, y)
        duals, bound_duals = found.duals / scale, found.bound_duals[:size] / scale
        return Response(found.status, y, found.objective / scale, duals, bound_duals)

    def _infeasible(self, x: Floats, y: Floats) -> Response:
        violation = float(row_violations(self.program, x, y).sum())
        return Response(Termination.INFEASIBLE, y, infeasibility=violation)


_INSIDE = 1e-30  # of a unit: there the functions have values, and no row can tell it from the bound


def pinned_bounds(program: Program, x: Floats) -> tuple[Floats, Floats] | None:
    """Bounds that hold any variable which the rows pin to where the objective has no slope, as y log(y) at 0.

    No multipliers exist there, and Ipopt has no interior. None if there is no such variable.
    """
    lower, upper = implied_bounds(_linear_rows(program, x))
    inside = np.full(lower.size, np.nan)
    for end, other, sign in ((program.lower, upper, 1.0), (program.upper, lower, -1.0)):
        is_pinned = (sign * (other - end) <= 1e-2 * FEASIBILITY * program.units) & np.isnan(inside)
        derivatives = program.derivatives(x, np.where(is_pinned, end, program.initial))
        is_singular = is_pinned & ~np.isfinite(derivatives.gradient + derivatives.hessian.diagonal())
        margin = np.maximum(_INSIDE * program.units, np.spacing(abs(end)))
        inside[is_singular] = (end + sign * margin)[is_singular]
    if (is_free := np.isnan(inside)).all():
        return None
    return np.where(is_free, program.lower, inside), np.where(is_free, program.upper, inside)


def _linear_rows(program: Program, x: Floats) -> Milp:
    rows, y = np.flatnonzero(program.linear_rows), program.initial
    at = program.derivatives(x, y)
    matrix = sparse.csr_array(at.jacobian[rows])
    matrix.eliminate_zeros()
    constants = at.rows[rows] - matrix @ y
    limits = (program.row_lower[rows] - constants, program.row_upper[rows] - constants)
    return Milp.linear(0 * y, matrix, Bounds(program.lower, program.upper, *limits))

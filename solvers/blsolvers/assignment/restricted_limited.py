"""A user's own programme on the link flows, solved by Ipopt over a given set of paths."""

from dataclasses import dataclass

import casadi as ca
import numpy as np
from scipy.sparse import csc_array

from blsolvers.assignment.restricted import TOTAL_COST, Choices
from blsolvers.backends.ipopt import build_ipopt
from blsolvers.backends.ipopt_options import LIMITED_FLOWS
from blsolvers.problem import Budget, Floats
from blsolvers.problem.arrays import maxima

_LEAST_FLOW = 1e-30  # fractional powers have no slope at zero
_Scales = tuple[float, Floats]  # of the objective, and of the limits


@dataclass(frozen=True, eq=False)
class Point:
    """The programme's values and derivatives at some link flows."""

    flow: Floats
    objective: float
    gradient: Floats
    excess: Floats  # each limit's body less its bound
    jacobian: csc_array

    @property
    def paid(self) -> float:
        """The size of the objective, free of any constant in it."""
        return float(abs(self.gradient) @ self.flow) or 1.0

    @property
    def per_vehicle(self) -> Floats:
        """The most that one vehicle adds to each limit's body."""
        largest = maxima(self.jacobian.indices, abs(self.jacobian.data), len(self.excess))
        return np.where(largest > _LEAST_FLOW**0.5, largest, 1.0)

    def cost(self, multipliers: Floats) -> Floats:
        return self.gradient + multipliers @ self.jacobian

    def is_finite(self) -> bool:
        parts = (self.objective, self.gradient, self.excess, self.jacobian.data)
        return all(np.isfinite(part).all() for part in parts)


class LinkProblem:
    """Minimise `objective`, keeping each `excess` at most, at least or exactly zero as its sense says."""

    def __init__(self, x: ca.SX, flow: ca.SX, objective: ca.SX, excess: ca.SX, senses: list[str]) -> None:
        self._capped = np.array([sense != ">=" for sense in senses], dtype=bool)
        self._floored = np.array([sense != "<=" for sense in senses], dtype=bool)
        excess = ca.densify(ca.reshape(excess, len(senses), 1))
        weight, multipliers = ca.SX.sym("weight"), ca.SX.sym("multipliers", len(senses))
        gradient = ca.densify(ca.gradient(objective, flow))
        outputs = [objective, gradient, excess, ca.jacobian(excess, flow)]
        self._derivatives = ca.Function("derivatives", [flow, x], outputs)
        hessian, _ = ca.hessian(weight * objective + ca.dot(multipliers, excess), flow)
        self._hessian = ca.Function("hessian", [flow, x, weight, multipliers], [hessian])

    def at(self, flow: Floats, x: Floats) -> Point:
        objective, gradient, excess, jacobian = self._derivatives(np.maximum(flow, _LEAST_FLOW), x)
        entries = (np.array(jacobian.nonzeros()), jacobian.row(), jacobian.colind())
        gradient, excess = np.array(gradient.nonzeros()), np.array(excess.nonzeros())
        return Point(flow, float(objective), gradient, excess, csc_array(entries, jacobian.shape))

    def misfit(self, point: Point, multipliers: Floats) -> tuple[float, float]:
        """The vehicles over the limits, and the value of the room left under limits that have a price."""
        over = np.where(point.excess > 0, self._capped, self._floored) * abs(point.excess)
        unused = np.maximum(-multipliers * point.excess, 0)
        return float((over / point.per_vehicle).sum()), float(unused.sum())

    def solve(
        self, choices: Choices, start: Point, x: Floats, fine: float, trips: float, budget: Budget
    ) -> tuple[Floats, Floats]:
        """The best shares and the limits' multipliers. A vehicle over a limit costs `fine` average trips."""
        options, limits = len(choices.choice), len(start.excess)
        if not options + limits:
            return choices.shares, np.zeros(0)
        scale, row_scale = TOTAL_COST / start.paid, 1 / (trips * start.per_vehicle)
        solver = self._solver(choices, start, x, (scale, row_scale), TOTAL_COST * fine, budget)
        totals = np.concatenate([np.ones(len(choices.demand)), np.zeros(limits)])
        found = solver(x0=np.r_[choices.shares, np.zeros(2 * limits)], lbx=0, lbg=totals, ubg=totals)
        budget.seconds_left()
        multipliers = np.array(found["lam_g"].nonzeros())[len(choices.demand) :] * row_scale / scale
        rightly_signed = np.where(multipliers > 0, self._capped, self._floored)
        return np.array(found["x"].nonzeros())[:options], multipliers * rightly_signed

    def _solver(
        self, choices: Choices, start: Point, x: Floats, scales: _Scales, fine: float, budget: Budget
    ) -> ca.Function:
        """The variables are the shares, then how far each limit's body is above its bound, then below."""
        options, limits, count = len(choices.choice), len(start.excess), len(choices.demand)
        size, entries, (scale, row_scale) = options + 2 * limits, choices.incidence.tocoo(), scales
        trips = choices.demand[choices.choice][entries.col]
        loading = _matrix(choices.links[entries.row], entries.col, trips, (len(start.flow), size))
        membership = _matrix(choices.choice, np.arange(options), np.ones(options), (count, size))
        signs = np.repeat([1.0, -1.0], limits)
        offset = _matrix(np.tile(np.arange(limits), 2), np.arange(options, size), signs, (limits, size))
        fines = fine * np.concatenate([np.zeros(options), self._capped, self._floored])
        fixed_flow = start.flow.copy()
        fixed_flow[choices.links] = choices.fixed_flow

        z, unused = ca.MX.sym("z", size), ca.MX.sym("unused", 0)
        weight, multipliers = ca.MX.sym("weight"), ca.MX.sym("multipliers", count + limits)
        flow, rows = ca.fmax(fixed_flow + loading @ z, _LEAST_FLOW), ca.diag(ca.DM(row_scale.reshape(-1, 1)))
        objective, gradient, excess, jacobian = self._derivatives(flow, x)
        fined = scale * objective + ca.dot(fines, z)
        totals = ca.densify(ca.vertcat(membership @ z, rows @ excess - offset @ z))
        prices = rows @ ca.vertsplit(multipliers, [0, count, count + limits])[1]
        hessian = ca.triu(loading.T @ (self._hessian(flow, x, scale * weight, prices) @ loading))
        rows_jacobian = ca.vertcat(membership, rows @ jacobian @ loading - offset)
        derivatives = {
            "grad_f": ca.Function("gradient", [z, unused], [fined, scale * (loading.T @ gradient) + fines]),
            "jac_g": ca.Function("jacobian", [z, unused], [totals, rows_jacobian]),
            "hess_lag": ca.Function("curvature", [z, unused, weight, multipliers], [hessian]),
        }
        nlp = {"x": z, "f": fined, "g": totals}
        return build_ipopt(nlp, derivatives, LIMITED_FLOWS, min(budget.seconds_left(), 3600.0))


def _matrix(rows: np.ndarray, columns: np.ndarray, values: Floats, shape: tuple[int, int]) -> ca.MX:
    return ca.MX(ca.DM.triplet(rows.tolist(), columns.tolist(), ca.DM(values), *shape))

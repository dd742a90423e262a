"""A leader's tolls: those nearest to the marginal costs, and those that leave the flows as they are."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy
from scipy import sparse

from blsolvers.assignment.costs import Costs
from blsolvers.assignment.graph import Assigner, RoadGraph
from blsolvers.assignment.path_flows import PathFlows
from blsolvers.assignment.toll_set import toll_rows
from blsolvers.lower_level.traffic.controls import Controls
from blsolvers.problem import Budget, Flags, Floats

_KEPT_GAP = 1e-9
_UNUSED = 1e-3  # of the mean flow: the weight of a toll that nobody pays


def fitted(controls: Controls, wanted: Floats, start: Floats, box: Floats, budget: Budget) -> Floats:
    """The leader's vector whose tolls are nearest to those `wanted`, by class and link."""

    def misfit(x: Floats) -> tuple[float, Floats]:
        budget.seconds_left()
        error = controls.tolls(x) - wanted.flat[controls.tolled]
        return float(error @ error / 2), error @ controls.jacobians(x)[0]

    precise = {"ftol": 0, "gtol": 0, "maxiter": 100}
    fit = scipy.optimize.minimize(misfit, start, jac=True, method="L-BFGS-B", bounds=box, options=precise)
    return fit.x if np.isfinite(fit.fun) else start


class ChargeRows(NamedTuple):
    """Some of the rows that the tolls must keep, among them any that they break now."""

    matrix: sparse.csr_array
    least: Floats
    most: Floats
    is_response_kept: bool


@dataclass(frozen=True, eq=False)
class Tolls:
    """The tolls that keep these flows, which are an equilibrium where the links cost `link_cost`."""

    graph: RoadGraph
    controls: Controls
    assigner: Assigner
    paths: PathFlows
    class_flow: Floats
    link_cost: Floats

    def held(self, integer: Flags) -> Flags:
        """The leader's variables that set more than tolls, and the integer ones that bend them."""
        return self.controls.sets_more_than_tolls | (integer & self.controls.bends_tolls)

    @property
    def weights(self) -> Floats:
        return self.class_flow.flat[self.controls.tolled] + _UNUSED * (self.class_flow.mean() or 1.0)

    def at(self, x: Floats) -> tuple[Floats, sparse.csr_array]:
        return self.controls.tolls(x), self.controls.jacobians(x)[0]

    def rows(self, x: Floats, budget: Budget) -> ChargeRows | None:
        scheme = self.controls.at(x)
        priced = self.assigner(self.graph, scheme, self.paths, np.inf, budget)  # one search for routes
        if not np.isfinite(priced.relative_gap):
            return None
        settled = self.link_cost.reshape(scheme.toll.shape)
        matrix, least, most = toll_rows(Costs(self.graph, scheme), priced, settled, self.controls.tolled)
        now = matrix @ self.controls.tolls(x)
        return ChargeRows(matrix, now + least, now + most, priced.relative_gap <= _KEPT_GAP)

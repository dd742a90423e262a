"""The delay and demand curves as Pyomo expressions, in the forms that their authors give."""

import pyomo.core as pyo

from blmodels.model.expressions import Expression
from blsolvers.assignment.graph import Curve

_NO_TRIPS = 1e-100  # keeps a logarithm defined


def wait_and_area(
    curve: Curve, flow: Expression, capacity: Expression, delay: float, power: float
) -> tuple[Expression, Expression]:
    """A conical or Akçelik link's time above the free time, and its integral up to `flow`."""
    load = flow / capacity
    if curve is Curve.CONICAL:
        alpha, beta = power, (2 * power - 1) / (2 * power - 2)
        spare = alpha * (1 - load)
        root = pyo.sqrt(spare**2 + beta**2)
        at_zero = alpha * (1 - beta)
        rest = -spare * (root - spare) - at_zero + beta**2 * pyo.log((root - spare) / (beta - 1))
        wait, area = 1 + root - spare - beta, (1 - beta) * load + rest / (2 * alpha)
    else:
        bend = 8 * power / capacity
        root, centre = pyo.sqrt((load - 1) ** 2 + bend * load), bend / 2 - 1
        wait = load - 1 + root
        under_root = (load + centre) * root - centre + (1 - centre**2) * pyo.log(1 + 2 * wait / bend)
        area = load**2 / 2 - load + under_root / 2
    return delay * wait, delay * capacity * area


def worth_of_trips(trips: Expression, demand: Expression, slope: float, decay: float) -> Expression:
    """The area under the inverse demand curve, in units of time."""
    if slope:
        return trips * (demand - trips / 2) / slope
    return trips * (1 + pyo.log(demand + _NO_TRIPS) - pyo.log(trips + _NO_TRIPS)) / decay

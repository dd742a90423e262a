"""The KKT conditions written for SCIP, with each complementary pair as an SOS1 set."""

from collections import defaultdict
from dataclasses import dataclass

import casadi as ca

from blsolvers.backends.polynomial import Polynomial, constant
from blsolvers.backends.scip_algebra import Algebra
from blsolvers.problem import Floats
from blsolvers.reformulations.kkt import KKTConditions

Vector = list[Polynomial]


@dataclass(frozen=True, eq=False)
class KKTUnits:
    """`rows` and `duals` cover the rows and then the variables' bounds, as `Program.limits` does."""

    y: Floats
    rows: Floats
    gradient: Floats
    duals: Floats


def write_kkt(
    kkt: KKTConditions, algebra: Algebra, x: Vector, y: Vector, units: KKTUnits, sharpness: float
) -> Vector:
    """Returns the duals of all rows. `sharpness` magnifies the objective, so a flat one strays less."""
    (x_symbol, y_symbol, _, _), (lower, upper) = kkt.program.symbols, kkt.program.limits
    symbols = ca.SX.sym("duals", lower.size)
    _, rows, stationarity = map(ca.densify, kkt.expressions(x_symbol, y_symbol, symbols))
    (bodies,) = algebra.apply(ca.Function("rows", [x_symbol, y_symbol], [rows]), x, y)
    unpaired, equations, pairs = set(kkt.unpaired), set(kkt.equations), defaultdict(list)
    for i, sign, limit in zip(kkt.paired, kkt.sign, kkt.limit, strict=True):
        pairs[i].append((sign, limit))
    duals = []
    for i, (body, unit) in enumerate(zip(bodies, units.rows, strict=True)):
        if i in unpaired:
            algebra.require(lower[i] / unit, body / unit, upper[i] / unit)
        dual = algebra.variable() if i in equations else constant(0)
        for sign, limit in pairs[i]:
            multiplier, slack = algebra.variable(0.0), algebra.variable(0.0)
            algebra.require(limit / unit, body / unit - slack * sign, limit / unit)
            algebra.exclude(multiplier, slack)
            dual = dual + multiplier * sign
        duals.append(dual * (units.duals[i] / sharpness))
    jacobian = ca.Function("stationarity", [x_symbol, y_symbol, symbols], [stationarity])
    for residual, unit in zip(*algebra.apply(jacobian, x, y, duals), units.gradient, strict=True):
        algebra.require(0.0, residual * float(sharpness / unit), 0.0)
    return duals

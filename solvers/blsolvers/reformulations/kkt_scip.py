"""A follower's optimality conditions written for SCIP, with each complementary pair as an SOS1 set.

They hold at every best response, with no constraint qualification. With linear rows they are the KKT
conditions. Otherwise they are Fritz John's: the objective has a weight too, which may be 0, and it sums to 1
with the multipliers of the curved rows. Integer variables are taken as given.
"""

from collections import defaultdict
from dataclasses import dataclass

import casadi as ca
import numpy as np

from blsolvers.backends.polynomial import Polynomial, constant, total
from blsolvers.backends.scip_algebra import Algebra
from blsolvers.problem import Flags, Floats, Program
from blsolvers.problem.compiled import operations
from blsolvers.problem.kinks import Kinks
from blsolvers.problem.tolerances import LOOSE
from blsolvers.reformulations.kkt import KKTConditions

Vector = list[Polynomial]


@dataclass(frozen=True, eq=False)
class KKTUnits:
    """`rows` and `duals` cover the rows and then the variables' bounds, as `Program.limits` does."""

    y: Floats
    rows: Floats
    gradient: Floats
    duals: Floats

    @property
    def objective(self) -> float:
        return float(np.median(self.gradient * self.y))


def write_kkt(
    kinks: Kinks,
    algebra: Algebra,
    x: Vector,
    y: Vector,
    units: KKTUnits,
    sharpness: float,
    most_duals: Floats | None,
) -> Vector:
    """Returns the duals of all rows. `sharpness` magnifies the objective, so a flat one strays less.

    With `most_duals`, the limits on those of the programme's rows, the objective's weight is 1.
    """
    program, kkt = kinks.program, KKTConditions(kinks.program)
    (x_symbol, y_symbol, _, g), count = program.symbols, program.limits[0].size
    terms, moved = ca.SX.sym("terms", len(kinks)), y_symbol[np.flatnonzero(~program.integer).tolist(), 0]
    f, rows, arguments = kinks.smooth(x_symbol, y_symbol, terms)
    rows = ca.vertcat(rows, y_symbol, arguments)
    is_curved = _are_curved(rows, moved, terms)
    most = np.full(rows.numel(), np.inf)
    if most_duals is not None:
        most[: g.numel()] = most_duals * sharpness / units.duals[: g.numel()]
    weights = _Weights(algebra, is_curved & (most_duals is None), np.where(most < LOOSE, most, np.inf))
    values = [ca.densify(one) for one in (ca.vertcat(g, y_symbol), *kinks.expressions()[2:])]
    bodies, *of_kinks = algebra.apply(ca.Function("rows", [x_symbol, y_symbol], values), x, y)
    duals, slacks = _row_duals(kkt, weights, bodies, units, sharpness, is_curved)
    if not moved.numel():
        return duals
    if ca.OP_LOG in operations(program.function):  # only the function itself shows which are entropies
        algebra.apply(program.function, x, y)
    duals += [weights.free(count + k) * units.objective / _size(one) for k, one in enumerate(of_kinks[0])]
    weight, symbols = ca.SX.sym("weight"), ca.SX.sym("duals", rows.numel())
    everything = ca.vertcat(moved, terms)
    slopes = weight * ca.gradient(f, everything) - ca.gradient(ca.dot(symbols, rows), everything)
    outputs = [ca.densify(slopes), _misses_of_norms(program, slopes, symbols, units.duals / sharpness)]
    function = ca.Function("stationarity", [x_symbol, y_symbol, terms, weight, symbols], outputs)
    residuals, of_norms = algebra.apply(function, x, y, of_kinks[1], [weights.of_objective()], duals)
    for miss in of_norms:
        algebra.require(0.0, miss, 0.0)
    for residual, unit in zip(residuals, units.gradient[~program.integer], strict=False):
        algebra.require(0.0, residual * float(sharpness / unit), 0.0)
    each = zip(
        kinks.powers, kinks.is_two_sided, *of_kinks, duals[count:], residuals[moved.numel() :], strict=True
    )
    for power, is_two_sided, argument, term, dual, slope in each:
        dual, slope = dual * -1 / units.objective, slope / units.objective
        if power == 1 and is_two_sided:
            _chain_at_corner(algebra, argument, dual, slope)
            if not ca.depends_on(arguments, terms):  # Clarke's rule, which has no such form for nested kinks
                share = algebra.product(slope, algebra.variable(-1.0, 1.0))
                algebra.require(0.0, (dual - share) * _size(argument), 0.0)
        else:
            # The chain rule times the argument, which leaves the dual free where that is 0.
            algebra.require(0.0, algebra.product(dual, argument) - algebra.product(slope, term) * power, 0.0)
    if not (program.convex or program.has_domain_edges or len(kinks)):  # so it has second derivatives
        _no_curving_down(program, algebra, x, y, units, slacks)
    return duals[:count]


def write_rows(
    program: Program, algebra: Algebra, x: Vector, y: Vector, units: KKTUnits, sharpness: float
) -> Vector:
    """The rows alone, whose duals are then all 0."""
    row_units = units.rows[: program.row_lower.size] / np.where(program.linear_rows, 1.0, sharpness)
    bodies = algebra.apply(program.function, x, y)[1]
    for lower, body, upper, unit in zip(program.row_lower, bodies, program.row_upper, row_units, strict=True):
        algebra.require(lower / unit, body / unit, upper / unit)
    return [constant(0)] * units.rows.size


def _misses_of_norms(program: Program, slopes: ca.SX, duals: ca.SX, units: Floats) -> ca.SX:
    """A norm's entries are pulled along its direction by what the norm costs. That rules out false apexes."""
    y, misses = program.symbols[1], [ca.SX(0, 1)]
    for norm in program.norms:
        own = ca.vertcat(duals[norm.rows], duals[program.row_lower.size + norm.top])
        slope = slopes[int(np.count_nonzero(~program.integer[: norm.top]))]
        cost = ca.substitute(slope, own, ca.SX.zeros(own.numel()))
        misses.append((duals[norm.rows] + cost * y[norm.directions]) / units[norm.rows])
    return ca.densify(ca.vertcat(*misses))


def _no_curving_down(
    program: Program, algebra: Algebra, x: Vector, y: Vector, units: KKTUnits, slacks: dict[int, Vector]
) -> None:
    """The objective is not strictly concave along a variable that no row holds. That rules out hilltops."""
    x_symbol, y_symbol, f, g = program.symbols
    curvatures = ca.densify(ca.diag(ca.hessian(f, y_symbol)[0]))
    pattern = ca.jacobian_sparsity(ca.vertcat(g, y_symbol), y_symbol)
    starts, rows, (lower, upper) = pattern.colind(), pattern.row(), program.limits
    for j in np.flatnonzero(~program.integer).tolist():
        own = rows[starts[j] : starts[j + 1]]
        if (lower[own] == upper[own]).any() or (curvatures[j].is_constant() and float(curvatures[j]) >= 0):
            continue
        ((curvature,),) = algebra.apply(ca.Function("curvature", [x_symbol, y_symbol], [curvatures[j]]), x, y)
        algebra.require_any(
            [curvature * (units.y[j] / units.gradient[j]), *(slack * -1 for i in own for slack in slacks[i])]
        )


def _are_curved(rows: ca.SX, moved: ca.SX, terms: ca.SX) -> Flags:
    flags = np.zeros(rows.numel(), dtype=bool)
    for symbols, order in ((moved, 2), (terms, 1)):
        flags |= ca.which_depends(rows, symbols, order, True) if symbols.numel() else False
    return flags


def _size(polynomial: Polynomial) -> float:
    return max(map(abs, polynomial.terms.values()), default=1.0)


class _Weights:
    """The multipliers. Those of the rows that are flagged sum to 1 with the objective's."""

    def __init__(self, algebra: Algebra, is_normalised: Flags, most: Floats) -> None:
        self._most = most
        self.algebra, self.is_normalised, self._normalised = algebra, is_normalised, list[Polynomial]()

    def signed(self, row: int) -> Polynomial:
        if not self.is_normalised[row]:
            return self.algebra.variable(0.0, self._most[row])
        self._normalised.append(self.algebra.variable(0.0, 1.0))
        return self._normalised[-1]

    def free(self, row: int) -> Polynomial:
        if not self.is_normalised[row]:
            return self.algebra.variable()
        self.algebra.exclude(up := self.signed(row), down := self.signed(row))
        return up - down

    def of_objective(self) -> Polynomial:
        if not self._normalised:
            return constant(1)
        weight = self.algebra.variable(0.0, 1.0)
        self.algebra.require(1.0, total([weight, *self._normalised]), 1.0)
        return weight


def _row_duals(
    kkt: KKTConditions, weights: _Weights, bodies: Vector, units: KKTUnits, sharpness: float, is_curved: Flags
) -> tuple[Vector, dict[int, Vector]]:
    """Writes the rows too. `sharpness` magnifies the curved ones: where two touch, a slight miss goes far."""
    algebra, (lower, upper) = weights.algebra, kkt.program.limits
    unpaired, equations, pairs = set(kkt.unpaired), set(kkt.equations), defaultdict(list)
    for i, sign, limit in zip(kkt.paired, kkt.sign, kkt.limit, strict=True):
        pairs[i].append((sign, limit))
    duals, slacks = [], defaultdict(list)
    for i, (body, unit) in enumerate(zip(bodies, units.rows, strict=True)):
        unit /= sharpness if is_curved[i] else 1.0
        if i in unpaired:
            algebra.require(lower[i] / unit, body / unit, upper[i] / unit)
        dual = weights.free(i) if i in equations else constant(0)
        for sign, limit in pairs[i]:
            multiplier, slack = weights.signed(i), algebra.variable(0.0)
            algebra.require(limit / unit, body / unit - slack * sign, limit / unit)
            algebra.exclude(multiplier, slack)
            dual = dual + multiplier * sign
            slacks[i].append(slack)
        duals.append(dual * (units.duals[i] / (1.0 if weights.is_normalised[i] else sharpness)))
    return duals, slacks


def _chain_at_corner(algebra: Algebra, argument: Polynomial, dual: Polynomial, slope: Polynomial) -> None:
    """The dual of an absolute value's argument is the slope times its sign, and is free where it has none."""
    size, sides = _size(argument), [algebra.variable(0.0), algebra.variable(0.0)]
    algebra.require(0.0, argument / size - sides[0] + sides[1], 0.0)
    algebra.exclude(*sides)
    for side, sign in zip(sides, (1.0, -1.0), strict=True):
        algebra.require(0.0, (dual - slope * sign) * size - (miss := algebra.variable()), 0.0)
        algebra.exclude(side, miss)

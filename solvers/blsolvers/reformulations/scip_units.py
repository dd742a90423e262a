"""Units in which SCIP's absolute tolerances mean the same, whatever units the model is written in."""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from blsolvers.problem import Floats, Outcome, Problem, Program
from blsolvers.problem.arrays import maxima, power_of_two
from blsolvers.problem.bounds import DualBound
from blsolvers.problem.compiled import Compiled
from blsolvers.problem.domain import sizes
from blsolvers.problem.tolerances import GAP
from blsolvers.reformulations.kkt_scip import KKTUnits

_SAMPLES = 9
_WIDEST_RATIO = 1e6  # between two stationarity rows that may share a multiplier


@dataclass(frozen=True, eq=False)
class Units:
    x: Floats
    objective: float  # its change when the variables change by their size
    origin: float | None  # its value at the reference point, if that is feasible
    rows: Floats
    followers: list[KKTUnits]

    def bound(self, value: float) -> DualBound:
        return DualBound(value, GAP * max(abs(value), min(1.0, self.objective)))


def measure(posed: Problem, programs: list[Program], near: Outcome | None) -> Units:
    """Typical sizes around a feasible point, or around 0 if none is known."""
    problem, rng = posed.lifted, np.random.default_rng(0)
    x = np.clip(0.0, problem.lower, problem.upper) if near is None else posed.lift(near.x, near.responses)
    x_size = np.where(problem.integer, 1.0, power_of_two(sizes(x, problem.lower, problem.upper)))
    xs = _around(x, x_size, problem.lower, problem.upper, rng)
    followers, zs, z_size = [], [], []
    for i, (follower, program) in enumerate(zip(problem.followers, programs, strict=True)):
        y = program.initial if near is None else near.responses[i].y
        y_size = np.where(program.integer, 1.0, power_of_two(program.sizes(y)))
        ys = _around(y, y_size, program.lower, program.upper, rng)
        followers.append(_follower_units(program, xs, ys, x_size, y_size))
        dual_size = followers[-1].duals[: follower.shown_duals]
        zs += [ys, dual_size * rng.uniform(-1, 1, (_SAMPLES, dual_size.size))]
        z_size += [y_size, dual_size]
    x_symbol, z_symbol, objective, rows = problem.smooth_leader.symbols
    jacobian = ca.fabs(ca.jacobian(ca.vertcat(objective, rows), ca.vertcat(x_symbol, z_symbol)))
    means = _row_means(jacobian, np.r_[x_size, *z_size])
    reach = power_of_two(_medians([x_symbol, z_symbol], [means], xs, np.hstack(zs))[0])
    return Units(x_size, float(reach[0]), None if near is None else near.objective, reach[1:], followers)


def _follower_units(program: Program, xs: Floats, ys: Floats, x_size: Floats, y_size: Floats) -> KKTUnits:
    x, y, f, g = program.symbols
    jacobian = ca.jacobian(ca.vertcat(g, y), y)
    row, column = (np.array(places, dtype=int) for places in jacobian.sparsity().get_triplet())
    reach = _row_means(ca.fabs(ca.jacobian(g, ca.vertcat(x, y))), np.r_[x_size, y_size])
    gradient, entries, rows = _medians([x, y], [ca.gradient(f, y), ca.vec(jacobian.nz[:]), reach], xs, ys)
    gain = gradient * y_size
    typical = float(np.median(gain[gain > 0])) if gain.any() else 1.0
    gain = np.maximum(np.where(gain > 0, gain, typical), gain.max() / _WIDEST_RATIO)
    gradient = power_of_two(gain / y_size)
    # Each multiplier gets a coefficient near 1 in the stationarity row that feels it most.
    weight = maxima(row, entries / gradient[column], jacobian.size1())
    return KKTUnits(y_size, np.r_[power_of_two(rows), y_size], gradient, 1 / power_of_two(weight))


def _row_means(jacobian: ca.SX, size: Floats) -> ca.SX:
    counts = np.bincount(np.array(jacobian.sparsity().row(), dtype=int), minlength=jacobian.size1())
    return (jacobian @ ca.SX(size.reshape(-1, 1))) / ca.SX(np.maximum(counts, 1.0).reshape(-1, 1))


def _around(centre: Floats, size: Floats, lower: Floats, upper: Floats, rng: np.random.Generator) -> Floats:
    low, high = np.maximum(centre - size, lower), np.minimum(centre + size, upper)
    return low + (high - low) * rng.random((_SAMPLES, centre.size))


def _medians(inputs: list[ca.SX], vectors: list[ca.SX], *samples: Floats) -> list[Floats]:
    """The median magnitude of each entry, over the samples where it is defined and not 0."""
    evaluate = Compiled(inputs, vectors, [])
    by_sample = [evaluate(*point) for point in zip(*samples, strict=True)]
    tables = (np.abs(table) for table in zip(*by_sample, strict=True))
    masked = (np.ma.array(table, mask=~np.isfinite(table) | (table == 0)) for table in tables)
    return [np.ma.median(table, axis=0).filled(0.0) if table.size else np.empty(0) for table in masked]

"""Linear programmes that are scaled already, and are solved again and again from their last basis."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from blsolvers.backends.highs import FOR_FEW_PIVOTS, HINTS, PIVOTS_PER_TARGET, Milp, highs_job
from blsolvers.backends.highs_run import run
from blsolvers.backends.highs_scaling import cost_size, largest_entries
from blsolvers.backends.milp import solve_milp
from blsolvers.problem import Bounds, Budget, Floats, Termination
from blsolvers.problem.compiled import entry_rows
from blsolvers.problem.tolerances import EQUALITY, FEASIBILITY, ROUNDING

_PRIMAL_IF_FEASIBLE = 0  # simplex_strategy: HiGHS chooses
_MISS = 0.1 * FEASIBILITY  # of a row, against its terms
_LEAST_LEVEL = 0.1  # that a column counts for in those


class WarmLp:
    """Its costs change, and a few rows."""

    def __init__(self, matrix: sparse.csr_array, bounds: Bounds) -> None:
        milp = Milp.linear(np.zeros(matrix.shape[1]), matrix, bounds)
        self._highs, self._bounds = highs_job(milp, simplex_strategy=_PRIMAL_IF_FEASIBLE).loaded(), bounds
        self._columns = np.arange(matrix.shape[1], dtype=np.int32)

    def impose(self, rows: sparse.csr_array, lower: Floats, upper: Floats) -> None:
        """Further rows, in place of as many that were imposed before."""
        highs, basis = self._highs, self._highs.getBasis()
        before = np.arange(self._bounds.row_lower.size, highs.getNumRow(), dtype=np.int32)
        highs.deleteRows(before.size, before)
        size = largest_entries(rows, np.ones(rows.shape[1]))
        entries = (rows.indptr[:-1].astype(np.int32), rows.indices.astype(np.int32))
        data = rows.data / size[entry_rows(rows)]
        highs.addRows(size.size, lower / size, upper / size, rows.nnz, *entries, data)
        if basis.valid and before.size:
            basis.alien = True  # it may be singular now, which HiGHS then mends
            highs.setBasis(basis)

    def solve(self, costs: Floats, budget: Budget, bounds: Bounds) -> tuple[Termination, Floats]:
        """Only the variables' bounds may differ from those at first. The status is unconfirmed."""
        highs, before = self._highs, self._bounds
        highs.changeColsCost(costs.size, self._columns, costs / cost_size(costs))
        changed = self._columns[(bounds.lower != before.lower) | (bounds.upper != before.upper)]
        highs.changeColsBounds(changed.size, changed, bounds.lower[changed], bounds.upper[changed])
        self._bounds = bounds
        run(highs, budget.seconds_left())
        budget.seconds_left()
        status = HINTS.get(highs.getModelStatus().name, Termination.FAILED)
        return status, np.array(highs.getSolution().col_value if status is Termination.SOLVED else ())


class Value(NamedTuple):
    """One side of the optimal value, which holds by our own arithmetic or by `solve_milp`'s tests."""

    status: Termination
    value: float
    levels: Floats | None = None  # of the columns and then the rows


class ReboundedLp:
    """Only its bounds change. They come as two arrays, each for the columns and then the rows."""

    def __init__(self, costs: Floats, matrix: sparse.csr_array, ends: tuple[Floats, Floats]) -> None:
        self._costs, self._matrix, self._unit = costs, matrix, cost_size(costs)
        self._columns, self._ends = costs.size, ends
        self._levels = sparse.vstack([sparse.eye_array(costs.size), matrix], format="csr")
        self._magnitudes, self._by_column = abs(self._levels), matrix.T.tocsr()
        self._least_miss = _MISS * (self._magnitudes @ np.full(costs.size, _LEAST_LEVEL))
        self._column_magnitudes = abs(self._by_column)
        milp = Milp.linear(costs / self._unit, matrix, self._bounds)
        most_pivots = PIVOTS_PER_TARGET * self._levels.shape[0] + 100
        self._highs = highs_job(milp, simplex_iteration_limit=most_pivots, **FOR_FEW_PIVOTS).loaded()
        self.start: Any = (
            None  # the basis of each solve; from the last one's, degenerate programmes go astray
        )

    @property
    def basis(self) -> Any:
        return self._highs.getBasis()

    @property
    def duals(self) -> Floats:
        """HiGHS's latest, as a hint."""
        solution = self._highs.getSolution()
        return self._unit * np.array(solution.col_dual + solution.row_dual)

    def at_most(self, ends: tuple[Floats, Floats], budget: Budget, must_know: bool = True) -> Value:
        """From a point that is feasible. Unless one `must_know`, any doubt is a failure."""
        status = self._run(ends, budget)
        if status is Termination.SOLVED and (levels := self._feasible_levels()) is not None:
            return Value(status, float(self._costs @ levels[: self._columns]), levels)
        if not must_know:
            return Value(Termination.FAILED, math.inf)
        if status is Termination.INFEASIBLE and self._is_infeasible(ends):
            return Value(status, math.inf)
        found = solve_milp(Milp.linear(self._costs, self._matrix, self._bounds), budget)
        if found.solved and not found.is_rough:
            return Value(found.status, found.objective, self._levels @ found.point)
        return Value(Termination.FAILED if found.solved else found.status, math.inf)

    def at_least(self, ends: tuple[Floats, Floats], budget: Budget) -> Value:
        """From duals. The point is a proposal."""
        status = self._run(ends, budget)
        if status is Termination.INFEASIBLE and self._is_infeasible(ends):
            return Value(status, math.inf)
        if status is Termination.SOLVED:
            solution = self._highs.getSolution()
            point = np.array(solution.col_value)
            bound, _ = self._dual_bound(self._costs, self._unit * np.array(solution.row_dual))
            size = np.abs(self._costs) @ np.abs(point) + self._unit
            if bound >= self._costs @ point - FEASIBILITY * size:
                return Value(status, bound, self._levels @ point)
        found = solve_milp(Milp.linear(self._costs, self._matrix, self._bounds), budget)
        bound = math.inf if found.status is Termination.INFEASIBLE else found.bound
        return Value(found.status, bound, self._levels @ found.point)

    @property
    def _bounds(self) -> Bounds:
        (lower, upper), count = self._ends, self._columns
        return Bounds(lower[:count], upper[:count], lower[count:], upper[count:])

    def _run(self, ends: tuple[Floats, Floats], budget: Budget) -> Termination:
        (lower, upper), highs, count = ends, self._highs, self._columns
        if (lower > upper).any():
            if _are_crossed(lower, upper):
                return Termination.INFEASIBLE
            upper = np.maximum(lower, upper)
        for j in np.flatnonzero((lower != self._ends[0]) | (upper != self._ends[1])).tolist():
            if j < count:
                highs.changeColBounds(j, lower[j], upper[j])
            else:
                highs.changeRowBounds(j - count, lower[j], upper[j])
        self._ends = (lower, upper)
        if self.start is not None and self.start.valid:
            highs.setBasis(self.start)
        run(highs, budget.seconds_left())
        budget.seconds_left()
        return HINTS.get(highs.getModelStatus().name, Termination.FAILED)

    def _feasible_levels(self) -> Floats | None:
        (lower, upper), count = self._ends, self._columns
        point = np.minimum(np.maximum(self._highs.getSolution().col_value, lower[:count]), upper[:count])
        levels = self._levels @ point
        excess = np.maximum(lower - levels, levels - upper) - self._least_miss
        holds = excess.max() <= 0 or (excess <= _MISS * (self._magnitudes @ np.abs(point))).all()
        return levels if holds else None

    def _is_infeasible(self, ends: tuple[Floats, Floats]) -> bool:
        """By Farkas's lemma."""
        if _are_crossed(*ends):
            return True
        _, has_ray, ray = self._highs.getDualRay()
        bound, size = self._dual_bound(0 * self._costs, np.array(ray)) if has_ray else (0.0, 0.0)
        return bound > FEASIBILITY * size

    def _dual_bound(self, costs: Floats, duals: Floats) -> tuple[float, float]:
        """It holds for any duals of the rows. With the size of its terms."""
        (lower, upper), count = self._ends, self._columns
        duals = duals * np.isfinite(np.where(duals > 0, lower[count:], upper[count:]))
        reduced = costs - self._by_column @ duals
        reduced[np.abs(reduced) <= EQUALITY * (np.abs(costs) + self._column_magnitudes @ np.abs(duals))] = 0.0
        used = np.flatnonzero(factors := np.concatenate((reduced, duals)))
        terms = factors[used] * np.where(factors[used] > 0, lower[used], upper[used])
        if not np.isfinite(terms).all():
            return -math.inf, 0.0
        return float(terms.sum()), float(np.abs(terms).sum())


def first_basis(costs: Floats, matrix: sparse.csr_array, ends: tuple[Floats, Floats], budget: Budget) -> Any:
    """With HiGHS's usual settings, which suit a cold start."""
    (lower, upper), count = ends, costs.size
    bounds = Bounds(lower[:count], upper[:count], lower[count:], upper[count:])
    highs = highs_job(Milp.linear(costs / cost_size(costs), matrix, bounds)).loaded()
    run(highs, budget.seconds_left())
    budget.seconds_left()
    return highs.getBasis()


def _are_crossed(lower: Floats, upper: Floats) -> bool:
    return bool((lower - upper > ROUNDING * np.abs(lower)).any())

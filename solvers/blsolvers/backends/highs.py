"""The adapter for HiGHS, which runs on one thread."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import highspy
import numpy as np
from scipy import sparse

from blsolvers.backends.highs_apart import branched
from blsolvers.backends.highs_run import HighsJob, run
from blsolvers.backends.highs_scaling import cost_size, largest_entries, typical_sizes
from blsolvers.problem import Bounds, Budget, Flags, Floats, Ints, Termination, finite
from blsolvers.problem.compiled import Matrix, entry_rows, with_entries
from blsolvers.problem.tolerances import FEASIBILITY, INFINITY, ROUNDING

_SMALLEST_ENTRY = 1e-9  # small_matrix_value
_FAR_LIMIT = 1e5  # units: a limit beyond this has a rounding error near the tolerance
_OPTIONS = {
    "output_flag": False,
    "threads": 1,
    "mip_rel_gap": 0.0,
    "mip_abs_gap": 0.0,
    "mip_feasibility_tolerance": FEASIBILITY,
    "primal_feasibility_tolerance": FEASIBILITY,
    "dual_feasibility_tolerance": FEASIBILITY,
    "mip_heuristic_run_feasibility_jump": False,  # costs more than a small problem's whole solve
}
FOR_FEW_PIVOTS = {
    "presolve": "off",
    "simplex_scale_strategy": 0,
    "simplex_dual_edge_weight_strategy": 1,  # Devex, whose weights cost nothing to set up
    "dual_simplex_cost_perturbation_multiplier": 0.0,  # undoing it takes more pivots than the solve
}
PIVOTS_PER_TARGET = 5  # beyond which it may be cycling
HINTS = {
    "kOptimal": Termination.SOLVED,
    "kInfeasible": Termination.INFEASIBLE,
    "kUnbounded": Termination.UNBOUNDED,
    "kUnboundedOrInfeasible": Termination.UNBOUNDED,
}


class Milp(NamedTuple):
    """Minimise `costs @ point`."""

    costs: Floats
    matrix: Matrix
    bounds: Bounds
    integer: Flags
    sizes: Floats | None = None  # of the variables, if they are known
    start: Floats | None = None  # a point for the simplex method to start near
    rounding: Floats | float = 0.0  # the error in each row's limits, from the terms that were moved into them
    most_nodes: int = highspy.kHighsIInf  # after which the best point counts as the solution, with its bound

    @classmethod
    def linear(cls, costs: Floats, matrix: Matrix, bounds: Bounds, sizes: Floats | None = None) -> Self:
        return cls(costs, matrix, bounds, np.zeros(costs.size, dtype=bool), sizes)

    @property
    def row_rounding(self) -> Floats:
        return self.rounding + np.zeros(self.bounds.row_lower.size)

    @property
    def units(self) -> tuple[Floats, Floats]:
        """The units of the variables and rows. What is left in a limit of terms that cancel sets none."""
        if self.sizes is not None:
            return self.sizes, largest_entries(self.matrix, self.sizes)
        return typical_sizes(self.matrix, self.without_noise().bounds, self.integer)

    def without_noise(self) -> Self:
        """The programme with 0 for limits that are only rounding, which cut off points or crash HiGHS."""
        limits = (np.where(np.abs(limit) <= self.rounding, 0.0, limit) for limit in self.bounds[2:])
        return self._replace(bounds=Bounds(*self.bounds[:2], *limits))

    def broken_rows(self, point: Floats, share: float = ROUNDING, least: Floats | float = 0.0) -> Flags:
        """By more than this share of their terms, in which no value counts for less than `least`."""
        rows, terms = self.matrix @ point, abs(self.matrix) @ np.maximum(np.abs(point), least)
        excess = np.maximum(self.bounds.row_lower - rows, rows - self.bounds.row_upper)
        return excess > share * terms + self.rounding

    def within(self, lower: Floats, upper: Floats) -> Self:
        return self._replace(bounds=self.bounds._replace(lower=lower, upper=upper))

    def only_rows(self, chosen: Ints | slice) -> Self:
        lower, upper, row_lower, row_upper = self.bounds
        bounds = Bounds(lower, upper, row_lower[chosen], row_upper[chosen])
        return self._replace(matrix=self.matrix[chosen], bounds=bounds, rounding=self.row_rounding[chosen])

    def with_rows(self, rows: Matrix, least: Floats | float, most: Floats | float) -> Self:
        """After its own. Their limits are exact."""
        zeros, (lower, upper, row_lower, row_upper) = np.zeros(rows.shape[0]), self.bounds
        bounds = Bounds(lower, upper, np.r_[row_lower, zeros + least], np.r_[row_upper, zeros + most])
        matrix = sparse.vstack([self.matrix, sparse.csr_array(rows)], format="csr")
        return self._replace(matrix=matrix, bounds=bounds, rounding=np.r_[self.row_rounding, zeros])


@dataclass(frozen=True, eq=False)
class MilpSolution:
    status: Termination
    point: Floats
    objective: float = math.nan
    bound: float = -math.inf  # no point is better, as far as HiGHS saw the whole programme
    duals: Floats = field(default_factory=lambda: np.empty(0))  # none with integer variables
    bound_duals: Floats = field(default_factory=lambda: np.empty(0))
    is_rough: bool = False  # its rows hold only to HiGHS's tolerance, and could not be made to hold

    @property
    def solved(self) -> bool:
        return self.status is Termination.SOLVED


def run_highs(milp: Milp, units: tuple[Floats, Floats], budget: Budget, presolve: bool) -> MilpSolution:
    """What HiGHS says, unconfirmed, in these units of the variables and rows. The matrix is a CSR array.

    Beside integers, far limits are left out unless they turn out to bind. Their rounding errors exceed
    the tolerance, so presolving with them can lose the optimum, or crash.
    """
    if not milp.integer.any():
        return _run_scaled(milp, units, budget, presolve)
    lower, upper, row_lower, row_upper = milp.bounds
    least, most, reach = np.r_[lower, row_lower], np.r_[upper, row_upper], _FAR_LIMIT * np.concatenate(units)
    is_low, is_high = finite(least) < -reach, finite(most) > reach
    if not (is_low | is_high).any():
        return _run_scaled(milp, units, budget, presolve)
    low, high, count = np.where(is_low, -np.inf, least), np.where(is_high, np.inf, most), lower.size
    opened = milp._replace(bounds=Bounds(low[:count], high[:count], low[count:], high[count:]))
    found = _run_scaled(opened, units, budget, presolve)
    values = np.r_[found.point, milp.matrix @ found.point]
    is_within = not ((is_low & (values < least)) | (is_high & (values > most))).any()
    if found.status is Termination.INFEASIBLE or (found.solved and is_within):
        return found
    return _run_scaled(milp, units, budget, presolve, may_crash=True)


def _run_scaled(
    milp: Milp, units: tuple[Floats, Floats], budget: Budget, presolve: bool, may_crash: bool = False
) -> MilpSolution:
    matrix, (lower, upper, row_lower, row_upper), (size, row_size) = milp.matrix, milp.bounds, units
    row = entry_rows(matrix)
    entries = matrix.data * size[matrix.indices] / row_size[row]
    unit = cost_size(milp.costs * size)
    costs = milp.costs * size / unit
    scaled = with_entries(matrix, entries)
    ends = Bounds(lower / size, upper / size, row_lower / row_size, row_upper / row_size)
    is_mixed = bool(milp.integer.any())
    options = {"presolve": "choose" if presolve else "off", "mip_max_nodes": milp.most_nodes}
    start = None if milp.start is None else milp.start / size
    job = highs_job(Milp(costs, scaled, ends, milp.integer, start=start), **options)
    found = branched(job, budget, may_crash) if is_mixed else job.solved(budget.seconds_left())
    budget.seconds_left()
    if found is None:
        return MilpSolution(Termination.FAILED, np.clip(0.0, lower, upper))

    reach = np.maximum(np.abs(lower), np.abs(upper)) / size
    dropped = (np.abs(entries) <= _SMALLEST_ENTRY) & (entries != 0)
    lost = np.bincount(row[dropped], np.abs(entries[dropped]) * reach[matrix.indices[dropped]])
    is_complete = not (lost > FEASIBILITY).any()
    status = HINTS.get(found.status, Termination.FAILED)
    if found.status == "kSolutionLimit" and found.has_point:
        status = Termination.SOLVED
    if status is not Termination.SOLVED:
        is_complete &= not (np.abs(finite(np.concatenate(ends))) >= INFINITY).any()
        return MilpSolution(status if is_complete else Termination.FAILED, np.clip(0.0, lower, upper))
    point = found.point * size + 0.0
    objective = float(milp.costs @ point)
    gap = max(found.gap, 0.0) if is_mixed else 0.0
    unseen = (np.abs(costs) <= 1e3 * FEASIBILITY) & (costs != 0)
    gap += np.abs(costs[unseen]) @ ((upper - lower) / size)[unseen]
    bound = objective - unit * gap if is_complete else -math.inf
    if is_mixed:
        return MilpSolution(status, point, objective, bound)
    duals, bound_duals = found.row_duals / row_size, found.column_duals / size
    return MilpSolution(status, point, objective, bound, unit * duals, unit * bound_duals)


class Simplex:
    """Solves one linear programme after another, each from a given basis."""

    _STATUSES = np.array([getattr(highspy.HighsBasisStatus, name) for name in ("kLower", "kUpper", "kBasic")])

    def __init__(self) -> None:
        self._highs = HighsJob((), _OPTIONS | FOR_FEW_PIVOTS | {"simplex_scale_strategy": 1}).configured()

    def solve(
        self, lp: Milp, start: tuple[Flags, Flags] | None, budget: Budget
    ) -> tuple[Floats, Floats, Flags] | None:
        """The point, the rows' duals and the basis, unconfirmed.

        A basis tells which columns and then rows are basic. `start` has one, and which are at an upper end.
        """
        highs, count = self._highs, lp.costs.size
        if highs.passModel(*highs_job(lp).model) == highspy.HighsStatus.kError:
            return None
        highs.setOptionValue("simplex_iteration_limit", PIVOTS_PER_TARGET * sum(lp.matrix.shape) + 100)
        if start is not None:
            basis, statuses = highspy.HighsBasis(), self._STATUSES[np.where(start[0], 2, start[1])].tolist()
            basis.col_status, basis.row_status, basis.alien = statuses[:count], statuses[count:], False
            highs.setBasis(basis)
        run(highs, budget.seconds_left())
        budget.seconds_left()
        if highs.getModelStatus().name != "kOptimal":
            return None
        solution, is_basic = highs.getSolution(), np.arange(sum(lp.matrix.shape)) >= count
        if lp.matrix.nnz:  # or HiGHS has not factored anything
            (status, basic), is_basic[:] = highs.getBasicVariables(), False
            if status != highspy.HighsStatus.kOk:
                return None
            is_basic[np.where(basic >= 0, basic, count - 1 - basic)] = True
        return np.array(solution.col_value), np.array(solution.row_dual), is_basic


def highs_job(milp: Milp, **options: object) -> HighsJob:
    matrix = milp.matrix
    entries = (matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32), matrix.data)
    by_rows, sense = int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize)
    form = (*matrix.shape[::-1], matrix.nnz, by_rows, sense, 0.0)
    model = (*form, milp.costs, *milp.bounds, *entries, milp.integer.astype(np.int32))
    return HighsJob(model, _OPTIONS | options, milp.start)

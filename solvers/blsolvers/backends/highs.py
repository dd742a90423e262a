"""One run of HiGHS: scaled, on one thread, and with the only set of tolerances that it ever gets."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import highspy
import numpy as np

from blsolvers.backends.highs_scaling import cost_size, largest_entries, typical_sizes
from blsolvers.problem import Bounds, Budget, Flags, Floats, Reply
from blsolvers.problem.compiled import Matrix, entry_rows

TOLERANCE = 1e-9
_SMALLEST_ENTRY = 1e-9  # small_matrix_value
_INFINITE = 1e20  # infinite_bound
_OPTIONS = {
    "output_flag": False,
    "threads": 1,
    "mip_rel_gap": 0.0,
    "mip_abs_gap": 0.0,
    "mip_feasibility_tolerance": TOLERANCE,
    "primal_feasibility_tolerance": TOLERANCE,
    "dual_feasibility_tolerance": TOLERANCE,
    "mip_heuristic_run_feasibility_jump": False,  # costs more than a small problem's whole solve
}
_HINTS = {
    highspy.HighsModelStatus.kOptimal: Reply.SOLVED,
    highspy.HighsModelStatus.kInfeasible: Reply.INFEASIBLE,
    highspy.HighsModelStatus.kUnbounded: Reply.UNBOUNDED,
    highspy.HighsModelStatus.kUnboundedOrInfeasible: Reply.UNBOUNDED,
}


class Milp(NamedTuple):
    """Minimise `costs @ point`."""

    costs: Floats
    matrix: Matrix
    bounds: Bounds
    integer: Flags
    sizes: Floats | None = None  # of the variables, if they are known

    @classmethod
    def linear(cls, costs: Floats, matrix: Matrix, bounds: Bounds, sizes: Floats | None = None) -> Self:
        return cls(costs, matrix, bounds, np.zeros(costs.size, dtype=bool), sizes)


@dataclass(frozen=True, eq=False)
class MilpSolution:
    reply: Reply
    point: Floats
    objective: float = math.nan
    bound: float = -math.inf  # no point is better, as far as HiGHS saw the whole programme
    duals: Floats = field(default_factory=lambda: np.empty(0))  # none with integer variables
    bound_duals: Floats = field(default_factory=lambda: np.empty(0))

    @property
    def solved(self) -> bool:
        return self.reply is Reply.SOLVED


def run_highs(milp: Milp, budget: Budget, *, presolve: bool = True) -> MilpSolution:
    """What HiGHS says, unconfirmed. `milp.matrix` is a CSR array."""
    matrix, (lower, upper, row_lower, row_upper) = milp.matrix, milp.bounds
    if milp.sizes is None:
        size, row_size = typical_sizes(matrix, milp.bounds, milp.integer)
    else:
        size, row_size = milp.sizes, largest_entries(matrix, milp.sizes)
    row = entry_rows(matrix)
    entries = matrix.data * size[matrix.indices] / row_size[row]
    unit = cost_size(milp.costs * size)
    costs = milp.costs * size / unit
    model = highspy.HighsLp()
    model.num_row_, model.num_col_ = matrix.shape
    model.col_cost_, model.col_lower_, model.col_upper_ = costs, lower / size, upper / size
    model.row_lower_, model.row_upper_ = row_lower / row_size, row_upper / row_size
    model.a_matrix_.format_ = highspy.MatrixFormat.kRowwise
    model.a_matrix_.start_, model.a_matrix_.index_ = matrix.indptr, matrix.indices
    model.a_matrix_.value_ = entries
    is_mixed = bool(milp.integer.any())
    if is_mixed:
        model.integrality_ = [highspy.HighsVarType(int(flag)) for flag in milp.integer]
    highs = _run(model, is_mixed, presolve, budget)

    reach = np.maximum(np.abs(lower), np.abs(upper)) / size
    dropped = (np.abs(entries) <= _SMALLEST_ENTRY) & (entries != 0)
    lost = np.bincount(row[dropped], np.abs(entries[dropped]) * reach[matrix.indices[dropped]])
    is_whole = not (lost > TOLERANCE).any()
    reply = _HINTS.get(highs.getModelStatus(), Reply.FAILED)
    if reply is not Reply.SOLVED:
        ends = np.abs(np.r_[model.col_lower_, model.col_upper_, model.row_lower_, model.row_upper_])
        is_whole &= not (ends[np.isfinite(ends)] >= _INFINITE).any()
        return MilpSolution(reply if is_whole else Reply.FAILED, np.clip(0.0, lower, upper))
    found, info = highs.getSolution(), highs.getInfo()
    point = np.array(found.col_value) * size + 0.0
    objective = float(milp.costs @ point)
    gap = max(info.objective_function_value - info.mip_dual_bound, 0.0) if is_mixed else 0.0
    unseen = (np.abs(costs) <= 1e3 * TOLERANCE) & (costs != 0)
    gap += np.abs(costs[unseen]) @ ((upper - lower) / size)[unseen]
    bound = objective - unit * gap if is_whole else -math.inf
    if is_mixed:
        return MilpSolution(reply, point, objective, bound)
    duals, bound_duals = np.array(found.row_dual) / row_size, np.array(found.col_dual) / size
    return MilpSolution(reply, point, objective, bound, unit * duals, unit * bound_duals)


def _run(model: highspy.HighsLp, is_mixed: bool, presolve: bool, budget: Budget) -> highspy.Highs:
    highs = highspy.Highs()
    chosen = {"time_limit": budget.seconds_left(), "presolve": "choose" if presolve else "off"}
    for option, value in (_OPTIONS | chosen).items():
        highs.setOptionValue(option, value)
    if is_mixed:
        # Python handles Ctrl-C only when it runs, so a long search must call back now and then.
        highs.cbMipInterrupt.subscribe(lambda _: None)
    # HiGHS keeps its first run's number of threads and refuses any other, ours or the user's.
    highspy.Highs.resetGlobalScheduler(False)
    try:
        if highs.passModel(model) != highspy.HighsStatus.kError:
            highs.run()
    finally:
        highspy.Highs.resetGlobalScheduler(False)
    budget.seconds_left()
    return highs

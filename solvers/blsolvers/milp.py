"""HiGHS on a linear or mixed-integer programme."""

from typing import NamedTuple

import highspy
import numpy as np
from scipy import sparse

from blsolvers.arrays import Flags, Floats
from blsolvers.compiled import Matrix
from blsolvers.engines.protocol import Reply
from blsolvers.meter import Meter
from blsolvers.nlp import Bounds, Solution

_OPTIONS = {
    "output_flag": False,
    "mip_rel_gap": 0.0,
    "mip_abs_gap": 0.0,
    "mip_feasibility_tolerance": 1e-9,
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "mip_heuristic_run_feasibility_jump": False,  # costs more than a small problem's whole solve
}
_REPLIES = {
    highspy.HighsModelStatus.kOptimal: Reply.SOLVED,
    highspy.HighsModelStatus.kInfeasible: Reply.INFEASIBLE,
    highspy.HighsModelStatus.kUnbounded: Reply.UNBOUNDED,
    highspy.HighsModelStatus.kUnboundedOrInfeasible: Reply.UNBOUNDED,
}


class Milp(NamedTuple):
    costs: Floats
    matrix: Matrix
    bounds: Bounds
    integer: Flags


def solve_milp(milp: Milp, meter: Meter) -> Solution:
    """One counted run. A programme with integer variables has no duals."""
    meter.count_run()
    matrix, nothing = sparse.csr_array(milp.matrix), np.empty(0)
    if not (np.isfinite(milp.costs).all() and np.isfinite(matrix.data).all()):
        return Solution(Reply.FAILED, np.zeros(milp.costs.size), np.nan, nothing, nothing)
    scale = _scale(milp.costs)
    model = highspy.HighsLp()
    model.num_row_, model.num_col_ = matrix.shape
    model.col_cost_ = milp.costs / scale
    model.col_lower_, model.col_upper_, model.row_lower_, model.row_upper_ = milp.bounds
    model.a_matrix_.format_ = highspy.MatrixFormat.kRowwise
    model.a_matrix_.start_, model.a_matrix_.index_ = matrix.indptr, matrix.indices
    model.a_matrix_.value_ = matrix.data
    if milp.integer.any():
        model.integrality_ = [highspy.HighsVarType(int(flag)) for flag in milp.integer]
    highs = highspy.Highs()
    for option, value in (_OPTIONS | {"time_limit": meter.seconds_left()}).items():
        highs.setOptionValue(option, value)
    highs.passModel(model)
    if milp.integer.any():
        # Python handles Ctrl-C only when it runs, so a long search must call back now and then.
        highs.cbMipInterrupt.subscribe(lambda _: None)
    highs.run()
    meter.seconds_left()
    reply, found = _REPLIES.get(highs.getModelStatus(), Reply.FAILED), highs.getSolution()
    if reply is not Reply.SOLVED:
        return Solution(reply, np.clip(0.0, milp.bounds.lower, milp.bounds.upper), np.nan, nothing, nothing)
    point = np.where(milp.integer, np.round(found.col_value), found.col_value) + 0.0
    duals = [nothing, nothing] if milp.integer.any() else [np.array(found.row_dual), np.array(found.col_dual)]
    return Solution(reply, point, float(milp.costs @ point), scale * duals[0], scale * duals[1])


def _scale(costs: Floats) -> float:
    """A power of two near the costs' size, since HiGHS's tolerances are absolute. Whole costs stay whole."""
    sizes = np.abs(costs[costs != 0])
    if sizes.size == 0 or 1 <= sizes.max() <= 1e6:
        return 1.0
    return float(2.0 ** np.round(np.log2(sizes.max()) - (0 if sizes.max() < 1 else 16)))

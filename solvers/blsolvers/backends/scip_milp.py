"""A small mixed-integer programme that SCIP solves again and again, for other limits of its rows.

With no cuts and no heuristics it is several times quicker than HiGHS, as long as its tree stays small.
"""

import math

import numpy as np
import pyscipopt as scip

from blsolvers.backends.highs import Milp, MilpSolution
from blsolvers.backends.milp import rounded_solution
from blsolvers.backends.scip_tree import add_programme
from blsolvers.problem import Budget, Termination
from blsolvers.problem.tolerances import FEASIBILITY

_MOST_NODES = 1000
_SETTINGS = {
    "misc/catchctrlc": False,
    "misc/usesymmetry": 0,
    "lp/threads": 1,
    "timing/statistictiming": False,
    "limits/maxorigsol": 0,  # an earlier response must not decide among ties
    "limits/totalnodes": _MOST_NODES,
    "numerics/feastol": 10 * FEASIBILITY,
}


class BareScip:
    def __init__(self, milp: Milp) -> None:
        """Its rows have upper limits alone."""
        self._model = model = scip.Model()
        model.hideOutput()
        self._variables, self._rows, objective = add_programme(model, milp)
        model.setObjective(objective)
        model.setHeuristics(scip.SCIP_PARAMSETTING.OFF)
        model.setSeparating(scip.SCIP_PARAMSETTING.OFF)
        model.setPresolve(scip.SCIP_PARAMSETTING.FAST)
        model.setParams(_SETTINGS)
        self._limits = milp.bounds.row_upper

    def solve(self, milp: Milp, budget: Budget) -> MilpSolution | None:
        """None unless it finds an optimum that holds once it is rounded."""
        model, limits = self._model, milp.bounds.row_upper
        for i in np.flatnonzero(limits != self._limits).tolist():
            model.chgRhs(self._rows[i], limits[i])
        self._limits = limits
        model.setParam("limits/time", min(budget.seconds_left(), model.infinity()))
        try:
            model.optimizeNogil()
            if model.getStatus() != "optimal":
                return None
            best = model.getBestSol()
            point = np.array([model.getSolVal(best, one) for one in self._variables])
        except Exception:  # SCIP's numerical trouble has no type of its own
            return None
        finally:
            model.freeTransform()
        whole = rounded_solution(milp, MilpSolution(Termination.SOLVED, point), budget)
        tolerance = FEASIBILITY * float(np.abs(milp.costs) @ np.maximum(np.abs(point), 1.0))
        return (
            whole if whole and math.isclose(whole.objective, milp.costs @ point, abs_tol=tolerance) else None
        )

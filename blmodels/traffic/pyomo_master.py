"""The restricted Beckmann programme, solved by any Pyomo solver."""

import math
from subprocess import TimeoutExpired

import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import ApplicationError

from blmodels.model.external import find_solver
from blsolvers.arrays import Floats
from blsolvers.assignment.restricted import TOTAL_COST, Choices, LinkCosts
from blsolvers.meter import Meter

_IPOPT_OPTIONS = {"tol": 1e-9, "compl_inf_tol": 1e-11, "bound_relax_factor": 0, "nlp_scaling_method": "none"}


class PyomoMaster:
    """A Master. It keeps only the solver's name, so that it pickles."""

    def __init__(self, name: str) -> None:
        find_solver(name)  # a missing solver is reported before the search starts
        self._name = name

    def __call__(self, choices: Choices, costs: LinkCosts, paid: float, meter: Meter) -> Floats:
        model = _restricted_model(choices, costs, TOTAL_COST / paid)
        solver = find_solver(self._name)
        if solver.name == "ipopt":
            solver.options.update(_IPOPT_OPTIONS)
        seconds = meter.seconds_left()
        limit = {"timelimit": seconds} if math.isfinite(seconds) else {}
        try:
            results = solver.solve(model, load_solutions=False, **limit)
        except (ApplicationError, RuntimeError, TimeoutExpired):
            results = None
        meter.seconds_left()
        if results is None or not len(results.solution):
            return choices.shares  # no progress, so the equilibrium ends unconverged
        results.solver.status = pyo.SolverStatus.ok  # the caller measures the gap; Pyomo need not warn
        model.solutions.load_from(results)
        return np.maximum([share.value for share in model.share.values()], 0.0)


def _restricted_model(choices: Choices, costs: LinkCosts, scale: float) -> pyo.ConcreteModel:
    trips, rows = choices.demand[choices.choice].tolist(), choices.incidence.tocsr()
    inside = 0.95 * choices.shares + 0.05 / np.diff(choices.start)[choices.choice]
    model = pyo.ConcreteModel()
    model.share = pyo.Var(range(len(trips)), domain=pyo.NonNegativeReals, initialize=dict(enumerate(inside)))
    model.demand = pyo.Constraint(
        range(len(choices.demand)),
        rule=lambda _, c: sum(model.share[j] for j in range(choices.start[c], choices.start[c + 1])) == 1,
    )
    integrals = []
    columns = (choices.settled, costs.constant, costs.delay, costs.capacity, costs.power)
    for i, (settled, constant, delay, capacity, power) in enumerate(np.column_stack(columns).tolist()):
        options = rows.indices[rows.indptr[i] : rows.indptr[i + 1]].tolist()
        flow = settled + sum(trips[j] * model.share[j] for j in options)
        integrals.append(constant * flow + delay * capacity / (power + 1) * (flow / capacity) ** (power + 1))
    model.beckmann = pyo.Objective(expr=scale * sum(integrals))
    return model

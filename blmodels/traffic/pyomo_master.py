"""The restricted Beckmann programme, solved by any Pyomo solver."""

import numpy as np
import pyomo.core as pyo

from blmodels.translate.pyomo_solver import find_solver, is_ipopt, run_solver
from blsolvers.assignment.curves import Curves, Shape, profile
from blsolvers.assignment.restricted import TOTAL_COST, Choices, LinkCosts
from blsolvers.backends.ipopt_options import EXECUTABLE_BECKMANN
from blsolvers.problem import Budget, Floats, Termination


def solve_with_pyomo(engine: str, choices: Choices, costs: LinkCosts, paid: float, budget: Budget) -> Floats:
    """A Master, once given the engine's name."""
    model, solver = _restricted_model(choices, costs, TOTAL_COST / paid), find_solver(engine)
    if is_ipopt(solver):
        solver.options.update(EXECUTABLE_BECKMANN)
    _, is_loaded = run_solver(solver, model, budget, tuple(Termination))
    # Without progress, the equilibrium ends unconverged.
    return np.maximum([share.value for share in model.share.values()], 0.0) if is_loaded else choices.shares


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
    columns = (choices.fixed_flow, costs.constant, *costs.curves)
    for i, (fixed_flow, constant, *numbers) in enumerate(np.column_stack(columns).tolist()):
        options, curve = rows.indices[rows.indptr[i] : rows.indptr[i + 1]].tolist(), Curves(*numbers)
        flow = fixed_flow + sum(trips[j] * model.share[j] for j in options)
        integrals.append(constant * flow)
        if curve.delay:
            integrals.append(profile(Shape(int(curve.shape)), curve, flow, pyo).integral)
    model.beckmann = pyo.Objective(expr=scale * sum(integrals))
    return model

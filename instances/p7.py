"""Problem P7 of Koh (2007), who cites Visweswaran et al. (1996)."""

import pyomo.environ as pyo

import blmodels as bl

model = pyo.ConcreteModel("P7")
model.I = pyo.RangeSet(2)
model.x = pyo.Var(model.I, bounds=(0, 50))
model.follower = follower = bl.Follower()
follower.y = pyo.Var(model.I, bounds=(-10, 20))
x, y = model.x, follower.y

follower.cost = pyo.Objective(expr=sum((y[i] - x[i] + 20) ** 2 for i in model.I))
follower.limit = pyo.Constraint(model.I, rule=lambda _, i: 2 * y[i] - x[i] <= -10)

model.cost = pyo.Objective(expr=sum(2 * x[i] - 3 * y[i] for i in model.I) - 60)
model.limit = pyo.Constraint(expr=x[1] + x[2] + y[1] - 2 * y[2] <= 40)

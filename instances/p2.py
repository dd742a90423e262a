"""Problem P2 of Koh (2007), who cites De Silva (1978) and Facchinei, Jiang and Qi (1999)."""

import pyomo.environ as pyo

import blmodels as bl

model = pyo.ConcreteModel("P2")
model.I = pyo.RangeSet(2)
model.x = pyo.Var(model.I, bounds=(0, 2))
model.follower = follower = bl.Follower()
follower.y = pyo.Var(model.I)
x, y = model.x, follower.y

follower.cost = pyo.Objective(expr=sum((y[i] - x[i]) ** 2 for i in model.I))
follower.near = pyo.Constraint(model.I, rule=lambda _, i: (y[i] - 1) ** 2 <= 0.25)

model.cost = pyo.Objective(expr=sum(x[i] ** 2 - 2 * x[i] + y[i] ** 2 for i in model.I))

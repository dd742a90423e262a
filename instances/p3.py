"""Problem P3 of Koh (2007), who cites Bard's Practical Bilevel Optimization and Visweswaran et al. (1996)."""

import pyomo.environ as pyo

import blmodels as bl

model = pyo.ConcreteModel("P3")
model.x = pyo.Var(bounds=(0, 15))
model.follower = follower = bl.Follower()
follower.y = pyo.Var(bounds=(0, 20))
x, y = model.x, follower.y

follower.cost = pyo.Objective(expr=(x + 2 * y - 30) ** 2)
follower.total = pyo.Constraint(expr=x + y <= 20)

model.cost = pyo.Objective(expr=x**2 + (y - 10) ** 2)
model.order = pyo.Constraint(expr=y <= x)

"""Problem P1 of Koh (2007), who cites Oduguwa and Roy (2002).

The paper gives x no bounds; these hold the optimum.
"""

import pyomo.environ as pyo

import blmodels as bl

model = pyo.ConcreteModel("P1")
model.x = pyo.Var(bounds=(0, 20))
model.follower = follower = bl.Follower()
follower.y = pyo.Var()
x, y = model.x, follower.y

follower.cost = pyo.Objective(expr=0.5 * y**2 + 500 * y - 50 * x * y)

model.cost = pyo.Objective(expr=(x - 1) ** 2 + (y - 1) ** 2)

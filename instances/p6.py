"""Problem P6 of Koh (2007), who cites Clark and Westerberg (1990) and Rajesh et al. (2003).

The paper's own answer, x = 4 and y = 3, is not optimal for the follower.
"""

import pyomo.environ as pyo

import blmodels as bl

model = pyo.ConcreteModel("P6")
model.x = pyo.Var(bounds=(0, 8))
model.follower = follower = bl.Follower()
follower.y = pyo.Var()
x, y = model.x, follower.y

follower.cost = pyo.Objective(expr=(y - 5) ** 2)
follower.c1 = pyo.Constraint(expr=-2 * x + y <= 1)
follower.c2 = pyo.Constraint(expr=x - 2 * y <= -2)
follower.c3 = pyo.Constraint(expr=x + 2 * y <= 14)

model.cost = pyo.Objective(expr=(x - 3) ** 2 + (y - 2) ** 2)

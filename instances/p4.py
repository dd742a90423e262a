"""Problem P4 of Koh (2007), who cites Visweswaran et al. (1996) and Rajesh et al. (2003).

The paper gives x no upper bound; the follower is infeasible beyond 5.
"""

import pyomo.environ as pyo

import blmodels as bl

model = pyo.ConcreteModel("P4")
model.x = pyo.Var(bounds=(0, 10))
model.follower = follower = bl.Follower()
follower.y = pyo.Var(bounds=(0, None))
x, y = model.x, follower.y

follower.cost = pyo.Objective(expr=(y - 1) ** 2 - 1.5 * x * y)
follower.c1 = pyo.Constraint(expr=-3 * x + y <= -3)
follower.c2 = pyo.Constraint(expr=x - 0.5 * y <= 4)
follower.c3 = pyo.Constraint(expr=x + y <= 7)

model.cost = pyo.Objective(expr=(x - 5) ** 2 + (2 * y + 1) ** 2)

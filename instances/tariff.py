"""An abstract model: a utility prices each period, and a factory spreads its energy use over them.

blmodels solve tariff.py tariff.dat
"""

import pyomo.environ as pyo

import blmodels as bl

model = pyo.AbstractModel("tariff")
model.PERIODS = pyo.Set()
model.supply_cost = pyo.Param(model.PERIODS, within=pyo.NonNegativeReals)
model.preferred = pyo.Param(model.PERIODS, within=pyo.NonNegativeReals)
model.discomfort = pyo.Param(within=pyo.PositiveReals)
model.average_cap = pyo.Param(within=pyo.NonNegativeReals)

model.price = pyo.Var(model.PERIODS, within=pyo.NonNegativeReals)
model.regulation = pyo.Constraint(
    rule=lambda m: sum(m.price[t] for t in m.PERIODS) <= m.average_cap * len(m.PERIODS)
)


def factory(block):
    m = block.model()
    block.use = pyo.Var(m.PERIODS, within=pyo.NonNegativeReals)
    block.need = pyo.Constraint(expr=sum(block.use.values()) == sum(m.preferred[t] for t in m.PERIODS))
    block.cost = pyo.Objective(
        expr=sum(
            m.price[t] * block.use[t] + m.discomfort / 2 * (block.use[t] - m.preferred[t]) ** 2
            for t in m.PERIODS
        )
    )


model.factory = bl.Follower(rule=factory)
model.profit = pyo.Objective(
    rule=lambda m: sum((m.price[t] - m.supply_cost[t]) * m.factory.use[t] for t in m.PERIODS),
    sense=pyo.maximize,
)

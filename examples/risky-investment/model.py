"""A developer builds wind and solar parks, and a market clears in each scenario."""

import pyomo.environ as pyo

import blmodels as bl

model = pyo.AbstractModel("An investment under risk")
model.PARKS = pyo.Set()
model.PLANTS = pyo.Set()
model.SCENARIOS = pyo.Set()  # equally likely
model.outlay = pyo.Param(model.PARKS)
model.capacity = pyo.Param(model.PLANTS)
model.cost = pyo.Param(model.PLANTS)
model.demand = pyo.Param(model.SCENARIOS)
model.output = pyo.Param(model.SCENARIOS, model.PARKS)  # per MW built
model.block_size = pyo.Param()
model.most_blocks = pyo.Param()
model.tail = pyo.Param()  # the share of the scenarios that count as the worst
model.aversion = pyo.Param(mutable=True)  # the weight of their mean profit

model.blocks = pyo.Var(model.PARKS, within=pyo.Integers, bounds=lambda m, _: (0, m.most_blocks))


def market(block: pyo.Block, s: int) -> None:
    m = block.model()
    block.made = pyo.Var(m.PLANTS, bounds=lambda _, plant: (0, m.capacity[plant]))
    block.sold = pyo.Var(bounds=(0, None))
    block.weather = pyo.Constraint(
        expr=block.sold <= m.block_size * sum(m.output[s, park] * m.blocks[park] for park in m.PARKS)
    )
    block.balance = pyo.Constraint(expr=block.sold + sum(block.made.values()) == m.demand[s])
    block.fuel = pyo.Objective(expr=sum(m.cost[plant] * block.made[plant] for plant in m.PLANTS))


model.market = bl.Follower(model.SCENARIOS, rule=market)


@model.Block(model.SCENARIOS)
def sale(block: pyo.Block, s: int) -> None:
    block.price = bl.DualOf(block.model().market[s].balance)


@model.Expression(model.SCENARIOS)
def profit(m: pyo.Model, s: int) -> pyo.Expression:
    outlay = m.block_size * sum(m.outlay[park] * m.blocks[park] for park in m.PARKS)
    return m.sale[s].price * m.market[s].sold - outlay


# No market sees these two, so they are solved for and add nothing to the search.
model.threshold = pyo.Var()
model.shortfall = pyo.Var(model.SCENARIOS, bounds=(0, None))


@model.Constraint(model.SCENARIOS)
def below(m: pyo.Model, s: int) -> pyo.Expression:
    return m.shortfall[s] >= m.threshold - m.profit[s]


@model.Objective(sense=pyo.maximize)
def value_to_owner(m: pyo.Model) -> pyo.Expression:
    count = len(m.SCENARIOS)
    cvar = m.threshold - sum(m.shortfall.values()) / (m.tail * count)
    return (1 - m.aversion) * sum(m.profit.values()) / count + m.aversion * cvar

"""An attacker cuts a few lines of a power grid, and the operator then sheds as little load as it can."""

import pyomo.environ as pyo

import blmodels as bl

model = pyo.AbstractModel("An attack on a power grid")
model.BUSES = pyo.Set()
model.LINES = pyo.Set()
model.x = pyo.Param(model.BUSES, default=0)
model.y = pyo.Param(model.BUSES, default=0)
model.demand = pyo.Param(model.BUSES, default=0)
model.capacity = pyo.Param(model.BUSES, default=0)
model.start = pyo.Param(model.LINES, within=model.BUSES)
model.end = pyo.Param(model.LINES, within=model.BUSES)
model.reactance = pyo.Param(model.LINES)
model.rating = pyo.Param(model.LINES)
model.attacks = pyo.Param(mutable=True)

model.cut = pyo.Var(model.LINES, within=pyo.Binary)
model.budget = pyo.Constraint(rule=lambda m: sum(m.cut.values()) <= m.attacks)


def operator(block: pyo.Block) -> None:
    m = block.model()
    block.angle = angle = pyo.Var(m.BUSES)
    block.flow = flow = pyo.Var(m.LINES, bounds=lambda _, line: (-m.rating[line], m.rating[line]))
    block.output = pyo.Var(m.BUSES, bounds=lambda _, bus: (0, m.capacity[bus]))
    block.shed = pyo.Var(m.BUSES, bounds=lambda _, bus: (0, m.demand[bus]))

    block.ohm = pyo.Constraint(m.LINES)
    supply = {bus: block.output[bus] + block.shed[bus] for bus in m.BUSES}
    for line in m.LINES:
        implied = (angle[m.start[line]] - angle[m.end[line]]) / m.reactance[line]
        block.ohm[line] = flow[line] == (1 - m.cut[line]) * implied
        supply[m.start[line]] -= flow[line]
        supply[m.end[line]] += flow[line]
    block.balance = pyo.Constraint(m.BUSES, rule=lambda _, bus: supply[bus] == m.demand[bus])
    block.lost = pyo.Objective(expr=sum(block.shed.values()))


model.operator = bl.Follower(rule=operator)
model.damage = pyo.Objective(rule=lambda m: m.operator.lost.expr, sense=pyo.maximize)

"""An engineer deletes a few reactions, so that a cell makes the wanted product when it grows its fastest."""

import pyomo.environ as pyo

import blmodels as bl

model = pyo.AbstractModel("Knockouts for succinate")
model.REACTIONS = pyo.Set()
model.METABOLITES = pyo.Set()
model.CANDIDATES = pyo.Set(within=model.REACTIONS)
model.makes = pyo.Param(model.REACTIONS, model.METABOLITES, default=0)
model.least = pyo.Param(model.REACTIONS, default=0)
model.most = pyo.Param(model.REACTIONS)
model.growth = pyo.Param(within=pyo.Any, default="growth")  # the reaction
model.product = pyo.Param(within=model.REACTIONS)
model.least_growth = pyo.Param()
model.knockouts = pyo.Param(mutable=True)

model.delete = pyo.Var(model.CANDIDATES, within=pyo.Binary)
model.budget = pyo.Constraint(rule=lambda m: sum(m.delete.values()) <= m.knockouts)


def cell(block: pyo.Block) -> None:
    m = block.model()
    block.flux = flux = pyo.Var(m.REACTIONS, bounds=lambda _, r: (m.least[r], m.most[r]))
    made = {metabolite: [] for metabolite in m.METABOLITES}
    for (reaction, metabolite), amount in m.makes.sparse_items():
        made[metabolite].append(amount * flux[reaction])
    block.steady = pyo.Constraint([i for i in made if made[i]], rule=lambda _, i: sum(made[i]) == 0)
    block.deleted = pyo.Constraint(m.CANDIDATES, rule=lambda _, r: m.delete[r] * flux[r] == 0)
    block.growth = pyo.Objective(expr=flux[m.growth.value], sense=pyo.maximize)


model.cell = bl.Follower(rule=cell)
model.viable = pyo.Constraint(rule=lambda m: m.cell.flux[m.growth.value] >= m.least_growth)
model.output = pyo.Objective(rule=lambda m: m.cell.flux[m.product.value], sense=pyo.maximize)

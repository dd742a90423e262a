"""The built-in model: tolls and added capacity that minimise travel time plus building cost."""

import pyomo.environ as pyo

from blmodels.traffic.equilibrium import UserEquilibrium
from blmodels.traffic.network import Network


def design_model(network: Network) -> pyo.ConcreteModel:
    """The leader sets `toll[link]` and `added[link]` within the network's ranges; `drivers` respond."""
    tolled, expandable = network.tolled, network.expandable
    model = pyo.ConcreteModel(name="traffic design")
    model.toll = pyo.Var(list(tolled), bounds=lambda _, link: tuple(tolled[link]))
    ranges = {link: (plan.add_min, plan.add_max) for link, plan in expandable.items()}
    model.added = pyo.Var(list(expandable), bounds=lambda _, link: ranges[link])
    model.drivers = UserEquilibrium(network, toll=model.toll, added=model.added)
    costs = (plan.unit_cost * model.added[link] ** network.cost_power for link, plan in expandable.items())
    model.investment = pyo.Expression(expr=sum(costs))
    model.cost = pyo.Objective(expr=model.drivers.total_time + network.theta * model.investment)
    if network.budget is not None and expandable:
        model.budget = pyo.Constraint(expr=model.investment <= network.budget)
    return model

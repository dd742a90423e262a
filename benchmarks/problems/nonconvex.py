"""Small models whose followers no optimality conditions describe."""

import itertools

import numpy as np
import pyomo.environ as pyo
from scipy import optimize

import blmodels as bl
from blsolvers.problem import Floats

WAYS = ("expressions", "demand as a variable", "bill as a variable")
_SUPPLY_COST, _LOADS = np.array([1.5, 3.9, 2.4]), np.array([2, 3])
_DISCOMFORT = np.array([[4.1, 0.2, 2.7], [0.1, 3.8, 2.6]])  # by appliance and hour
_MOST_PRICE, _MOST_IN_ALL = 8, 13
_RATES = (2, 3, 7, 8)


def appliances(way: str) -> pyo.ConcreteModel:
    """A retailer sets hourly prices, and a household runs each appliance in one hour."""
    model, (machines, hours) = pyo.ConcreteModel(), map(range, _DISCOMFORT.shape)
    model.price = pyo.Var(hours, bounds=(0, _MOST_PRICE))
    model.cap = pyo.Constraint(expr=sum(model.price.values()) <= _MOST_IN_ALL)
    model.home = home = bl.Follower()
    home.on = pyo.Var(machines, hours, within=pyo.Binary)
    home.once = pyo.Constraint(machines, rule=lambda _, a: sum(home.on[a, :]) == 1)
    demand = loads = [sum(_LOADS[a] * home.on[a, t] for a in machines) for t in hours]
    if way == "demand as a variable":
        home.demand = demand = pyo.Var(hours, within=pyo.NonNegativeReals)
        home.balance = pyo.Constraint(hours, rule=lambda _, t: home.demand[t] == loads[t])
    bill = sum(model.price[t] * demand[t] for t in hours)
    if way == "bill as a variable":
        home.bill = pyo.Var()
        home.billing, bill = pyo.Constraint(expr=home.bill == bill), home.bill
    home.cost = pyo.Objective(expr=bill + sum(_DISCOMFORT[key] * on for key, on in home.on.items()))
    supply = sum(_SUPPLY_COST[t] * demand[t] for t in hours)
    model.profit = pyo.Objective(expr=bill - supply, sense=pyo.maximize)
    return model


def best_tariff() -> float:
    machines, hours = _DISCOMFORT.shape
    schedules = np.eye(hours)[list(itertools.product(range(hours), repeat=machines))]
    demands, discomforts = _LOADS @ schedules, (schedules * _DISCOMFORT).sum(axis=(1, 2))
    return _best_prices(demands, discomforts, demands @ _SUPPLY_COST, _MOST_PRICE, _MOST_IN_ALL)


def _best_prices(bought: Floats, own: Floats, supply: Floats, most: float, most_in_all: float) -> float:
    """By option of the buyer's: a linear programme gives the best prices at which it takes that one."""
    profits = []
    for amounts, cost, outlay in zip(bought, own, supply, strict=True):
        rows, limits = np.r_[amounts - bought, np.ones((1, amounts.size))], np.r_[own - cost, most_in_all]
        found = optimize.linprog(-amounts, rows, limits, bounds=(0, most))
        profits += [-found.fun - outlay] if found.success else []
    return max(profits)


def shipper(power: float) -> pyo.ConcreteModel:
    """Ten tonnes go by four routes of six, at concave costs. The two cheap routes are tolled."""
    model = pyo.ConcreteModel()
    model.toll = pyo.Var(range(2), bounds=(0, 5))
    model.shipper = firm = bl.Follower()
    firm.tonnes = pyo.Var(range(4), bounds=(0, 6))
    firm.total = pyo.Constraint(expr=sum(firm.tonnes.values()) == 10)
    paid = sum(model.toll[j] * firm.tonnes[j] for j in model.toll)
    firm.cost = pyo.Objective(expr=paid + sum(c * firm.tonnes[j] ** power for j, c in enumerate(_RATES)))
    model.revenue = pyo.Objective(expr=paid, sense=pyo.maximize)
    return model


def best_revenue(power: float) -> float:
    """Concave costs are least at a vertex."""
    vertices = np.array(list(itertools.permutations((6.0, 4.0, 0.0, 0.0))))
    return _best_prices(vertices[:, :2], vertices**power @ _RATES, np.zeros(len(vertices)), 5, 10)

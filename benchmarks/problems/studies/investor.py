"""A wind investor who is paid nodal prices, with a market for each scenario, and perhaps averse to risk."""

import itertools
import json
import math
from typing import NamedTuple

import highspy
import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import MaxExpression

import blmodels as bl
from benchmarks.data import data_file

FORMS = ("shortfalls", "max", "totals")
_ANGLE, _LOST_LOAD, _TAIL = math.pi / 2, 500, 0.2
_SITES = {2: 5.0, 7: 6.0, 13: 5.5}  # buses, and what a MW costs there in an hour
_BLOCK, _MOST_BLOCKS = 100, 5


class Markets(NamedTuple):
    loads: list[float]
    plants: list[tuple[int, float, float]]  # bus, capacity and cost
    lines: list[tuple[int, int, float, float]]  # ends, susceptance and rating
    levels: list[float]  # of the loads, by scenario
    winds: list[list[float]]  # by scenario and site


def markets(scenarios: int, seed: int = 1) -> Markets:
    """RTS-24 with its lines at 70%."""
    raw = json.loads(data_file("studies", "power", "grids.json").read_text())["24"]
    rng = np.random.default_rng(seed)
    levels = rng.uniform(0.7, 1.0, scenarios)
    winds = np.clip(rng.beta(2, 3, (scenarios, 1)) + rng.normal(0, 0.1, (scenarios, 3)), 0.02, 1)
    plants = [(row[0], row[1], row[5]) for row in raw["gen"] if row[1] > 0]
    lines = [(row[0], row[1], 100 / row[3], 0.7 * row[5]) for row in raw["line"]]
    return Markets([row[0] for row in raw["bus"]], plants, lines, levels.tolist(), winds.tolist())


def build_investor(data: Markets, risk: float = 0.0, form: str = "shortfalls") -> pyo.ConcreteModel:
    """It maximises (1 - risk) times its mean profit, plus risk times the mean of the worst fifth."""
    model, buses, scenarios = pyo.ConcreteModel(), range(len(data.loads)), range(len(data.levels))
    model.blocks = pyo.Var(list(_SITES), within=pyo.Integers, bounds=(0, _MOST_BLOCKS))

    def clear(market, s):
        loads, lines = [data.levels[s] * load for load in data.loads], range(len(data.lines))
        market.angle = angle = pyo.Var(buses, bounds=(-_ANGLE, _ANGLE))
        market.flow = pyo.Var(lines, bounds=lambda _, k: (-data.lines[k][3], data.lines[k][3]))
        market.output = pyo.Var(range(len(data.plants)), bounds=lambda _, j: (0, data.plants[j][1]))
        market.wind = pyo.Var(list(_SITES), bounds=(0, None))
        market.shed = pyo.Var(buses, bounds=lambda _, i: (0, loads[i]))
        market.blows, market.ohm, inflow = pyo.ConstraintList(), pyo.ConstraintList(), [*market.shed.values()]
        for (bus, _, _), output in zip(data.plants, market.output.values(), strict=True):
            inflow[bus] += output
        for bus, share in zip(_SITES, data.winds[s], strict=True):
            market.blows.add(market.wind[bus] <= share * _BLOCK * model.blocks[bus])
            inflow[bus] += market.wind[bus]
        for (start, end, susceptance, _), flow in zip(data.lines, market.flow.values(), strict=True):
            market.ohm.add(flow - susceptance * (angle[start] - angle[end]) == 0)
            inflow[start] -= flow
            inflow[end] += flow
        market.balance = pyo.Constraint(buses, rule=lambda _, i: inflow[i] == loads[i])
        fuel = sum(cost * market.output[j] for j, (_, _, cost) in enumerate(data.plants))
        market.cost = pyo.Objective(expr=fuel + _LOST_LOAD * sum(market.shed.values()))

    model.market, model.paid = bl.Follower(scenarios, rule=clear), pyo.Block(scenarios)
    outlay, profits = sum(cost * _BLOCK * model.blocks[bus] for bus, cost in _SITES.items()), []
    for market, paid in zip(model.market.values(), model.paid.values(), strict=True):
        paid.price = bl.DualOf(market.balance)
        profits.append(sum(paid.price[bus] * market.wind[bus] for bus in _SITES) - outlay)
    model.profit = pyo.Objective(expr=risk_averse(model, profits, risk, form), sense=pyo.maximize)
    return model


def risk_averse(model: pyo.ConcreteModel, profits: list, risk: float, form: str, tail: float = _TAIL):
    """Their mean, mixed with their CVaR as Rockafellar and Uryasev write it."""
    scenarios = range(len(profits))
    if form == "totals":
        model.earned = pyo.Var(scenarios)
        model.earning = pyo.Constraint(scenarios, rule=lambda _, s: model.earned[s] == profits[s])
        profits = list(model.earned.values())
    if not risk:
        return sum(profits) / len(profits)
    model.threshold = pyo.Var()
    if form == "max":
        shortfall = sum(MaxExpression((0, model.threshold - profit)) for profit in profits)
    else:
        model.short = pyo.Var(scenarios, bounds=(0, None))
        model.tail = pyo.Constraint(
            scenarios, rule=lambda _, s: model.short[s] >= model.threshold - profits[s]
        )
        shortfall = sum(model.short.values())
    return (1 - risk) * sum(profits) / len(profits) + risk * (
        model.threshold - shortfall / (tail * len(profits))
    )


def enumerated(data: Markets, risk: float = 0.0) -> float:
    """By hand: every plan in every scenario, on one warm linear programme."""
    highs = highspy.Highs()
    highs.silent()
    angle = [highs.addVariable(-_ANGLE, _ANGLE) for _ in data.loads]
    shed = [highs.addVariable(0, load, _LOST_LOAD) for load in data.loads]
    wind, inflow = {bus: highs.addVariable(0, 0) for bus in _SITES}, [1 * one for one in shed]
    for bus, output in [*wind.items(), *((bus, highs.addVariable(0, *rest)) for bus, *rest in data.plants)]:
        inflow[bus] += output
    for start, end, susceptance, rating in data.lines:
        flow = highs.addVariable(-rating, rating)
        highs.addConstr(flow - susceptance * angle[start] + susceptance * angle[end] == 0)
        inflow[start] -= flow
        inflow[end] += flow
    balance = [highs.addConstr(one == 0).index for one in inflow]
    plans = np.array(list(itertools.product(range(_MOST_BLOCKS + 1), repeat=len(_SITES)))) * _BLOCK
    profits = np.zeros((len(plans), len(data.levels)))
    for s, (level, shares) in enumerate(zip(data.levels, data.winds, strict=True)):
        for row, lost, load in zip(balance, shed, data.loads, strict=True):
            highs.changeRowBounds(row, level * load, level * load)
            highs.changeColBounds(lost.index, 0, level * load)
        for p, plan in enumerate(plans.tolist()):
            for output, share, size in zip(wind.values(), shares, plan, strict=True):
                highs.changeColBounds(output.index, 0, share * size)
            highs.run()
            found = highs.getSolution()
            prices, values = found.row_dual, found.col_value
            profits[p, s] = sum(prices[balance[bus]] * values[one.index] for bus, one in wind.items())
    profits -= (plans @ list(_SITES.values()))[:, None]
    worst = np.sort(profits)[:, : round(_TAIL * len(data.levels))]
    return float(((1 - risk) * profits.mean(axis=1) + risk * worst.mean(axis=1)).max())

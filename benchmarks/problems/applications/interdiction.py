"""A leader who delays a shortest path, and one who bans items from a knapsack."""

from itertools import product
from types import SimpleNamespace as Data

import networkx as nx
import numpy as np
import pyomo.environ as pyo

import blmodels as bl
from benchmarks.problems.applications.tolls import add_path

_SOURCE, _SINK = 0, 1


def data_path_interdiction(size: int, seed: int) -> Data:
    """Layers of nodes, with straight arcs from source to sink, and random ones within and between layers."""
    rng, width = np.random.default_rng(seed), max(3, round((size / 3.5) ** 0.5))
    depth, across = max(2, round(size / 3.5 / width)), range(width)
    node = (2 + np.arange(depth * width).reshape(depth, width)).tolist()
    arcs = [(_SOURCE, first) for first in node[0]] + [(last, _SINK) for last in node[-1]]
    arcs += [(node[layer][i], node[layer + 1][i]) for layer in range(depth - 1) for i in across]
    others = [
        (node[layer][i], node[layer + ahead][j])
        for layer, ahead, i, j in product(range(depth), (0, 1), across, across)
        if layer + ahead < depth and 0 < abs(i - j) <= 1 + ahead
    ]
    arcs = sorted(arcs + [others[k] for k in rng.permutation(len(others))[: size - len(arcs)]])
    cost, delay = (dict(zip(arcs, rng.integers(1, 11, len(arcs)).tolist(), strict=True)) for _ in range(2))
    return Data(
        graph=nx.DiGraph(arcs), arcs=arcs, cost=cost, delay=delay, budget=max(3, round(size**0.5 / 1.6))
    )


def build_path_interdiction(size: int, seed: int) -> pyo.ConcreteModel:
    """Delay a few of `size` arcs, so that the shortest path is longest."""
    data, model = data_path_interdiction(size, seed), pyo.ConcreteModel()
    model.hit = pyo.Var(data.arcs, within=pyo.Binary)
    model.budget = pyo.Constraint(expr=sum(model.hit.values()) <= data.budget)
    model.evader = evader = bl.Follower()
    add_path(evader, data, _SOURCE, _SINK)
    lengths = ((data.cost[arc] + data.delay[arc] * model.hit[arc]) * evader.x[arc] for arc in data.arcs)
    evader.length = pyo.Objective(expr=sum(lengths))
    model.length = pyo.Objective(expr=evader.length.expr, sense=pyo.maximize)
    return model


def data_knapsack_interdiction(size: int, seed: int) -> Data:
    profit, weight, price = np.random.default_rng(seed).integers(1, 101, (3, size)).tolist()
    room, budget = int(0.3 * sum(weight)), int(0.3 * sum(price))
    return Data(profit=profit, weight=weight, price=price, room=room, budget=budget)


def build_knapsack_interdiction(size: int, seed: int) -> pyo.ConcreteModel:
    """Ban items, within a budget, so that the best knapsack of the rest is worth least."""
    data, items, model = data_knapsack_interdiction(size, seed), range(size), pyo.ConcreteModel()
    model.ban = pyo.Var(items, within=pyo.Binary)
    model.budget = pyo.Constraint(expr=sum(data.price[i] * model.ban[i] for i in items) <= data.budget)
    model.packer = packer = bl.Follower()
    packer.take = pyo.Var(items, within=pyo.Binary)
    packer.room = pyo.Constraint(expr=sum(data.weight[i] * packer.take[i] for i in items) <= data.room)
    packer.allowed = pyo.Constraint(items, rule=lambda _, i: packer.take[i] <= 1 - model.ban[i])
    packer.gain = pyo.Objective(expr=sum(data.profit[i] * packer.take[i] for i in items), sense=pyo.maximize)
    model.loss = pyo.Objective(expr=packer.gain.expr)
    return model

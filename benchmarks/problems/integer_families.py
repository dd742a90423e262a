"""Generated models with integer followers, of other kinds and sizes than the published instances."""

import itertools

import numpy as np
import pyomo.environ as pyo

import blmodels as bl


def _levels():
    model = pyo.ConcreteModel()
    model.rows, model.follower = pyo.ConstraintList(), bl.Follower()
    model.follower.rows = pyo.ConstraintList()
    return model, model.follower


def _total(factors, variables):
    return pyo.quicksum(float(factor) * one for factor, one in zip(factors, variables.values(), strict=True))


def _opposed(model, gain):
    model.follower.gain = pyo.Objective(expr=gain, sense=pyo.maximize)
    model.loss = pyo.Objective(expr=gain)
    return model


def knapsack(size: int, seed: int = 0):
    """The leader bans items within a budget."""
    (model, follower), rng = _levels(), np.random.default_rng(seed)
    model.ban, follower.take = (pyo.Var(range(size), within=pyo.Binary) for _ in range(2))
    profits, prices, weights = rng.integers(1, 101, (3, size))
    model.rows.add(_total(prices, model.ban) <= prices.sum() // 5)
    follower.rows.add(_total(weights, follower.take) <= weights.sum() // 4)
    for j in range(size):
        follower.rows.add(follower.take[j] <= 1 - model.ban[j])
    return _opposed(model, _total(profits, follower.take))


def clique(size: int, seed: int = 0):
    """The leader removes a quarter of a graph's edges, to leave the smallest largest clique."""
    (model, follower), rng = _levels(), np.random.default_rng(seed)
    pairs = list(itertools.combinations(range(size), 2))
    model.cut = pyo.Var([pair for pair in pairs if rng.random() < 0.7], within=pyo.Binary)
    follower.member = member = pyo.Var(range(size), within=pyo.Binary)
    model.rows.add(sum(model.cut.values()) <= len(model.cut) // 4)
    cuts = dict(model.cut.items())
    for i, j in pairs:
        follower.rows.add(member[i] + member[j] + cuts.get((i, j), 1) <= 2)
    return _opposed(model, sum(member.values()))


def facilities(size: int, seed: int = 0):
    """The leader closes three sites. The follower opens some others, and serves all clients from them."""
    (model, follower), rng = _levels(), np.random.default_rng(seed)
    sites, clients = range(size), range(4 * size)
    distances = np.round(100 * np.linalg.norm(rng.random((size, 1, 2)) - rng.random((4 * size, 2)), axis=2))
    model.closed, follower.open = (pyo.Var(sites, within=pyo.Binary) for _ in range(2))
    follower.share = share = pyo.Var(sites, clients, bounds=(0, 1))
    model.rows.add(sum(model.closed.values()) <= 3)
    for i in sites:
        follower.rows.add(follower.open[i] <= 1 - model.closed[i])
        follower.rows.add(sum(share[i, j] for j in clients) <= 12 * follower.open[i])
        for j in clients:
            follower.rows.add(share[i, j] <= follower.open[i])
    for j in clients:
        follower.rows.add(sum(share[i, j] for i in sites) == 1)
    return _opposed(
        model, -_total(rng.integers(50, 150, size), follower.open) - _total(distances.ravel(), share)
    )


def dense(size: int, seed: int = 0):
    """After Xu and Wang: dense rows at both levels, and a follower that is half continuous."""
    (model, follower), rng = _levels(), np.random.default_rng(seed)
    model.x = pyo.Var(range(size), within=pyo.Integers, bounds=(0, 10))
    follower.y = pyo.Var(
        range(size), within=lambda _, j: pyo.Integers if j % 2 else pyo.Reals, bounds=(0, None)
    )
    for _, (block, least) in itertools.product(range(int(0.4 * size)), ((model, 30), (follower, 10))):
        on_x, on_y = rng.integers(0, 11, (2, size))
        block.rows.add(
            _total(on_x, model.x) + _total(on_y, follower.y) <= int(rng.integers(least, least + 101))
        )
    on_x, on_y, own = rng.integers(-50, 51, (3, size))
    model.cost = pyo.Objective(expr=_total(on_x, model.x) + _total(on_y, follower.y))
    follower.cost = pyo.Objective(expr=_total(own, follower.y))
    return model


def shoppers(size: int, seed: int = 0):
    """A shop stocks five of twelve goods. Each shopper wants four of them, and has a budget."""
    model, rng = pyo.ConcreteModel(), np.random.default_rng(seed)
    model.stocked = pyo.Var(range(12), within=pyo.Binary)
    model.shelves = pyo.Constraint(expr=sum(model.stocked.values()) <= 5)
    model.shopper, margins, profit = bl.Follower(range(size)), rng.integers(1, 30, 12), 0
    for shopper in model.shopper.values():
        wanted = rng.choice(12, 4, replace=False).tolist()
        shopper.buys, shopper.rows = pyo.Var(wanted, within=pyo.Binary), pyo.ConstraintList()
        for good in wanted:
            shopper.rows.add(shopper.buys[good] <= model.stocked[good])
        shopper.rows.add(_total(rng.integers(2, 9, 4), shopper.buys) <= 9)
        shopper.joy = pyo.Objective(expr=_total(rng.integers(1, 20, 4), shopper.buys), sense=pyo.maximize)
        profit += _total(margins[wanted], shopper.buys)
    model.profit = pyo.Objective(expr=profit, sense=pyo.maximize)
    return model


SIZES = {knapsack: (100, 2000), clique: (15,), facilities: (8, 25), dense: (150, 300), shoppers: (300,)}

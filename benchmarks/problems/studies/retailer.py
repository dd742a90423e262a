"""A retailer sets 24 prices for homes with solar panels and shiftable load, within a feeder's limit."""

from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
from scipy.optimize import minimize

import blmodels as bl

FORMS = ("expressions", "totals", "shifts")
_HOURS = range(24)
_FLOOR, _CAP, _MEAN = 5, 40, 20


class Homes(NamedTuple):
    base: np.ndarray  # by home and hour, like the next three
    solar: np.ndarray
    low: np.ndarray
    high: np.ndarray
    stiffness: np.ndarray
    spot: np.ndarray
    feeder: float


def homes(count: int, seed: int = 1) -> Homes:
    rng, hour = np.random.default_rng(seed), np.arange(24)
    shape = 0.6 + 0.5 * np.exp(-((hour - 8) ** 2) / 6) + 1.1 * np.exp(-((hour - 19) ** 2) / 8)
    base = shape * rng.uniform(0.6, 1.6, (count, 1)) * rng.uniform(0.8, 1.2, (count, 24))
    solar = np.maximum(0, np.sin((hour - 6) * np.pi / 12)) * rng.uniform(0, 1.5, (count, 1))
    low, high = (base * rng.uniform(*ends, (count, 1)) for ends in ((0.5, 0.9), (1.2, 1.8)))
    stiffness = rng.uniform(8, 40, count)
    spot = 6 + 9 * shape - 4 * solar.mean(axis=0) + rng.uniform(-1, 1, 24)
    return Homes(base, solar, low, high, stiffness, spot, 0.85 * float((base - solar).sum(axis=0).max()))


def build_retailer(data: Homes, form: str = "expressions") -> pyo.ConcreteModel:
    """With "totals" the net loads are variables. With "shifts" homes maximise, and their limits are rows."""
    model = pyo.ConcreteModel()
    model.price = price = pyo.Var(_HOURS, bounds=(_FLOOR, _CAP))
    model.fair = pyo.Constraint(expr=sum(price.values()) <= 24 * _MEAN)

    def using(home, i):
        home.use = use = pyo.Var(_HOURS, bounds=lambda _, t: (data.low[i, t], data.high[i, t]))
        home.energy = pyo.Constraint(expr=sum(use.values()) == data.base[i].sum())
        bother = (data.stiffness[i] / 2 * (use[t] - data.base[i, t]) ** 2 for t in _HOURS)
        home.cost = pyo.Objective(
            expr=sum(price[t] * (use[t] - data.solar[i, t]) for t in _HOURS) + sum(bother)
        )

    def shifting(home, i):
        home.shift = shift = pyo.Var(_HOURS)
        home.use = pyo.Expression(_HOURS, rule=lambda _, t: data.base[i, t] + shift[t])
        home.room = pyo.Constraint(_HOURS, rule=lambda _, t: (data.low[i, t], home.use[t], data.high[i, t]))
        home.energy = pyo.Constraint(expr=sum(shift.values()) == 0)
        costs = (shift[t] * (price[t] + data.stiffness[i] / 2 * shift[t]) for t in _HOURS)
        home.gain = pyo.Objective(expr=-sum(costs), sense=pyo.maximize)

    model.home = bl.Follower(range(len(data.base)), rule=shifting if form == "shifts" else using)
    net = [sum(home.use[t] for home in model.home.values()) - data.solar[:, t].sum() for t in _HOURS]
    if form == "totals":
        model.net = pyo.Var(_HOURS, bounds=(None, data.feeder))
        model.metered = pyo.Constraint(_HOURS, rule=lambda _, t: model.net[t] == net[t])
        net = list(model.net.values())
    else:
        model.feeder = pyo.Constraint(_HOURS, rule=lambda _, t: net[t] <= data.feeder)
    model.profit = pyo.Objective(
        expr=sum((price[t] - data.spot[t]) * net[t] for t in _HOURS), sense=pyo.maximize
    )
    return model


def net_load(data: Homes, price: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """With its Jacobian in the prices. Each home's one dual is found by bisection."""
    stiffness, energy = data.stiffness[:, None], data.base.sum(axis=1, keepdims=True)
    low, high, wish = 0 * stiffness - 200, 0 * stiffness + 200, data.base - price / stiffness
    for _ in range(48):
        use = np.clip(wish + (dual := (low + high) / 2) / stiffness, data.low, data.high)
        is_over = use.sum(axis=1, keepdims=True) > energy
        low, high = np.where(is_over, low, dual), np.where(is_over, dual, high)
    free = 1.0 * ((data.low < use) & (use < data.high))
    shared = free / stiffness / np.maximum(free.sum(axis=1, keepdims=True), 1)
    return (use - data.solar).sum(axis=0), shared.T @ free - np.diag((free / stiffness).sum(axis=0))


def descended(data: Homes, starts: int = 3) -> float:
    """By hand: SLSQP on the prices, from a few starts."""
    count, known, best = len(data.base), {}, -np.inf

    def load(price):
        if price.tobytes() not in known:
            known[price.tobytes()] = [part / count for part in net_load(data, price)]
        return known[price.tobytes()]

    def loss(price):
        return (data.spot - price) @ load(price)[0], load(price)[1] @ (data.spot - price) - load(price)[0]

    rows = [
        {"type": "ineq", "fun": lambda p: _MEAN - p.mean(), "jac": lambda _: np.full(24, -1 / 24)},
        {"type": "ineq", "fun": lambda p: data.feeder / count - load(p)[0], "jac": lambda p: -load(p)[1]},
    ]
    for turn in range(starts):
        start = _MEAN + np.random.default_rng(turn).uniform(-5, 5, 24) * (turn > 0)
        options = {"jac": True, "bounds": [(_FLOOR, _CAP)] * 24, "options": {"ftol": 1e-8, "maxiter": 80}}
        price = minimize(loss, start, constraints=rows, method="SLSQP", **options).x
        if min(np.min(row["fun"](price)) for row in rows) > -1e-7:
            best = max(best, -count * float(loss(price)[0]))
    return best

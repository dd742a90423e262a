"""Electricity: a firm's bids on a DC network, and a retailer's prices for flexible households."""

from types import SimpleNamespace as Data

import networkx as nx
import numpy as np
import pyomo.environ as pyo

import blmodels as bl

_PRICE_CAP, _VALUE_OF_LOST_LOAD = 100, 200
_HOURS = range(24)


def _grid(buses: int, rng: np.random.Generator) -> list[tuple[int, int]]:
    """A shortest spanning tree of random points, and then the shortest other lines."""
    places, complete = rng.random((buses, 2)), nx.Graph()
    complete.add_weighted_edges_from(
        (i, j, float(np.hypot(*(places[i] - places[j])))) for i in range(buses) for j in range(i)
    )
    lines = {tuple(sorted(edge)) for edge in nx.minimum_spanning_tree(complete).edges}
    for i, j, _ in sorted(complete.edges(data="weight"), key=lambda edge: edge[2]):
        if len(lines) < int(1.5 * buses):
            lines.add(tuple(sorted((i, j))))
    return sorted(lines)


def data_market(size: tuple[int, int], seed: int) -> Data:
    """The firm owns the first `own` units."""
    (buses, hours), rng = size, np.random.default_rng(seed)
    lines, units = _grid(buses, rng), max(4, int(0.46 * buses))
    peak, share = rng.integers(15, 60, buses), rng.uniform(0.5, 1.5, units)
    profile = 0.8 + 0.2 * np.cos(2 * np.pi * np.arange(hours) / max(hours, 2))
    cost, own = rng.uniform(15, 70, units).round(2), max(1, units // 7)
    cost[:own] = rng.uniform(10, 25, own).round(2)
    return Data(
        buses=buses,
        hours=hours,
        lines=lines,
        units=units,
        own=own,
        cost=cost.tolist(),
        susceptance=rng.uniform(300, 1500, len(lines)).round().tolist(),
        limit=rng.integers(60, 160, len(lines)).tolist(),
        at=rng.choice(buses, units, replace=False).tolist(),
        capacity=(1.4 * peak.sum() * share / share.sum()).round().tolist(),
        load=np.outer(peak, profile).round(2).tolist(),
        cap=_PRICE_CAP,
        lost_load=_VALUE_OF_LOST_LOAD,
    )


def build_market(size: tuple[int, int], seed: int) -> pyo.ConcreteModel:
    """One firm bids a price for each unit and hour, and is paid nodal prices. `size` is buses and hours."""
    data = data_market(size, seed)
    buses, hours, units, lines = map(range, (data.buses, data.hours, data.units, len(data.lines)))
    model = pyo.ConcreteModel()
    model.bid = pyo.Var(range(data.own), hours, bounds=(0, data.cap))
    model.iso = iso = bl.Follower()
    iso.gen = pyo.Var(units, hours, bounds=lambda _, unit, hour: (0, data.capacity[unit]))
    iso.shed = pyo.Var(buses, hours, bounds=(0, None))
    iso.flow = pyo.Var(lines, hours, bounds=lambda _, line, hour: (-data.limit[line], data.limit[line]))
    iso.angle = pyo.Var(buses, hours)
    iso.angle[0, :].fix(0)

    @iso.Constraint(lines, hours)
    def ohm(_, line, hour):
        tail, head = data.lines[line]
        return iso.flow[line, hour] == data.susceptance[line] * (
            iso.angle[tail, hour] - iso.angle[head, hour]
        )

    @iso.Constraint(buses, hours)
    def balance(_, bus, hour):
        made = sum(iso.gen[unit, hour] for unit in units if data.at[unit] == bus)
        leaving, arriving = (
            sum(iso.flow[line, hour] for line in lines if data.lines[line][end] == bus) for end in (0, 1)
        )
        return iso.shed[bus, hour] + made + arriving - leaving == data.load[bus][hour]

    offers = (
        (model.bid[unit, hour] if unit < data.own else data.cost[unit]) * output
        for (unit, hour), output in iso.gen.items()
    )
    iso.cost = pyo.Objective(expr=sum(offers) + data.lost_load * sum(iso.shed.values()))
    model.price = bl.DualOf(iso.balance)
    margins = (
        (model.price[data.at[unit], hour] - data.cost[unit]) * iso.gen[unit, hour] for unit, hour in model.bid
    )
    model.profit = pyo.Objective(expr=sum(margins), sense=pyo.maximize)
    return model


def data_retail(size: int, seed: int) -> Data:
    """A household needs its `energy`, at `most` an hour, and has some `bother` away from its best hour."""
    rng, hour = np.random.default_rng(seed), np.arange(24)
    peaks = 4 * np.exp(-(((hour - 8) / 2.5) ** 2)) + 7 * np.exp(-(((hour - 19) / 2.5) ** 2))
    spot = 8 + peaks + rng.uniform(-1, 1, 24)
    apart = abs(hour - rng.integers(0, 24, size)[:, None])
    away, most = np.minimum(apart, 24 - apart), rng.uniform(1.5, 3.5, size).round(1)
    return Data(
        spot=spot.round(2).tolist(),
        low=5,
        high=30,
        mean=15,
        most=most.tolist(),
        energy=(most * rng.uniform(3, 8, size)).round(2).tolist(),
        bother=(away * rng.uniform(0.3, 1.5, (size, 1)) + rng.uniform(0, 0.5, (size, 24))).round(2).tolist(),
        stiff=rng.uniform(2, 6, size).round(2).tolist(),
    )


def build_retail_lp(size: int, seed: int, is_quadratic: bool = False) -> pyo.ConcreteModel:
    """24 prices with a cap on their mean, for `size` households that each solve a linear programme."""
    data, model = data_retail(size, seed), pyo.ConcreteModel()
    model.price = pyo.Var(_HOURS, bounds=(data.low, data.high))
    model.average = pyo.Constraint(expr=sum(model.price.values()) <= 24 * data.mean)

    def household(home, i):
        home.use = pyo.Var(_HOURS, bounds=(0, data.most[i]))
        home.need = pyo.Constraint(expr=sum(home.use.values()) == data.energy[i])
        cost = sum((model.price[hour] + data.bother[i][hour]) * home.use[hour] for hour in _HOURS)
        if is_quadratic:
            cost += sum(data.stiff[i] / 2 * home.use[hour] ** 2 for hour in _HOURS)
        home.cost = pyo.Objective(expr=cost)

    model.home = bl.Follower(range(size), rule=household)
    margins = (
        (model.price[hour] - data.spot[hour]) * sum(home.use[hour] for home in model.home.values())
        for hour in _HOURS
    )
    model.profit = pyo.Objective(expr=sum(margins), sense=pyo.maximize)
    return model


def build_retail_qp(size: int, seed: int) -> pyo.ConcreteModel:
    """The same, with strictly convex households."""
    return build_retail_lp(size, seed, is_quadratic=True)

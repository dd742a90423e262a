"""Small random models with the structures that papers have, each of which can be written in many ways."""

from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo

import blmodels as bl


@dataclass(frozen=True)
class Style:
    """None of this changes the best objective, once `plain` has undone the leader's sense and unit."""

    seed: int = 0
    decades: float = 0.0  # of the random units, either way
    varied: bool = False  # senses, bounds as rows, equations as two inequalities, and variables for totals


class _Writer:
    def __init__(self, style: Style) -> None:
        self._style, self._rng, self.model = style, np.random.default_rng(style.seed), pyo.ConcreteModel()
        self.model.rows, self.model.v, self._prices = pyo.ConstraintList(), pyo.VarList(), 0

    def _unit(self) -> float:
        return float(10 ** self._rng.uniform(-self._style.decades, self._style.decades))

    def _chance(self) -> bool:
        return self._style.varied and self._rng.random() < 0.4

    def follower(self):
        block = bl.Follower()
        self.model.add_component(f"follower{len(list(self.model.component_objects(bl.Follower)))}", block)
        block.rows, block.v = pyo.ConstraintList(), pyo.VarList()
        return block

    def variable(self, block, lower, upper, binary=False):
        variable = block.v.add()
        if binary:
            variable.domain = pyo.Binary
            return variable
        unit = self._unit()
        variable.bounds = [None if end is None else end * unit for end in (lower, upper)]
        if upper is not None and block is not self.model and self._chance():
            variable.setub(None)
            self.at_most(block, variable / unit, upper)
        return variable / unit

    def at_most(self, block, small, large):
        unit = self._unit()
        block.rows.add(-unit * small >= -unit * large if self._chance() else unit * small <= unit * large)

    def equal(self, block, one, other):
        if self._chance():
            self.at_most(block, one, other)
            self.at_most(block, other, one)
        else:
            block.rows.add((unit := self._unit()) * one == unit * other)

    def priced(self, block, supply, demand, cap):
        """The equation's dual, in the plain units. To be called after `minimise`."""
        unit, self._prices = self._unit(), self._prices + 1
        block.add_component(
            f"balance{self._prices}", row := pyo.Constraint(expr=unit * supply == unit * demand)
        )
        self.model.add_component(f"price{self._prices}", price := bl.DualOf(row))
        self.at_most(self.model, price * unit / block.factor, cap)
        return price * unit / block.factor

    def total(self, expression):
        if not self._chance():
            return expression
        self.model.rows.add((total := self.model.v.add()) == expression)
        return total

    def minimise(self, block, cost):
        block.factor = self._unit() * (-1 if self._chance() else 1)
        block.cost = pyo.Objective(expr=block.factor * cost, sense=1 if block.factor > 0 else -1)


def plain(model: pyo.ConcreteModel, objective: float) -> float:
    """As a cost to minimise, in the plain units."""
    return objective / model.factor


def _graph(rng, nodes=5):
    """A path from node 0 to the last, and some more arcs."""
    more = {tuple(rng.choice(nodes, 2, replace=False).tolist()) for _ in range(nodes + 1)}
    return [(i, i + 1) for i in range(nodes - 1)] + sorted(more), nodes


def _conserve(w, block, arcs, flows, supplies):
    for node, supply in enumerate(supplies):
        w.equal(
            block,
            sum(
                (int(tail == node) - int(head == node)) * f
                for (tail, head), f in zip(arcs, flows, strict=True)
            ),
            supply,
        )


def tolls(w, rng):
    arcs, nodes = _graph(rng)
    costs = rng.integers(1, 9, len(arcs)).tolist()
    toll = [w.variable(w.model, 0, 12) for _ in arcs[nodes - 1 :]]
    capacity, revenue = rng.choice([None, None, 2]), 0
    for trips in rng.integers(1, 4, 2).tolist():
        block = w.follower()
        flows = [w.variable(block, 0, capacity if k >= nodes - 1 else None) for k in range(len(arcs))]
        _conserve(w, block, arcs, flows, [trips, *[0] * (nodes - 2), -trips])
        paid = sum(t * f for t, f in zip(toll, flows[nodes - 1 :], strict=True))
        w.minimise(block, sum(c * f for c, f in zip(costs, flows, strict=True)) + paid)
        revenue += int(rng.integers(1, 4)) * paid
    if rng.random() < 0.3:
        w.at_most(w.model, flows[0], trips / 2 + int(rng.random() < 0.5) * trips)
    return -revenue


def path_interdiction(w, rng):
    (arcs, nodes), block = _graph(rng), w.follower()
    hit, flows = [w.variable(w.model, 0, 1, True) for _ in arcs], [w.variable(block, 0, None) for _ in arcs]
    w.at_most(w.model, sum(hit), 3)
    _conserve(w, block, arcs, flows, [1, *[0] * (nodes - 2), -1])
    length = sum(
        (int(rng.integers(1, 9)) + int(rng.integers(1, 9)) * h) * f for h, f in zip(hit, flows, strict=True)
    )
    w.minimise(block, length)
    return -length + sum(hit) / 2 + int(rng.random() < 0.3) * 3 * flows[1]


def flow_interdiction(w, rng):
    (arcs, nodes), block = _graph(rng), w.follower()
    cut, flows = [w.variable(w.model, 0, 1, True) for _ in arcs], [w.variable(block, 0, None) for _ in arcs]
    w.at_most(w.model, sum(cut), 2)
    through = w.variable(block, 0, None)
    for k, flow in enumerate(flows):
        w.at_most(block, flow, int(rng.integers(2, 9)) - int(rng.integers(1, 3)) * cut[k])
    _conserve(w, block, arcs, flows, [through, *[0] * (nodes - 2), -through])
    w.minimise(block, -through)
    return through + sum(cut) / 4 - int(rng.random() < 0.3) * flows[-1] / 2


def retail(w, rng):
    prices = [w.variable(w.model, 2, 12) for _ in range(3)]
    uses = []
    stiffness = rng.choice([0, 0, 1, 2]).item()
    w.at_most(w.model, sum(prices), 20)
    for _ in range(2):
        block = w.follower()
        uses.append(use := [w.variable(block, 0, 3) for _ in prices])
        w.equal(block, sum(use), int(rng.integers(2, 8)))
        w.minimise(
            block,
            sum(
                (p + int(rng.integers(6))) * u + stiffness * u**2 / 2
                for p, u in zip(prices, use, strict=True)
            ),
        )
    sales = [w.total(sum(hour)) for hour in zip(*uses, strict=True)]
    profit = sum((p - int(rng.integers(1, 7))) * sold for p, sold in zip(prices, sales, strict=True))
    if rng.random() < 0.3:  # a regulator's: flatten the load, but let the retailer earn something
        w.at_most(w.model, 10, profit)
        return sales[0] - sales[1] / 2
    return -profit


def market(w, rng):
    """A firm offers a price, a quantity or both, for two hours, and is paid the price at its node."""
    kind, block, cost, hours = rng.integers(3), w.follower(), 0, []
    for _ in range(2):
        bid, offer = w.variable(w.model, 0, 30) if kind != 1 else 2, w.variable(w.model, 0, 6) if kind else 5
        own, near, far = w.variable(block, 0, None), w.variable(block, 0, 4), w.variable(block, 0, 20)
        line = w.variable(block, -3, 3)
        shed = w.variable(block, 0, None)
        w.at_most(block, own, offer)
        cost += bid * own + int(rng.integers(4, 12)) * near + int(rng.integers(3, 20)) * far + 40 * shed
        hours.append((own, near + shed, far, line))
    w.minimise(block, cost)
    profit = 0
    for own, others, far, line in hours:
        w.equal(block, far - line, int(rng.integers(4, 9)))
        profit += (w.priced(block, own + others + line, int(rng.integers(3, 12)), 40) - 2) * own
    return -profit


def general(w, rng):
    """The leader is in the costs and the limits, and has products that need not cancel."""
    xs, block = [w.variable(w.model, 0, 5), w.variable(w.model, 0, 5, rng.random() < 0.5)], w.follower()
    ys = [w.variable(block, 0, 6) for _ in range(3)]

    def dot(variables):
        return sum(int(rng.integers(-4, 5)) * one for one in variables)

    for _ in range(2):
        w.at_most(block, dot(ys[1:]) + ys[0] + dot(xs[1:]), int(rng.integers(4, 12)))
    w.minimise(block, dot(ys) + xs[0] * (dot(ys[1:]) + ys[0]))
    return (
        dot([*xs, *ys])
        + int(rng.random() < 0.5) * xs[0] * dot(ys)
        + int(rng.random() < 0.3) * (ys[0] - 2) ** 2
    )


FAMILIES = (tolls, path_interdiction, flow_interdiction, retail, market, general)
PLAIN = Style()


def build(family, seed: int, style: Style = PLAIN) -> pyo.ConcreteModel:
    writer = _Writer(style)
    writer.minimise(writer.model, family(writer, np.random.default_rng(seed)))
    return writer.model

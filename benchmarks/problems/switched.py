"""Seeded small models with switches of every kind, and their optima by enumeration in exact arithmetic."""

import itertools
import math
import random
from collections import defaultdict
from dataclasses import dataclass, field
from fractions import Fraction
from typing import NamedTuple

import pyomo.environ as pyo

import blmodels as bl
from benchmarks.problems.rational_lp import Number, Row, minimum

# A factor for each product of a switch and a follower's variable. None stands for 1.
Terms = dict[tuple[int | None, int | None], int]
KINDS = ("variable", "row", "product", "cost", "limit", "opening")
LEADERS = ("opposed", "priced", "other", "constrained", "product", "epigraph")


class Relation(NamedTuple):
    """`terms <= 0`, or an equation."""

    terms: Terms
    is_equation: bool = False


@dataclass
class Follower:
    variables: range
    costs: Terms
    rows: list[Relation] = field(default_factory=list)


@dataclass
class Switched:
    switches: int
    bounds: list[tuple[int, int | None]]
    is_integer: bool
    followers: list[Follower] = field(default_factory=list)
    objective: Terms = field(default_factory=dict)
    rows: list[Relation] = field(default_factory=list)  # the leader's
    leader: str = "opposed"


def _added(*parts: Terms) -> Terms:
    total: Terms = defaultdict(int)
    for part in parts:
        for key, factor in part.items():
            total[key] += factor
    return dict(total)


def _times(terms: Terms, factor: int, switch: int | None = None) -> Terms:
    return {(own if switch is None else switch, j): factor * one for (own, j), one in terms.items()}


def _unless(terms: Terms, switch: int) -> Terms:
    return _added(terms, _times(terms, -1, switch))


def _linear(rng: random.Random, variables: range, least: int = -3, most: int = 4) -> Terms:
    return {
        (None, j): rng.randint(least, most) or 1
        for j in rng.sample(variables, rng.randint(2, len(variables)))
    }


def drawn(
    seed: int, is_integer: bool = False, is_strained: bool = False, is_dualised: bool = False
) -> Switched:
    """A strained one has loose bounds, and penalties up to 1e9.

    One to be dualised has an opposing leader, and is a network or a packing, whose duals have known limits.
    """
    rng = random.Random(seed)
    if is_dualised:
        return _interdiction(rng)
    sizes = (
        [rng.randint(3, 4)] if is_integer else [rng.randint(3, 6) for _ in range(1 + (rng.random() < 0.2))]
    )
    most = (1, 2) if is_integer else (2, 5, 9, None)
    bounds = [(rng.choice((0, 0, 0, -1 if is_integer else -4)), rng.choice(most)) for _ in range(sum(sizes))]
    model = Switched(rng.randint(3, 7), bounds, is_integer, leader=rng.choice(("opposed", *LEADERS)))
    for start, size in zip(itertools.accumulate([0, *sizes]), sizes, strict=False):
        own = range(start, start + size)
        follower = Follower(own, _linear(rng, own, -6, 3))
        follower.rows.append(
            Relation({(None, j): rng.randint(1, 3) for j in own} | {(None, None): -rng.randint(4, 15)})
        )
        for _ in range(rng.randint(0, 2)):
            is_equation = rng.random() < 0.4
            follower.rows.append(
                Relation(
                    _linear(rng, own) | {(None, None): -rng.randint(0, 4) * (not is_equation)}, is_equation
                )
            )
        model.followers.append(follower)
    kinds = rng.sample(KINDS, rng.randint(1, 3))
    for switch in range(model.switches):
        for _ in range(rng.choice((1, 1, 1, 2))):
            _add_switch(model, switch, rng.choice(kinds), rng)
    if is_strained:
        _strain(model, rng)
    _add_budgets(model, rng)
    _add_leader(model, rng)
    return model


def _interdiction(rng: random.Random) -> Switched:
    arcs, one = range(rng.randint(6, 10)), (None, None)
    bounds = [(0, rng.choice((1, 3, 7))) for _ in arcs]
    follower = Follower(arcs, {(None, j): rng.randint(-9, 3) for j in arcs})
    model = Switched(rng.randint(3, 6), bounds, False, [follower], leader=rng.choice(("opposed", "priced")))
    is_network, kinds = rng.random() < 0.5, ("variable", "opening")
    if is_network:  # node 0 has no row
        ends = [rng.sample(range(5), 2) for _ in arcs]
        for node in range(1, 5):
            terms = {(None, j): 1 - 2 * pair.index(node) for j, pair in enumerate(ends) if node in pair}
            follower.rows += [Relation(terms, rng.random() < 0.7)] * bool(terms)
    else:
        follower.rows += [Relation(_linear(rng, arcs, 1, 5) | {one: -rng.randint(5, 20)}) for _ in range(2)]
    for switch in range(model.switches):
        _add_switch(model, switch, rng.choice(kinds if is_network else (*kinds, "cost")), rng)
    _add_budgets(model, rng)
    _add_leader(model, rng)
    return model


def _add_switch(model: Switched, switch: int, kind: str, rng: random.Random) -> None:
    follower = rng.choice(model.followers)
    j, rows, one = rng.choice(follower.variables), follower.rows, (None, None)
    lower, upper = model.bounds[j][0], model.bounds[j][1] or 60
    if kind == "variable" and rng.random() < 0.3:
        rows.append(Relation({(switch, j): 1, (switch, None): rng.choice((0, 0, -1))}, True))
    elif kind == "variable":
        rows.append(Relation({(None, j): 1} | _unless({one: -upper}, switch)))
        rows.append(Relation({(None, j): -1} | _unless({one: lower}, switch)))
    elif kind == "opening":
        rows.append(Relation({(None, j): 1, (switch, None): -upper}))
    elif kind == "row" and rng.random() < 0.5:
        rows.append(Relation(_unless(_linear(rng, follower.variables), switch), rng.random() < 0.5))
    elif kind == "row":
        body, big_m = _linear(rng, follower.variables), rng.choice((3, 500, 10**6))
        rows += [
            Relation(_times(body, sign) | {(switch, None): -big_m}) for sign in (1, -1)[: rng.randint(1, 2)]
        ]
    elif kind == "cost":
        follower.costs = _added(
            follower.costs, {(switch, j): rng.choice((-follower.costs.get((None, j), 1), 2, 5, -1))}
        )
    else:
        i = rng.randrange(len(rows))
        terms = rows[i].terms
        change = (
            {(switch, j): -terms.get((None, j), 1)}
            if kind == "product"
            else {(switch, None): rng.randint(-1, 3)}
        )
        rows[i] = rows[i]._replace(terms=_added(terms, change))


def _strain(model: Switched, rng: random.Random) -> None:
    loose, follower = 10 ** rng.choice((4, 6, 7, 9)), model.followers[-1]
    model.bounds = [
        (lower, loose if upper is None or rng.random() < 0.5 else upper) for lower, upper in model.bounds
    ]
    for i in rng.sample(range(len(follower.rows)), rng.randint(0, 1)):
        slack, terms = (None, len(model.bounds)), follower.rows[i].terms
        model.bounds.append((0, rng.choice((None, 50))))
        follower.variables = range(follower.variables.start, len(model.bounds))
        follower.rows[i] = follower.rows[i]._replace(
            terms=_added(terms, {slack: -1, (None, None): rng.randint(0, 6)})
        )
        follower.costs[slack] = 10 ** rng.choice((3, 6, 9))


def _add_budgets(model: Switched, rng: random.Random) -> None:
    switches, one = range(model.switches), (None, None)
    for kind in rng.sample(("count", "count", "cost", "exactly", "precedence", "none"), rng.randint(1, 2)):
        if kind in ("count", "exactly"):
            model.rows.append(
                Relation({(z, None): 1 for z in switches} | {one: -rng.randint(1, 3)}, kind == "exactly")
            )
        elif kind == "cost":
            model.rows.append(
                Relation({(z, None): rng.randint(0, 5) for z in switches} | {one: -rng.randint(3, 9)})
            )
        elif kind == "precedence":
            first, *others = rng.sample(switches, rng.randint(2, 3))
            model.rows.append(Relation({(first, None): 1} | {(z, None): -1 for z in others}))


def _add_leader(model: Switched, rng: random.Random) -> None:
    every = range(len(model.bounds))
    prices = {(z, None): rng.randint(-1, 3) for z in range(model.switches)}
    reverse = _added(*(_times(one.costs, -rng.randint(1, 3)) for one in model.followers))
    if model.leader in ("opposed", "priced", "epigraph"):
        model.objective = _added(reverse, prices if model.leader == "priced" else {})
        return
    model.objective = _added(_linear(rng, every), prices if rng.random() < 0.3 else {})
    if model.leader == "product":
        model.objective[rng.randrange(model.switches), rng.choice(every)] = rng.choice((-3, 2))
    if model.leader == "constrained":
        model.rows.append(
            Relation(_linear(rng, every) | {(None, None): -rng.randint(0, 8), (0, None): rng.randint(0, 2)})
        )


def _at(relation: Relation, x: tuple[int, ...]) -> Row:
    factors: dict[int | None, int] = defaultdict(int)
    for (switch, j), factor in relation.terms.items():
        factors[j] += factor * (1 if switch is None else x[switch])
    limit = -factors.pop(None, 0)
    return Row(dict(factors), limit, relation.is_equation)


def _least(model: Switched, costs: dict[int, Number], rows: list[Row]) -> Number | float:
    if model.is_integer:
        points = itertools.product(*(range(lower, upper + 1) for lower, upper in model.bounds))
        kept = (
            y
            for y in points
            if all(row.slack(y) == 0 if row.is_equation else row.slack(y) >= 0 for row in rows)
        )
        return min((-Row(costs, 0).slack(y) for y in kept), default=math.inf)
    rows = rows + [Row({j: -1}, -lower) for j, (lower, _) in enumerate(model.bounds)]
    rows += [Row({j: 1}, upper) for j, (_, upper) in enumerate(model.bounds) if upper is not None]
    return minimum(costs, rows, len(model.bounds))[0]


def value(model: Switched, x: tuple[int, ...], is_pessimistic: bool = False) -> Number | float:
    """The leader's objective at a choice; infinite if the choice is not feasible."""
    own = [_at(row, x) for row in model.rows]
    if any(not row.factors and (row.limit < 0 or (row.is_equation and row.limit)) for row in own):
        return math.inf
    rows = [_at(row, x) for one in model.followers for row in one.rows]
    for costs in [_at(Relation(one.costs), x).factors for one in model.followers]:
        if math.isinf(least := _least(model, costs, rows)):
            return math.inf
        rows.append(Row(costs, Fraction(least)))
    objective = _at(Relation(model.objective), x)
    if not is_pessimistic:
        return _least(model, objective.factors, rows + own) - objective.limit

    def most(row: Row) -> Number | float:
        return -_least(model, {j: -factor for j, factor in row.factors.items()}, rows) - row.limit

    return math.inf if any(row.factors and most(row) > 0 for row in own) else most(objective)


def optimum(model: Switched, is_pessimistic: bool = False) -> float:
    return float(
        min(value(model, x, is_pessimistic) for x in itertools.product((0, 1), repeat=model.switches))
    )


def in_pyomo(exact: Switched, seed: int, decades: int = 0) -> tuple[pyo.ConcreteModel, float]:
    """With its objective's factor. Senses and polarities are drawn, and units over `decades`."""
    rng, model = random.Random(seed), pyo.ConcreteModel()

    def unit() -> float:
        return 10.0 ** rng.randint(-decades, decades)

    model.z = pyo.Var(range(exact.switches), within=pyo.Binary)
    x = [rng.choice((z, 1 - z)) for z in model.z.values()]
    model.follower, y = bl.Follower(range(len(exact.followers))), []
    for block, follower in zip(model.follower.values(), exact.followers, strict=True):
        block.y = pyo.Var(follower.variables, within=pyo.Integers if exact.is_integer else pyo.Reals)
        for j, size in ((j, 1.0 if exact.is_integer else unit()) for j in follower.variables):
            block.y[j].bounds = tuple(end if end is None else end / size for end in exact.bounds[j])
            y.append(size * block.y[j])

    def written(terms: Terms, factor: float):
        each = ((one, 1 if z is None else x[z], 1 if j is None else y[j]) for (z, j), one in terms.items())
        return factor * sum(one * left * right for one, left, right in each)

    def add_rows(block, relations: list[Relation]) -> None:
        block.rows = pyo.ConstraintList()
        for terms, is_equation in relations:
            body = written(terms, unit())
            block.rows.add(body == 0 if is_equation else body <= 0)

    for block, follower in zip(model.follower.values(), exact.followers, strict=True):
        add_rows(block, follower.rows)
        sense = rng.choice((1, -1))
        block.cost = pyo.Objective(expr=written(follower.costs, sense * unit()), sense=sense)
    add_rows(model, exact.rows)
    sense, size = rng.choice((1, -1)), unit()
    objective = written(exact.objective, size)
    if exact.leader == "epigraph":
        model.top = pyo.Var()
        model.rows.add(model.top >= objective)
        objective = model.top
    model.objective = pyo.Objective(expr=sense * objective, sense=sense)
    return model, sense * size

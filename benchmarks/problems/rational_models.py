"""Small bi-level models with exact coefficients: their optima by enumeration, and their Pyomo form."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import pyomo.environ as pyo

import blmodels as bl
from benchmarks.problems.rational_lp import Number, Row, minimum

NO_BOUND = 10**15  # from here on, a bound stands for none


@dataclass
class Variable:
    level: int  # 0 is the leader
    lower: Number | None
    upper: Number | None
    is_integer: bool = False  # only with few values
    cost: Number = 0  # the leader's
    slope: Number = 0  # its follower's gradient is `slope + curvature @ v`
    curvature: dict[int, Number] = field(default_factory=dict)


@dataclass
class RationalModel:
    """Every level minimises. With an integer follower, the leader is integer and nothing is curved."""

    variables: list[Variable] = field(default_factory=list)
    rows: list[tuple[int, Row]] = field(default_factory=list)  # each with its level
    prices: dict[int, Number] = field(default_factory=dict)  # the leader's costs of rows' duals

    @property
    def followers(self) -> range:
        return range(1, 1 + max(one.level for one in self.variables))

    def places(self, level: int) -> list[int]:
        return [j for j, one in enumerate(self.variables) if one.level == level]

    def add(self, variable: Variable) -> int:
        self.variables.append(variable)
        return len(self.variables) - 1

    def limits(self) -> list[tuple[int, Row]]:
        """The rows, and then the bounds as rows."""
        bounds = [
            (one.level, Row({j: sign}, sign * end))
            for j, one in enumerate(self.variables)
            for sign, end in ((-1, one.lower), (1, one.upper))
            if end is not None
        ]
        return [(level, Row({}, 1) if _is_vast(row) else row) for level, row in self.rows + bounds]


def _is_vast(row: Row) -> bool:
    return row.limit >= NO_BOUND and len(row.factors) == 1 and abs(*row.factors.values()) == 1


def optimum(model: RationalModel) -> Number | float:
    """Under optimistic ties. It is inf if no point is feasible, and -inf if there is no limit."""
    return min(_best_tie(model, x, model.limits(), 1) for x in _whole_choices(model, 0))


def worst_case(model: RationalModel, x: dict[int, Number]) -> Number | float:
    """At these values of all the leader's variables."""
    rows = [(level, row if level else Row({}, 1)) for level, row in model.limits()]
    return -_best_tie(model, x, rows, -1)


def _whole_choices(model: RationalModel, level: int) -> Iterator[dict[int, Number]]:
    whole = {j: one for j in model.places(level) if (one := model.variables[j]).is_integer}
    for values in itertools.product(*(range(one.lower, one.upper + 1) for one in whole.values())):
        yield dict(zip(whole, values, strict=True))


def _least(
    costs: dict[int, Number], rows: Sequence[Row], held: dict[int, Number]
) -> tuple[Number | float, dict[int, Number]]:
    """The linear programme in the variables that are not held."""
    free = sorted({j for factors in (costs, *(row.factors for row in rows)) for j in factors} - held.keys())
    place = {j: k for k, j in enumerate(free)}

    def split(factors: dict[int, Number]) -> tuple[dict[int, Number], Number]:
        own = {place[j]: factor for j, factor in factors.items() if j in place and factor}
        return own, sum(factor * held[j] for j, factor in factors.items() if j in held)

    left = []
    for row in rows:
        own, constant = split(row.factors)
        if own:
            left.append(Row(own, row.limit - constant, row.is_equation))
        elif constant > row.limit or (row.is_equation and constant < row.limit):
            return math.inf, {}
    own, constant = split(costs)
    value, point = minimum(own, left, len(free))
    return value + constant, defaultdict(int, held | dict(zip(free, point, strict=False)))


def _best_tie(
    model: RationalModel, x: dict[int, Number], rows: list[tuple[int, Row]], sign: int
) -> Number | float:
    costs = {j: sign * one.cost for j, one in enumerate(model.variables)}
    if not any(one.is_integer and one.level for one in model.variables):
        size = len(model.variables)
        costs |= {size + i: -sign * price for i, price in model.prices.items()}
        return _best_stationary(costs, *_optimality_conditions(model, rows), x, math.inf)
    tied, optimal = [], [row for _, row in rows]
    for k in model.followers:
        own = {j: model.variables[j].slope for j in model.places(k)}
        own_rows = [row for level, row in rows if level == k]
        values = [(_least(own, own_rows, x | y)[0], y) for y in _whole_choices(model, k)]
        if not math.isfinite(least := min(value for value, _ in values)):
            return math.inf
        tied.append([y for value, y in values if value == least])
        optimal.append(Row(own, least))
    choices = (x | {j: y[j] for y in each for j in y} for each in itertools.product(*tied))
    return min(_least(costs, optimal, held)[0] for held in choices)


def _optimality_conditions(
    model: RationalModel, rows: list[tuple[int, Row]]
) -> tuple[list[Row], list[tuple[int, Row]]]:
    """Row i's multiplier follows the variables. The rows, and the pairs of a multiplier and an inequality."""
    size, conditions = len(model.variables), [row for _, row in rows]
    pairs = [(size + i, row) for i, (level, row) in enumerate(rows) if level and not row.is_equation]
    conditions += [Row({dual: -1}, 0) for dual, _ in pairs]
    for j, one in enumerate(model.variables):
        if one.level:
            pulls = {
                size + i: row.factors.get(j, 0) for i, (level, row) in enumerate(rows) if level == one.level
            }
            conditions.append(Row(one.curvature | pulls, -one.slope, True))
    return conditions, pairs


def _best_stationary(
    costs: dict[int, Number],
    rows: list[Row],
    pairs: list[tuple[int, Row]],
    held: dict[int, Number],
    best: Number | float,
) -> Number | float:
    """Each pair has its multiplier at 0, or else its row tight."""
    value, point = _least(costs, rows, held)
    if value >= best:
        return best
    undecided = [one for one in pairs if point[one[0]] and one[1].slack(point)] or pairs * (
        value == -math.inf
    )
    if not undecided:
        return value
    (dual, row), others = undecided[0], [one for one in pairs if one is not undecided[0]]
    best = _best_stationary(costs, rows, others, held | {dual: 0}, best)
    return _best_stationary(costs, [*rows, row._replace(is_equation=True)], others, held, best)


def in_pyomo(exact: RationalModel) -> tuple[pyo.ConcreteModel, list[pyo.Var]]:
    """With its variables, in their order."""
    model = pyo.ConcreteModel()
    model.follower = bl.Follower(exact.followers)
    blocks = [model, *model.follower.values()]
    for k, block in enumerate(blocks):
        block.v, block.rows = pyo.Var(exact.places(k)), pyo.ConstraintList()
    v = [blocks[one.level].v[j] for j, one in enumerate(exact.variables)]
    for variable, one in zip(v, exact.variables, strict=True):
        variable.domain = pyo.Integers if one.is_integer else pyo.Reals
        variable.bounds = tuple(None if end is None else float(end) for end in (one.lower, one.upper))

    def total(factors: dict[int, Number]):
        return sum(float(factor) * v[j] for j, factor in factors.items())

    constraints = []
    for k, (factors, limit, is_equation) in exact.rows:
        body = total(factors)
        constraints.append(blocks[k].rows.add(body == float(limit) if is_equation else body <= float(limit)))
    for k in exact.followers:
        own, terms = exact.places(k), []
        for j in own:
            halved = {i: h / 2 if i in own else h for i, h in exact.variables[j].curvature.items()}
            terms.append(v[j] * (float(exact.variables[j].slope) + total(halved)))
        blocks[k].cost = pyo.Objective(expr=sum(terms))
    cost = total({j: one.cost for j, one in enumerate(exact.variables)})
    for i, price in exact.prices.items():
        model.add_component(f"price_{i}", dual := bl.DualOf(constraints[i]))
        cost += float(price) * dual
    model.cost = pyo.Objective(expr=cost)
    return model, v

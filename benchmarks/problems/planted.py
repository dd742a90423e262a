"""Followers with a planted optimum, in random units, and points whose merit is known to 50 digits.

A problem is stated once, in natural units with small whole coefficients. The same statement gives
the Pyomo model and, on Decimals, the truth.
"""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from decimal import Decimal, localcontext
from typing import Any

import numpy as np
import pyomo.environ as pyo

import blmodels as bl

KINDS = ("linear", "quadratic", "logs", "reciprocals", "kinks", "integer", "fixed charge", "nonconvex")
CLEARLY = Decimal("0.01")  # in natural units, where values and coefficients are from 1 to about 10
Formula = Callable[[Any, list[Any]], Any]  # of the leader's x and the follower's y


def _log(number: Any) -> Any:
    return number.ln() if isinstance(number, Decimal) else pyo.log(number)


def _exp(number: Any) -> Any:
    return number.exp() if isinstance(number, Decimal) else pyo.exp(number)


_DIPS = (lambda u: 1 / (1 + u), lambda u: _exp(-u), lambda u: (1 + u) ** -2)  # 1 at 0, and falling to 0


def _dot(factors: Any, y: list[Any]) -> Any:
    return sum(int(factor) * one for factor, one in zip(factors, y, strict=False) if factor)


@dataclass
class Planted:
    x: int
    best: list[int] = field(default_factory=list)
    bounds: list[tuple[int | None, int | None]] = field(default_factory=list)
    whole: list[bool] = field(default_factory=list)
    terms: list[Formula] = field(default_factory=list)  # of the objective, which is minimised
    rows: list[tuple[Formula, bool]] = field(default_factory=list)  # at most 0, or if flagged equal to 0

    def add(self, best: int, bounds: tuple[int | None, int | None], whole: bool = False) -> int:
        self.best.append(int(best))
        self.bounds.append(bounds)
        self.whole.append(whole)
        return len(self.best) - 1

    def merit(self, point: list[float]) -> tuple[Decimal, Decimal]:
        """By how much the point breaks a row or bound, and by how much it is worse than the optimum."""
        with localcontext(prec=50):
            x, y, best = Decimal(self.x), list(map(Decimal, point)), list(map(Decimal, self.best))
            try:
                broken = [abs(row(x, y)) if is_equation else row(x, y) for row, is_equation in self.rows]
                worse = sum(term(x, y) - term(x, best) for term in self.terms)
            except ArithmeticError:
                return Decimal("Infinity"), Decimal(0)
            for one, (lower, upper) in zip(y, self.bounds, strict=True):
                broken += [] if lower is None else [lower - one]
                broken += [] if upper is None else [one - upper]
            return Decimal(max([0, *broken])), Decimal(worse)


def draw(kind: str, seed: int) -> Planted:
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    planted = Planted(int(rng.integers(1, 6)))
    {"integer": _knapsack, "fixed charge": _fixed_charge, "nonconvex": _wells}.get(kind, _convex)(
        planted, kind, rng
    )
    return planted


def _upper_bound(rng: np.random.Generator) -> int | None:
    return (None, 12, 10**9)[rng.integers(3)]


def _add_row(planted: Planted, body: Formula, rng: np.random.Generator) -> None:
    """Half the rows can be broken, at a penalty that never pays."""
    if rng.random() < 0.5:
        planted.rows.append((body, False))
        return
    j, penalty = planted.add(0, (0, None)), 10 ** int(rng.integers(4, 13))
    planted.rows.append((lambda x, y: body(x, y) - y[j], False))
    planted.terms.append(lambda x, y: penalty * y[j])


def _convex(planted: Planted, kind: str, rng: np.random.Generator) -> None:
    """The linear costs are chosen last, so that the optimality conditions hold at the planted point."""
    n, x0, is_positive = int(rng.integers(2, 9)), planted.x, kind in ("logs", "reciprocals")
    best = rng.integers(1, 6, n) * (is_positive | (rng.random(n) < 0.7))
    for one in best:
        planted.add(one, (0 if is_positive or rng.random() < 0.8 else None, _upper_bound(rng)))
    at_bound = (best == 0) & np.array([lower == 0 for lower, _ in planted.bounds])
    costs, weights = rng.integers(0, 5, n) * at_bound, rng.integers(1, 5, n)
    if kind == "quadratic":
        factor = rng.integers(-2, 3, (int(rng.integers(1, n + 2)), n))
        planted.terms += [lambda x, y, row=row: _dot(row, y) ** 2 for row in factor if row.any()]
        costs -= 2 * factor.T @ factor @ best
    elif kind == "kinks":
        shifts = rng.integers(-1, 2, n)
        pairs = list(enumerate(zip(weights.tolist(), (best + shifts).tolist(), strict=True)))
        planted.terms.append(lambda x, y: x * sum(w * abs(y[j] - centre) for j, (w, centre) in pairs))
        costs += x0 * np.where(shifts, shifts * weights, rng.integers(-weights, weights + 1))
    elif kind == "logs":
        planted.terms.append(lambda x, y: -_dot(weights * best, [_log(one) for one in y[:n]]))
        costs += weights
    elif kind == "reciprocals":
        planted.terms.append(lambda x, y: _dot(weights * best**2, [1 / one for one in y[:n]]))
        costs += weights + rng.integers(0, 3)  # the next row's dual
        _add_row(planted, lambda x, y: _dot(best**2, [1 / one for one in y[:n]]) - int(best.sum()), rng)
    for _ in range(int(rng.integers(1, n + 2))):
        row, drift, role = (
            rng.integers(-4, 5, n),
            int(rng.integers(-1, 2)),
            rng.choice(["slack", "tight", "equal"]),
        )
        row[rng.integers(n)] = 1
        limit = int(row @ best + drift * x0 + (role == "slack") * rng.integers(1, 5))
        costs -= row * int({"slack": 0, "tight": rng.integers(0, 4), "equal": rng.integers(-3, 4)}[role])

        def body(x: Any, y: list[Any], row: Any = row, drift: int = drift, limit: int = limit) -> Any:
            return _dot(row, y) + drift * x - limit

        if role == "equal":
            planted.rows.append((body, True))
        else:
            _add_row(planted, body, rng)
    planted.terms.append(lambda x, y: _dot(costs, y) + (x - x0) * y[0])
    if rng.random() < 0.5:  # a variable that would pay, behind a big-M that is shut
        q, z, big = planted.add(0, (0, 9)), planted.add(0, (0, 1)), 10 ** int(rng.integers(3, 11))
        planted.rows += [(lambda x, y: y[q] - big * y[z], False), (lambda x, y: y[z], False)]
        planted.terms.append(lambda x, y: -y[q])


def _knapsack(planted: Planted, _: str, rng: np.random.Generator) -> None:
    n, x0 = int(rng.integers(3, 7)), planted.x
    profits, weights, most = rng.integers(1, 10, n), rng.integers(1, 10, (2, n)), rng.integers(1, 3, n)
    rooms = (weights @ most * rng.uniform(0.3, 0.7, 2)).astype(int)
    packings = np.array(list(itertools.product(*(range(one + 1) for one in most))))
    packings = packings[(packings @ weights.T <= rooms).all(axis=1)]
    for one, top in zip(packings[(packings @ profits).argmax()], most.tolist(), strict=True):
        planted.add(one, (0, top), whole=True)
    planted.terms.append(lambda x, y: -_dot(profits, y))
    for row, room in zip(weights, rooms.tolist(), strict=True):
        _add_row(planted, lambda x, y, row=row, room=room: _dot(row, y) - x - (room - x0), rng)


def _fixed_charge(planted: Planted, _: str, rng: np.random.Generator) -> None:
    """Plants with a charge, a profit and a capacity, and a limit on the total. The best fill first."""
    n, x0 = int(rng.integers(2, 6)), planted.x
    charges, capacities, profits = (
        rng.integers(1, 20, n),
        rng.integers(1, 9, n),
        np.sort(rng.integers(1, 9, n))[::-1],
    )
    demand = int(rng.integers(3, 20))
    opened = np.array(list(itertools.product([0, 1], repeat=n)))
    made = np.diff(np.minimum(np.cumsum(opened * capacities, axis=1), demand), prepend=0)
    best = (opened @ charges - made @ profits).argmin()
    for one in made[best]:
        planted.add(one, (0, _upper_bound(rng)))
    for j, capacity in enumerate(capacities.tolist()):
        z, big = planted.add(opened[best, j], (0, 1), whole=True), 10 ** int(rng.integers(2, 13))
        planted.rows.append((lambda x, y, j=j, z=z, big=big: y[j] - big * y[z], False))
        planted.rows.append((lambda x, y, j=j, capacity=capacity: y[j] - capacity, False))
    planted.terms.append(lambda x, y: _dot(np.r_[-profits, charges], y))
    _add_row(planted, lambda x, y: sum(y[:n]) - x - (demand - x0), rng)


def _wells(planted: Planted, _: str, rng: np.random.Generator) -> None:
    """Each variable has a broad bowl, and far from its bottom a narrow well that is deeper."""
    for _ in range(int(rng.integers(1, 4))):
        well, sharpness = int(rng.integers(4, 9)), 10 ** int(rng.integers(2, 8))
        j, shape = planted.add(well, (0, 10)), _DIPS[rng.integers(len(_DIPS))]
        planted.terms.append(
            lambda x, y, j=j, well=well, sharpness=sharpness, shape=shape: (
                ((y[j] - 1) ** 2 + x) * (1 - shape(sharpness * (y[j] - well) ** 2))
            )
        )
    _add_row(planted, lambda x, y, n=j + 1: sum(y[:n]) - 30 * x, rng)


def build(planted: Planted, decades: float, rng: np.random.Generator) -> tuple[Any, list[float]]:
    """The model, with each variable, row and the objective in its own unit, and the variables' units."""

    def unit() -> float:
        return float(10 ** rng.uniform(-decades / 2, decades / 2))

    model, x_unit = pyo.ConcreteModel(), unit()
    units = [1.0 if whole else unit() for whole in planted.whole]
    model.x = pyo.Var(bounds=(0, 10 * x_unit), initialize=planted.x * x_unit)
    model.cost = pyo.Objective(expr=model.x)
    model.follower = follower = bl.Follower()
    follower.y = pyo.Var(
        range(len(units)), domain=lambda _, j: pyo.Integers if planted.whole[j] else pyo.Reals
    )
    for variable, bounds, size in zip(follower.y.values(), planted.bounds, units, strict=True):
        variable.bounds = tuple(None if end is None else end * size for end in bounds)
    x, y = (
        model.x / x_unit,
        [variable / size for variable, size in zip(follower.y.values(), units, strict=True)],
    )
    sense = int(rng.choice([1, -1]))
    follower.cost = pyo.Objective(
        expr=sense * unit() * sum(term(x, y) for term in planted.terms), sense=sense
    )
    follower.rows = pyo.ConstraintList()
    for row, is_equation in planted.rows:
        body = unit() * row(x, y)
        follower.rows.add(body == 0 if is_equation else body <= 0)
    return model, units


def wrong_points(planted: Planted, count: int, rng: np.random.Generator) -> Iterator[tuple[str, list[float]]]:
    """Some that are clearly infeasible, and some that are feasible and clearly worse."""
    best, whole = np.array(planted.best, dtype=float), np.array(planted.whole)
    left = {"infeasible": count, "worse": count}
    for _ in range(300):
        step = rng.standard_normal(best.size) * (rng.random(best.size) < rng.choice([0.2, 0.5]))
        point = best + np.where(whole, np.round(step), step * 10 ** rng.uniform(-2.5, 0.5))
        if rng.random() < 0.3:  # for wells, the bowl's bottom
            point = np.where((step != 0) & (best > 1), 1.0, best)
        broken, worse = planted.merit(point.tolist())
        label = "infeasible" if broken > CLEARLY else "worse" if broken == 0 and worse > CLEARLY else ""
        if left.get(label):
            left[label] -= 1
            yield label, point.tolist()


def trials(kind: str, seed: int, decades: float = 12, count: int = 2) -> Iterator[tuple[str, bl.Certificate]]:
    """Each point's label and certificate. The "blurred" one is the optimum with errors of 1e-8."""
    planted, rng = draw(kind, seed), np.random.default_rng(seed)
    model, units = build(planted, decades, rng)
    blur = np.where(planted.whole, 0, 1e-8 * rng.standard_normal(len(units)))
    points = [("optimum", planted.best), ("blurred", (planted.best * (1 + blur)).tolist())]
    for label, point in (*points, *wrong_points(planted, count, rng)):
        for variable, value, unit in zip(model.follower.y.values(), point, units, strict=True):
            variable.set_value(value * unit, skip_validation=True)
        yield label, bl.check(model)

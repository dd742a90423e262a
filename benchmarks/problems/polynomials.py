"""Seeded random models of one or two variables a level, and what a fine grid can tell of a result for one.

They are polynomials, some with a kink, a root or a norm, in continuous and integer variables. The
coefficients are multiples of a quarter, so that ties and touching rows are common.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy import ndimage, optimize

import blmodels as bl
from benchmarks.problems.literature import PLAIN, Disguise, build

_HOLDS, _TIE = 1e-10, 1e-11
_BAND = 1e-4  # for the error of the reference's own responses


@dataclass(frozen=True)
class Drawn:
    statement: dict[str, Any]  # as in the literature's file
    integer: dict[str, list[bool]]  # by "x" and "y"
    # The follower's points as a function of x and of some free numbers, and a box for these.
    points: Callable[[Any, Any], list[Any]]
    box: list[tuple[float, float]]

    def model(self, disguise: Disguise = PLAIN) -> pyo.ConcreteModel:
        plain = {letter: PLAIN.x for letter, flags in self.integer.items() if any(flags)}
        model = build(self.statement, disguise._replace(**plain))
        for variables, letter in ((model.x, "x"), (model.follower.y, "y")):
            for j in np.flatnonzero(self.integer[letter]).tolist():
                variables[j].domain = pyo.Integers
        return model


def _polynomial(rng: np.random.Generator, names: list[str], musts: list[str], degree: int, count: int) -> str:
    """Each term has one of `musts`, and each of those is in some term."""
    terms = []
    for must in itertools.islice(itertools.cycle(musts), max(count, len(musts))):
        factors = [must, *rng.choice(names, rng.integers(degree))]
        terms.append(f"{rng.choice([-1, 1]) * rng.integers(1, 9) / 4}*{'*'.join(factors)}")
    return " + ".join(terms)


def drawn(seed: int) -> Drawn:
    rng = np.random.default_rng(seed)
    counts, share = rng.integers(1, 3, 2), rng.choice([0, 0, 0.5, 1])
    integer = {
        "x": (rng.random(counts[0]) < share / 2).tolist(),
        "y": (rng.random(counts[1]) < share).tolist(),
    }
    x, y = ([f"{letter}[{j}]" for j in range(len(integer[letter]))] for letter in "xy")
    boxes = {one: [(-int(rng.integers(3)), int(rng.integers(1, 3))) for _ in integer[one]] for one in "xy"}

    def row(musts: list[str]) -> str:
        return f"{_polynomial(rng, x + y, musts, rng.integers(1, 3), 2)} - {rng.integers(5) / 4}"

    statement: dict[str, Any] = boxes | {"H": [], "h": []}
    statement["F"] = _polynomial(rng, x + y, x + y, 3, 4)
    statement["f"] = _polynomial(rng, x + y, y, 4, 4)
    statement["G"] = [row([x[0], y[-1]]) for _ in range(rng.random() < 0.25)]
    statement["g"] = [row([rng.choice(y), rng.choice(x + y)]) for _ in range(rng.integers(3))]
    if rng.random() < 0.15:
        kink = f"abs({y[0]} - {rng.integers(1, 5) / 4}*{x[0]})"
        root = f"sqrt({y[0]} + {-boxes['y'][0][0]})"
        statement["f"] += f" + {rng.choice([-1, 1, 2])}*{rng.choice([kink, root])}"
    if len(y) == 2 and not any(integer["y"]) and rng.random() < 0.4:
        return _with_equation(statement, integer, rng)
    if len(y) == 2 and rng.random() < 0.2:
        norm = f"sqrt(({y[0]} - {rng.integers(3) / 4}*{x[0]})**2 + {y[1]}**2)"
        if rng.random() < 0.5:
            statement["f"] += f" + {rng.integers(1, 4)}*{norm}"
        else:
            statement["g"].append(f"{norm} - {rng.integers(1, 4) / 2} - {x[0]} / 4")
    return Drawn(statement, integer, lambda _, free: list(free), list(boxes["y"]))


def _with_equation(
    statement: dict[str, Any], integer: dict[str, list[bool]], rng: np.random.Generator
) -> Drawn:
    """One that moves with the leader: a circle, or a curve that gives the second variable."""
    slope = rng.integers(1, 4) / 4
    if rng.random() < 0.5:
        statement["h"] = [f"y[0]**2 + y[1]**2 - 1 - {slope / 2}*x[0]"]

        def on_circle(x: Any, free: Any) -> list[Any]:
            return [np.sqrt(1 + slope / 2 * x[0]) * side(free[0]) for side in (np.cos, np.sin)]

        return Drawn(statement, integer, on_circle, [(-math.pi - 0.1, math.pi + 0.1)])
    cubic = int(rng.integers(2))
    statement["h"] = [f"y[1] + {cubic}*y[1]**3 - {slope}*x[0] - y[0]**2 / 2"]

    def on_curve(x: Any, free: Any) -> list[Any]:
        right = slope * x[0] + free[0] ** 2 / 2
        root = np.sqrt(right**2 / 4 + 1 / 27)
        return [free[0], np.cbrt(right / 2 + root) + np.cbrt(right / 2 - root) if cubic else right]

    return Drawn(statement, integer, on_curve, [statement["y"][0]])


@cache
def _function(text: str) -> Callable[[Any, Any], Any]:
    return eval(f"lambda x, y: {text}", {"sqrt": lambda u: np.sqrt(np.maximum(u, 0))})


def _grid(box: list[tuple[float, float]], integer: list[bool], points: int) -> list[Any]:
    """With about so many points in all."""
    each = round(points ** (1 / max(len(box) - sum(integer[: len(box)]), 1)))
    axes = [
        np.arange(low, high + 1.0) if whole else np.linspace(low, high, each)
        for (low, high), whole in zip(box, integer, strict=False)
    ]
    return list(np.meshgrid(*axes, indexing="ij"))


class Reference:
    """It shares nothing with the solvers."""

    def __init__(self, case: Drawn) -> None:
        self._case, self._statement = case, case.statement
        self._corners = np.array(list(itertools.product(*case.statement["y"])), dtype=float).T

    def _slacks(self, x: Any, y: Any) -> list[Any]:
        """A row that the follower barely changes is magnified, or the tolerance would lift it."""
        bodies = [_function(text) for text in self._statement["g"]]
        rows = [-body(x, y) / (min(float(np.ptp(body(x, self._corners))), 1.0) or 1.0) for body in bodies]
        return rows + [
            side
            for one, (low, high) in zip(y, self._statement["y"], strict=True)
            for side in (one - low, high - one)
        ]

    def _cost(self, x: Any, free: Any) -> Any:
        y = self._case.points(x, free)
        holds = np.min(np.broadcast_arrays(*self._slacks(x, y)), axis=0) >= -_HOLDS
        return np.where(holds, _function(self._statement["f"])(x, y), np.inf)

    def _value(self, x: Any, y: Any) -> float:
        holds = all(_function(text)(x, y) <= 0 for text in self._statement["G"])
        return float(_function(self._statement["F"])(x, y)) if holds else math.inf

    def _descended(self, x: Any, free: Any, step: Any) -> Any:
        """By ever finer grids, and then by SLSQP, which can follow a curved row."""
        (lower, upper), moves = np.array(self._case.box).T, ~np.array(self._case.integer["y"][: len(free)])
        for _ in range(24 * moves.any()):
            box = list(
                zip(
                    np.maximum(free - step * moves, lower),
                    np.minimum(free + step * moves, upper),
                    strict=True,
                )
            )
            near = np.c_[free, np.reshape(_grid(box, [False] * len(box), 9 ** len(box)), (len(box), -1))]
            free, step = near[:, self._cost(x, near).argmin()], step / 2
        if moves.sum() < 2:
            return free
        rows = {"type": "ineq", "fun": lambda y: np.array(self._slacks(x, y))}
        found = optimize.minimize(
            lambda y: _function(self._statement["f"])(x, y), free, method="SLSQP", constraints=rows, tol=1e-14
        )
        return found.x if self._cost(x, found.x) < self._cost(x, free) else free

    def responses(self, x: Any) -> list[tuple[float, list[Any]]]:
        """The costs and the points of the best local optima, the best first."""
        case = self._case
        # Its steps divide a quarter, where touching rows may leave a single point.
        points = 20_161 if len(case.box) - sum(case.integer["y"]) < 2 else 289**2
        grid = _grid(case.box, case.integer["y"], points)
        costs, free = self._cost(x, grid), np.reshape(grid, (len(grid), -1))
        reach = [1 if whole else 9 for whole in case.integer["y"][: len(grid)]]
        places = np.flatnonzero(
            (costs <= ndimage.minimum_filter(costs, reach, mode="nearest")) & np.isfinite(costs)
        )
        step = 4 * np.ptp(free, axis=1) / costs.shape
        best = [self._descended(x, free[:, k], step) for k in places[np.argsort(costs.ravel()[places])][:6]]
        return sorted(
            ((float(self._cost(x, one)), case.points(x, one)) for one in best), key=lambda one: one[0]
        )

    def value(self, x: Any) -> float:
        responses = self.responses(x)
        return min(
            (self._value(x, y) for cost, y in responses if cost <= responses[0][0] + _TIE), default=math.inf
        )

    def promising(self, count: int) -> Iterator[Any]:
        """The leader's best points on a coarse grid of responses, but off round numbers, where rows touch."""
        case, statement, found = self._case, self._statement, []
        (lower, upper), whole = np.array(statement["x"], dtype=float).T, np.array(case.integer["x"])
        grid = np.reshape(_grid(case.box, case.integer["y"], 2500), (len(case.box), -1))
        for x in np.reshape(_grid(statement["x"], case.integer["x"], 400), (whole.size, -1)).T:
            x = np.minimum(x + 1e-3 * math.pi * (~whole & (lower < x)), upper)
            costs = self._cost(x, grid)
            tied = np.flatnonzero(costs <= costs.min() + _TIE)[:30] if np.isfinite(costs.min()) else ()
            found.append(
                (min((self._value(x, case.points(x, grid[:, k])) for k in tied), default=math.inf), x)
            )
        yield from (x for value, x in sorted(found, key=lambda one: one[0])[:count] if value < math.inf)


def fault(case: Drawn, model: pyo.ConcreteModel, result: bl.Result, disguise: Disguise = PLAIN) -> str | None:
    """A bound that a feasible point beats, or a checked answer that the follower would not give."""
    reference, (shift, scale) = Reference(case), disguise.leader
    candidates = list(reference.promising(4))
    if result.ok:
        each = ((model.x, "x"), (model.follower.y, "y"))
        units = {
            letter: PLAIN.x if any(case.integer[letter]) else getattr(disguise, letter) for letter in "xy"
        }
        x, y = (
            (np.array([one.value for one in own.values()]) - units[letter][0]) / units[letter][1]
            for own, letter in each
        )
        (lower, upper), moves = np.array(case.statement["x"]).T, np.diag(~np.array(case.integer["x"]))
        near = [
            np.clip(x + step * move, lower, upper) for step in (-1e-2, 1e-2) for move in moves if move.any()
        ]
        candidates += near
        cost, best = _function(case.statement["f"])(x, y), reference.responses(x)[:1]
        if best and best[0][0] < cost - _BAND:
            return f"at x = {x}, the follower's {y} costs {cost:.6g}, and {best[0][1]} only {best[0][0]:.6g}"
    bound = math.inf if result.status == "infeasible" else result.bound
    for x in candidates if bound is not None else ():
        value = reference.value(x)
        if bound is not None and shift + scale * (value + _BAND) + 1e-6 * abs(shift) < bound:
            return f"x = {x} gives {value:.6g}, below the bound {(bound - shift) / scale:.6g}"
    return None

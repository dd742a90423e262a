"""Proofs and the default search against enumeration, on seeded linear and quadratic bi-level problems."""

import argparse
import itertools
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

import blmodels as bl

_BOX = 10.0


@dataclass(frozen=True)
class Instance:
    """In a box of v = (x, y), the leader minimises cost @ v. The follower's gradient is slope + hessian @ v.

    Both need their rows @ v <= limits. With a linear leader, some best point is a vertex in (v, duals).
    """

    leaders: int
    cost: Any
    slope: Any
    hessian: Any  # d(gradient) / dv
    rows: Any
    limits: Any
    leader_rows: Any
    leader_limits: Any


def draw(seed: int, quadratic: bool, leaders: int = 2, followers: int = 2, rows: int = 3) -> Instance:
    rng, size = np.random.default_rng(seed), leaders + followers

    def whole(*shape: int) -> Any:
        return rng.integers(-5, 6, shape).astype(float)

    root, inside = whole(followers, followers), rng.integers(1, 9, size)
    hessian = np.c_[whole(followers, leaders), root @ root.T / 4] * quadratic
    own, leader_rows = whole(rows, size), whole(seed % 3, size)
    own[:, leaders] += ~own[:, leaders:].any(axis=1)
    leader_rows[:, 0] += ~leader_rows.any(axis=1)
    slope = whole(followers) - hessian @ inside
    limits, leader_limits = (block @ inside + rng.integers(0, 8, len(block)) for block in (own, leader_rows))
    cost = whole(size)
    return Instance(leaders, cost + (cost == 0), slope, hessian, own, limits, leader_rows, leader_limits)


def build(instance: Instance, decades: float = 0.0, seed: int = 0) -> pyo.ConcreteModel:
    """Variables, rows and the follower's objective are put in random units, up to `decades` either way."""
    rng, n = np.random.default_rng(seed), instance.leaders

    def unit() -> float:
        return float(10 ** rng.uniform(-decades, decades))

    units = [unit() for _ in instance.cost]
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(n), bounds=lambda _, i: (0, _BOX * units[i]))
    model.follower = follower = bl.Follower()
    follower.y = pyo.Var(range(len(units) - n), bounds=lambda _, j: (0, _BOX * units[n + j]))
    v = [variable / u for variable, u in zip([*model.x.values(), *follower.y.values()], units, strict=True)]

    def dot(factors: Any) -> Any:
        return sum(factor * part for factor, part in zip(factors.tolist(), v, strict=True) if factor)

    halves = np.r_[np.ones(n), np.full(len(v) - n, 0.5)]
    gains = (slope + dot(row * halves) for slope, row in zip(instance.slope, instance.hessian, strict=True))
    model.cost = pyo.Objective(expr=dot(instance.cost))
    follower.cost = pyo.Objective(expr=unit() * sum(y * gain for y, gain in zip(v[n:], gains, strict=True)))
    for block, rows, limits in (
        (model, instance.leader_rows, instance.leader_limits),
        (follower, instance.rows, instance.limits),
    ):
        block.rows = pyo.ConstraintList()
        for row, limit in zip(rows, limits.tolist(), strict=True):
            block.rows.add((scale := unit()) * dot(row) <= scale * limit)
    return model


def enumerate_vertices(instance: Instance) -> float | None:
    """The best objective, over every choice of rows with a multiplier, and of others that bind."""
    n, size = instance.leaders, len(instance.cost)
    unit = np.eye(size)
    rows = np.r_[instance.rows, unit[n:], -unit[n:], instance.leader_rows, unit[:n], -unit[:n]]
    ends = [np.full(count, end) for count in (size - n, n) for end in (_BOX, 0.0)]
    limits = np.concatenate([instance.limits, *ends[:2], instance.leader_limits, *ends[2:]])
    own, best = len(instance.rows) + 2 * (size - n), None
    for count in range(size - n + 1):
        for priced in map(list, itertools.combinations(range(own), count)):
            stationarity = np.c_[instance.hessian, rows[priced, n:].T]
            others = [i for i in range(len(rows)) if i not in priced]
            # Stationarity may say little or nothing about v, and further rows must then bind.
            missing = size - np.linalg.matrix_rank(stationarity)
            for more in itertools.combinations(others, missing):
                binding = [*priced, *more]
                system = np.r_[stationarity, np.c_[rows[binding], np.zeros((len(binding), count))]]
                right = np.r_[-instance.slope, limits[binding]]
                point, _, rank, _ = np.linalg.lstsq(system, right, rcond=1e-10)
                v, duals = point[:size], point[size:]
                worst = np.r_[np.abs(system @ point - right), rows @ v - limits, -duals].max()
                if rank == size + count and worst < 1e-8 and (best is None or instance.cost @ v < best):
                    best = float(instance.cost @ v)
    return best


def mark(result: bl.Result, best: float | None) -> str:
    """ "proved", "hit" or "miss"; "false" for a status, objective or bound that enumeration contradicts."""
    if best is None:
        return "false" if result.ok else "proved" if result.status == "infeasible" else "hit"
    band = 1e-5 * max(1.0, abs(best))
    found = result.objective if result.ok and result.objective is not None else np.inf
    if found < best - band or result.status == "infeasible" or (result.bound or -np.inf) > best + band:
        return "false"
    if result.status == "optimal":
        return "proved" if found <= best + band else "false"
    return "hit" if found <= best + 100 * band else "miss"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs=2, default=[0, 30], metavar=("FIRST", "END"))
    parser.add_argument("--methods", nargs="+", default=["exact", "auto"])
    parser.add_argument("--decades", type=float, default=0.0, help="spread of the random units")
    parser.add_argument("--max-solves", type=int, help="with 3, SCIP gets no help from the search")
    options = parser.parse_args()
    marks = {method: Counter[str]() for method in options.methods}
    for seed, quadratic in itertools.product(range(*options.seeds), (False, True)):
        instance = draw(seed, quadratic)
        best = enumerate_vertices(instance)
        for method, counts in marks.items():
            model = build(instance, options.decades, seed)
            result = bl.solve(model, method=method, seed=1, max_solves=options.max_solves, time_limit=20)
            counts[given := mark(result, best)] += 1
            if given != ("proved" if method == "exact" else "hit"):
                print(
                    f"  {given:5} {method} on draw({seed}, {quadratic}): {result.status} {result.objective} "
                    f"(bound {result.bound}, best {best})",
                    *result.notes,
                    flush=True,
                )
    for method, counts in marks.items():
        print(f"{method}: " + ", ".join(f"{count} {name}" for name, count in counts.most_common()))

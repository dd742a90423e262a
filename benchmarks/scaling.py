"""How the solves needed grow with the number of leader variables, on a problem with a known optimum.

The leader picks x in [-5, 5]^n. With u = Q x for a random rotation Q, the follower answers y = max(u, 0) by
minimising the sum of y^4 / 4 + y^2 / 2 - (u^3 + u) y over y >= 0. The leader minimises |u - a|^2 + |y - b|^2.
That separates in u, which gives the optimum in closed form, but the search sees only the coupled x.
Each u has a kink at 0; in the rugged variant a fifth of them have a local optimum on each side of it.
"""

import argparse
import statistics

import numpy as np
import pyomo.environ as pyo
from scipy.linalg import block_diag
from scipy.stats import ortho_group

import blmodels as bl


def build(size: int, rugged: bool) -> tuple[pyo.ConcreteModel, float]:
    rng = np.random.default_rng(size)
    rotation, a = np.eye(size), rng.uniform(-1, 1, size)
    for _ in range(3):  # each u then depends on up to eight x
        pairs = block_diag(*ortho_group.rvs(2, size // 2, random_state=rng))
        rotation = pairs @ rotation[rng.permutation(size)]
    b = np.where(a > 0, rng.uniform(-2, 2, size), -rng.uniform(0, 1, size))
    if rugged:
        a[::5] = -rng.uniform(0.5, 1, a[::5].size)
        b[::5] = -a[::5] * rng.uniform(1.5, 3.5, a[::5].size)
    sides = (np.minimum(a, 0), np.maximum((a + b) / 2, 0))
    values = np.array([(u - a) ** 2 + (np.maximum(u, 0) - b) ** 2 for u in sides])
    assert np.abs(rotation.T @ np.choose(values.argmin(axis=0), sides)).max() < 5
    items = range(size)
    model = pyo.ConcreteModel()
    model.x = pyo.Var(items, bounds=(-5, 5))
    model.u = u = pyo.Expression(
        items, rule=lambda m, i: sum(rotation[i, j] * m.x[j] for j in items if rotation[i, j])
    )
    model.follower = bl.Follower()
    model.follower.y = y = pyo.Var(items, bounds=(0, None))
    model.follower.cost = pyo.Objective(
        expr=sum(y[i] ** 4 / 4 + y[i] ** 2 / 2 - (u[i] ** 3 + u[i]) * y[i] for i in items)
    )
    model.cost = pyo.Objective(expr=sum((u[i] - a[i]) ** 2 + (y[i] - b[i]) ** 2 for i in items))
    return model, float(values.min(axis=0).sum())


def main() -> None:
    parser = argparse.ArgumentParser(description="Solves needed at 10, 30 and 100 leader variables.")
    parser.add_argument("--sizes", type=int, nargs="+", default=[10, 30, 100])
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--deblp-solves", type=int, default=3000)
    options = parser.parse_args()
    print("| Variant | Variables | Method | Hits | Solves to hit | Solves in all | Excess over the optimum |")
    print("|---|---:|---|---:|---:|---:|---:|")
    for rugged in (False, True):
        for size in options.sizes:
            model, best = build(size, rugged)
            target = best + 1e-3 * max(1.0, best)
            for method in ("auto", bl.DEBLP(generations=options.deblp_solves // 20)):
                results = [bl.solve(model, method=method, seed=seed) for seed in range(1, options.seeds + 1)]
                assert all(result.ok and result.objective >= best - 1e-6 for result in results)
                needed = [
                    next(step.follower_solves for step in result.history if step.objective <= target)
                    for result in results
                    if result.objective <= target
                ]
                print(
                    f"| {'rugged' if rugged else 'kinked'} | {size} | {results[0].method} "
                    f"| {len(needed)} of {len(results)} | "
                    f"{f'{statistics.median(needed):.0f}' if needed else ''} "
                    f"| {statistics.median(result.follower_solves for result in results):.0f} "
                    f"| {statistics.median(max(0, result.objective / best - 1) for result in results):.2%} |",
                    flush=True,
                )

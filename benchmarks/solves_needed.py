"""The paper's three networks within a budget of follower solves: the default, DEBLP, and SciPy's DE."""

import argparse
import statistics
from contextlib import suppress

from scipy.optimize import differential_evolution
from threadpoolctl import threadpool_limits

import blmodels as bl
from blmodels.binding import bind
from blmodels.bundled import INSTANCES
from blmodels.model.box import leader_box
from blmodels.model.levels import split
from blsolvers.evaluator import Evaluator
from blsolvers.meter import Meter
from blsolvers.tasks import Effort, Try

History = list[tuple[int, float]]  # solves made, and the best objective then
TARGETS = {  # the objective to reach, and the budget; None leaves it to the stop rule
    "toll-7-link": ("toll-7-link", 628.5998, 200),
    "design-16-link": ("design-16-link", 522.645, 600),
    "design-sioux-falls": ("design-sioux-falls", 80.745, 400),
    "design-sioux-falls-unlimited": ("design-sioux-falls", 80.741, None),
}


class _Spent(Exception):
    pass


def with_scipy(name: str, budget: int, seed: int, engine: str) -> tuple[History, int]:
    """SciPy's defaults, but for its stop test, which would end the search before the budget."""
    levels = split(bl.load(name))
    problem = bind(levels, engine, leader_box(levels)).problem
    evaluator, outcomes = Evaluator(problem), []

    def objective(x):
        if len(outcomes) == budget:
            raise _Spent
        starts = tuple(outcome.answers for outcome in outcomes[-1:])
        outcomes.append(evaluator.run(Try(x, starts, Effort.ONE_SOLVE), Meter()))
        return outcomes[-1].objective

    with suppress(_Spent), threadpool_limits(1):
        differential_evolution(
            objective, list(zip(problem.lower, problem.upper, strict=True)), rng=seed, tol=0
        )
    return [(count, outcome.objective) for count, outcome in enumerate(outcomes, 1)], len(outcomes)


def run(name: str, method: str, budget: int | None, seed: int, engine: str) -> tuple[History, int]:
    if method == "scipy":
        assert budget is not None
        return with_scipy(name, budget, seed, engine)
    chosen = bl.DEBLP(**INSTANCES[name].settings) if method == "deblp" else method
    result = bl.solve(bl.load(name), method=chosen, engine=engine, seed=seed, max_solves=budget)
    assert result.ok
    return list(result.history), result.follower_solves


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", default=list(TARGETS), choices=TARGETS)
    parser.add_argument("--methods", nargs="+", default=["auto", "deblp", "scipy"])
    parser.add_argument("--seeds", type=int, default=30)
    parser.add_argument("--engine", default="auto")
    options = parser.parse_args()
    print(
        "| Instance | Target | Budget | Method | Reached | Solves to reach, "
        "median | Most | Mean objective | Worst |"
    )
    print("|---|---:|---:|---|---:|---:|---:|---:|---:|")
    for name, target, budget in map(TARGETS.get, options.cases):
        for method in options.methods if budget else {"auto"} & set(options.methods):
            runs = [run(name, method, budget, seed, options.engine) for seed in range(1, options.seeds + 1)]
            best = [min(value for _, value in history) for history, _ in runs]
            needed = [
                next(count for count, value in history if value <= target)
                for (history, _), least in zip(runs, best, strict=True)
                if least <= target
            ]
            spent = budget or f"none ({statistics.median(solves for _, solves in runs):.0f} used)"
            counts = f"{statistics.median(needed):.0f} | {max(needed)}" if needed else " | "
            print(
                f"| {name} | {target} | {spent} | {method} | {len(needed)} of {len(runs)} | {counts} "
                f"| {statistics.fmean(best):.4f} | {max(best):.4f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()

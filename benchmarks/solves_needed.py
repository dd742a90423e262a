"""The paper's three networks within a budget of follower solves: the default, DEBLP, and SciPy's DE."""

import argparse
import statistics

import blmodels as bl
from benchmarks.scipy_de import solve_with_scipy
from blmodels.io.bundled import INSTANCES

History = list[tuple[int, float]]  # solves made, and the best objective then
TARGETS = {  # the objective to reach, and the budget; None leaves it to the stop rule
    "toll-7-link": ("toll-7-link", 628.5998, 200),
    "design-16-link": ("design-16-link", 522.645, 600),
    "design-sioux-falls": ("design-sioux-falls", 80.745, 400),
    "design-sioux-falls-unlimited": ("design-sioux-falls", 80.741, None),
}


def run(name: str, method: str, budget: int | None, seed: int, engine: str) -> tuple[History, int]:
    if method == "scipy" and budget:
        result = solve_with_scipy(bl.load(name), budget, seed, engine)
    else:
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

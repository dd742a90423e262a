"""The default search on generated models with large integer followers, or with many."""

import pyomo.environ as pyo

import blmodels as bl
from benchmarks.applications import afresh, keep_to_one_core
from benchmarks.problems.integer_families import SIZES

_SECONDS = 60


def measured(family, size: int) -> tuple[bl.Result, int]:
    model = family(size)
    variables = sum(1 for _ in model.component_data_objects(pyo.Var, descend_into=(pyo.Block, bl.Follower)))
    return bl.solve(model, seed=1, time_limit=_SECONDS), variables


def main() -> None:
    keep_to_one_core()
    print("| Model | Variables | Objective | Gap, % | Seconds |\n|---|---:|---:|---:|---:|")
    for family, sizes in SIZES.items():
        for size in sizes:
            result, variables = afresh(measured, family, size)
            objective = f"{result.objective:,.6g}" if result.ok else result.status
            gap = "" if result.gap is None else f"{100 * result.gap:.0f}"
            print(
                f"| {family.__name__} {size} | {variables:,} | {objective} | {gap} | {result.seconds:.0f} |",
                flush=True,
            )

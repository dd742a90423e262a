"""How well a time limit holds on large models, the check included."""

import argparse
import time

import blmodels as bl
from benchmarks.problems.applications import FAMILIES

_MODELS = (
    ("gibbs", 50, "auto"),
    ("control", 500, "auto"),
    ("retail_qp", 300, "auto"),
    ("lasso", 1000, "auto"),
    ("market", (118, 24), "auto"),
    ("toll", 50, "auto"),
    ("knapsack_interdiction", 50, "auto"),
    ("toll", 20, "exact"),
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--limits", type=float, nargs="+", default=[5, 15, 45])
    limits = parser.parse_args().limits
    bl.solve(bl.load("p1"), max_solves=1)  # imports are no part of a solve
    print("| Model | Method |", " | ".join(f"{limit:g} s" for limit in limits), "|")
    print("|---|---|" + "---|" * len(limits))
    for name, size, method in _MODELS:
        cells = []
        for limit in limits:
            model, started = FAMILIES[name](size, 1), time.monotonic()
            result = bl.solve(model, method=method, seed=1, time_limit=limit)
            ending = result.certificate.verdict if result.ok else result.status
            cells.append(f"{(time.monotonic() - started) / limit:.2f}, `{ending}`")
        print(f"| {name} {size} | {method} |", " | ".join(cells), "|", flush=True)

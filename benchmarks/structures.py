"""Bounds and proofs on random linear and quadratic models, in many styles, against a second method."""

import argparse
from collections import Counter
from unittest import mock

import blmodels as bl
from benchmarks.problems.families import FAMILIES, Style, build, plain
from benchmarks.proofs_random import mark


def reference(family, seed: int) -> float | None:
    """By SCIP on the plain KKT conditions, with no use of the coefficients. NaN if it proves nothing."""
    with mock.patch("blmodels.translate.translation.coefficients_of", return_value=None):
        result = bl.solve(build(family, seed), method="exact", seed=1, max_solves=40, time_limit=10)
    return {"optimal": result.objective, "infeasible": None}.get(result.status, float("nan"))


def marked(family, seed: int, style: Style, best: float | None, **options) -> str:
    model = build(family, seed, style)
    result = bl.solve(model, seed=1, time_limit=20, **options)
    objective, bound = (
        None if one is None else plain(model, one) for one in (result.objective, result.bound)
    )
    status = "optimal" if result.gap == 0 else result.status
    return mark(mock.Mock(ok=result.ok, status=status, objective=objective, bound=bound), best)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs=2, default=[0, 20], metavar=("FIRST", "END"))
    parser.add_argument("--methods", nargs="+", default=["auto", "exact"])
    parser.add_argument(
        "--decades", type=float, nargs="+", default=[0, 3], help="spreads of the random units"
    )
    options = parser.parse_args()
    marks = {(method, decades): Counter[str]() for method in options.methods for decades in options.decades}
    for seed in range(*options.seeds):
        for family in FAMILIES:
            if (best := reference(family, seed)) != best:
                print(f"  no reference for {family.__name__} {seed}", flush=True)
                continue
            for (method, decades), counts in marks.items():
                counts[given := marked(family, seed, Style(seed, decades, True), best, method=method)] += 1
                if given != "proved":
                    print(
                        f"  {given:5} {method} on {family.__name__} {seed}, {decades:g} decades", flush=True
                    )
    for (method, decades), counts in marks.items():
        print(f"{method}, {decades:g} decades:", ", ".join(f"{n} {name}" for name, n in counts.most_common()))

"""Thousands of followers, scenarios and leader variables, beside the scripts that an expert would write."""

import argparse
import math
import resource
import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import pyomo.environ as pyo

import blmodels as bl
from benchmarks.applications import afresh, keep_to_one_core, span
from benchmarks.problems.studies import investor, learning, matrices, retailer
from blsolvers.backends.threads import one_thread


class Family(NamedTuple):
    data: Callable[[Any], Any]  # from the size
    build: Callable[..., pyo.ConcreteModel]
    by_hand: Callable[[Any], float]
    near: float  # the share of the best value that counts as reaching it
    best: dict[Any, float]  # known values by size
    forms: tuple[str, ...] = ()


FAMILIES = {
    "investor": Family(
        investor.markets,
        investor.build_investor,
        investor.enumerated,
        1e-3,
        {20: 3310.748685, 200: 2866.235159},
    ),
    "investor_cvar": Family(
        investor.markets,
        partial(investor.build_investor, risk=0.3),
        partial(investor.enumerated, risk=0.3),
        1e-3,
        {20: 2060.419897, 200: 1897.849},
        investor.FORMS,
    ),
    "retailer": Family(
        retailer.homes,
        retailer.build_retailer,
        retailer.descended,
        1e-3,
        {300: 50627.955, 2000: 347704.006},
        retailer.FORMS,
    ),
    "ridge": Family(
        partial(learning.sparse_samples, are_labels=False),
        learning.build_penalties,
        learning.tuned_penalties,
        1e-2,
        {50: 0.7724897, 200: 0.9239882, 500: 0.8696923},
    ),
    "logistic": Family(
        partial(learning.sparse_samples, are_labels=True),
        learning.build_penalties,
        learning.tuned_penalties,
        1e-2,
        {50: 0.1723472, 500: 0.3946051},
    ),
    "cleaning": Family(
        learning.mislabelled_samples,
        learning.build_cleaning,
        learning.cleaned,
        1e-2,
        {300: 0.2855518, 2000: 0.2771329},
    ),
    "inverse": Family(learning.decisions, learning.build_inverse, learning.explained, 1e-2, {20: 1.0931547}),
    "matrix": Family(
        matrices.survey,
        matrices.build_estimation,
        matrices.estimated,
        2e-2,
        {"SiouxFalls": 66567, "Anaheim": 14894},
    ),
}


class Run(NamedTuple):
    shortfall: float  # from the best known, relative; infinite unless the check says `global`
    reached: float  # seconds, like the next
    ended: float
    megabytes: float
    is_proved: bool


def megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def warm_up() -> None:
    """Imports are no part of a solve."""
    for name in ("p1", "toll-7-link"):
        bl.solve(bl.load(name), max_solves=1)


def measured(name: str, size: Any, seed: int, form: str | None) -> Run:
    warm_up()
    family, times = FAMILIES[name], [math.inf]
    model = family.build(family.data(size), **({"form": form} if form else {}))
    sense = next(model.component_data_objects(pyo.Objective, descend_into=False)).sense

    def shortfall(objective: float | None) -> float:
        return math.inf if objective is None else sense * (objective / family.best[size] - 1)

    def note(now) -> None:
        if shortfall(now.objective) <= family.near:
            times.append(time.monotonic() - started)

    started = time.monotonic()
    result = bl.solve(model, seed=seed, progress=note)
    is_checked = result.ok and result.certificate.verdict == "global" and result.stopped_by == "converged"
    return Run(
        shortfall(result.objective if is_checked else None),
        min(times),
        result.seconds,
        megabytes(),
        result.proved,
    )


def by_hand(name: str, size: Any) -> tuple[float, float]:
    """Its seconds, and how far it is from the best known."""
    family = FAMILIES[name]
    data = family.data(size)
    with one_thread():
        started, value = time.monotonic(), family.by_hand(data)
    return time.monotonic() - started, abs(value / family.best[size] - 1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*", default=list(FAMILIES))
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    parser.add_argument("--other-forms", action="store_true", help="the same models, written in other ways")
    options = parser.parse_args()
    keep_to_one_core()
    print(
        "| Model | By hand, s | Its shortfall, % | `auto`: shortfall, % "
        "| Reached at, s | Ends at, s | MB | Proved |"
    )
    print("|---|---:|---:|---:|---:|---:|---:|---|")
    for name in options.families:
        for size in FAMILIES[name].best:
            for form in FAMILIES[name].forms[1:] if options.other_forms else [None]:
                seconds, miss = afresh(by_hand, name, size)
                runs = Run(
                    *zip(*(afresh(measured, name, size, seed, form) for seed in options.seeds), strict=True)
                )
                cells = [
                    f"{name} {size}" + f", {form}" * bool(form),
                    f"{seconds:.2g}",
                    f"{100 * miss:.2f}",
                    span([100 * one for one in runs.shortfall], "z.2f"),
                    *(span(times, ".1f") for times in (runs.reached, runs.ended)),
                    f"{max(runs.megabytes):.0f}",
                    "yes" * all(runs.is_proved),
                ]
                print("|", " | ".join(cells), "|", flush=True)

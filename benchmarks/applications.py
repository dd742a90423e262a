"""The default search and the proof on models of published size, beside a model written by hand for each."""

import argparse
import math
import multiprocessing
import os
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import pyomo.environ as pyo

import blmodels as bl
from benchmarks.problems.applications import ROWS, Row
from benchmarks.problems.by_hand import Solved, solve_by_hand

_NEAR = 0.005


class Run(NamedTuple):
    result: bl.Result
    shortfall: float  # from the best known, relative; negative if it is better
    seconds_to_near: float
    megabytes: float


def measured(row: Row, method: str, seed: int, seconds: float) -> Run:
    bl.solve(bl.load("p1"), max_solves=1)  # imports are no part of a solve
    model, trace = row.build(), []
    sign = next(model.component_data_objects(pyo.Objective, descend_into=False)).sense

    def shortfall(objective: float | None) -> float:
        return math.inf if objective is None else sign * (objective / (row.best or objective) - 1)

    started = time.monotonic()
    result = bl.solve(
        model,
        method=method,
        seed=seed,
        time_limit=seconds,
        progress=lambda now: trace.append((time.monotonic() - started, now.objective)),
    )
    near = next((when for when, objective in trace if shortfall(objective) <= _NEAR), math.inf)
    peak = max(resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return Run(result, shortfall(result.objective if result.ok else None), near, peak / 1024)


def keep_to_one_core() -> None:
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})  # SCIP's process shares the core


def afresh(function, *arguments):
    """In a process of its own, so that the peak memory is this run's."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def span(values, form: str) -> str:
    least, most = (format(pick(values), form) for pick in (min, max))
    return least if least == most else f"{least} to {most}"


def _by_hand(row: Row, found: Solved | None) -> str:
    if found is None:
        return ""
    if not abs(found.objective) < 1e20:  # SCIP's infinity
        return "no point"
    if found.bound <= found.objective * (1 + 1e-5):
        return f"proved, {found.seconds:.2g} s"
    return f"{1 - found.objective / row.best:z.2%} short"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*", help="only these")
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    options = parser.parse_args()
    keep_to_one_core()
    print(
        "| Model | Limit, s | By hand | `auto`: short by, % | Gap, % | Within 0.5% at, s "
        "| Ends by itself at, s | MB | `exact` proves in, s |"
    )
    print("|---|---:|---|---:|---:|---:|---:|---:|---:|")
    for row in (row for row in ROWS if row.family in options.families or not options.families):
        runs = [afresh(measured, row, "auto", seed, row.seconds) for seed in options.seeds]
        proofs = [afresh(measured, row, "exact", seed, 60) for seed in options.seeds * row.is_provable]
        gaps = [100 * run.result.gap for run in runs if run.result.gap is not None]
        times = [
            run.result.seconds if run.result.status == "optimal" and abs(run.shortfall) < 1e-5 else math.inf
            for run in proofs
        ]
        cells = [
            _by_hand(row, afresh(solve_by_hand, row, 60 if row.is_provable else row.seconds)),
            span([100 * run.shortfall for run in runs], "z.2f")
            if row.best
            else span([run.result.objective for run in runs], ".7g") + " found",
            span(gaps, ".2g") if gaps else "",
            span([run.seconds_to_near for run in runs], ".1f") if row.best else "",
            span([run.result.seconds for run in runs], ".1f")
            if all(run.result.stopped_by == "converged" for run in runs)
            else "",
            f"{max(run.megabytes for run in runs):.0f}",
            span(times, ".1f") if times else "",
        ]
        print(f"| {row} | {row.seconds:g} |", " | ".join(cells), "|", flush=True)

"""Proofs of 15 mixed-integer instances from further families, beside MibS's times and the published ones."""

import argparse
import csv
import math
from pathlib import Path

import blmodels as bl
from benchmarks.applications import afresh, keep_to_one_core, span
from benchmarks.data import data_file
from benchmarks.mixed_integer import is_false

_SECONDS = 30


def instances() -> list[dict[str, str]]:
    return list(
        csv.DictReader(
            (Path(__file__).with_name("problems") / "mixed_integer_more.csv").read_text().splitlines()
        )
    )


def load(name: str):
    return bl.load(*(data_file("mixed-integer", "more", f"{name}.{part}") for part in ("mps.gz", "aux")))


def measured(name: str, seed: int) -> bl.Result:
    bl.solve(bl.load("p1"), max_solves=1)  # imports are no part of a solve
    return bl.solve(load(name), method="exact", seed=seed, time_limit=_SECONDS)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="only the instances whose names hold one of these")
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    options = parser.parse_args()
    keep_to_one_core()
    print("| Instance | `exact` proves in, s | Nodes | MibS, s | CPLEX, s |\n|---|---:|---:|---:|---:|")
    chosen = [one for one in instances() if any(name in one["name"] for name in options.names or [""])]
    proved = false = 0
    for instance in chosen:
        results = [afresh(measured, instance["name"], seed) for seed in options.seeds]
        proved += (is_proved := all(one.status == "optimal" for one in results))
        false += sum(is_false(one, float(instance["optimum"])) for one in results if instance["optimum"])
        gaps = [math.inf if one.gap is None else 100 * one.gap for one in results]
        cells = [
            span([one.seconds for one in results], ".1f") if is_proved else f"a gap of {span(gaps, '.2g')}%",
            span([sum(step["nodes"] for step in one.statistics.values()) for one in results], ","),
            instance["mibs_seconds"],
            instance["cplex_seconds"],
        ]
        print(f"| {instance['name']} |", " | ".join(cells), "|", flush=True)
    print(f"\nOf {len(chosen)}, {proved} are proved on every seed. False answers: {false}.")

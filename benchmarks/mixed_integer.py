"""The default search and the proof on the mixed-integer linear instances with published optima."""

import argparse
import csv
import math
import time
from pathlib import Path

import blmodels as bl
from benchmarks.applications import afresh, keep_to_one_core, span
from benchmarks.data import data_file

# Fischetti, Ljubić, Monaci and Sinnl's seconds to a proof, with CPLEX on other hardware.
_PUBLISHED = {
    "miblp_20_15_50_0110_10_2": "8",
    "miblp_20_20_50_0110_15_5": "1,392",
    "miblp_20_20_50_0110_10_10": "2,927",
    "miblp_20_15_50_0110_10_1": "≤ 1",
    **{f"miblp_20_20_50_0110_{end}": "≤ 1" for end in ("15_1", "10_4", "5_1", "5_6")},
    **dict.fromkeys(("p0033-0.5", "p0033-0.9", "lseu-0.1"), "< 1"),
    "lseu-0.9": "65",
    "K5030W01": "0.7",
    "K5040W01": "2.0",
    "K5050W01": "1.2",
    "CCLW_n35_m0": "0.1",
    "CCLW_n35_m2": "0.7",
    "CCLW_n55_m2": "84",
}


def instances() -> list[dict]:
    lines = (Path(__file__).with_name("problems") / "mixed_integer_optima.csv").read_text().splitlines()
    return [{"name": row["name"], "published_optimum": int(row["optimum"])} for row in csv.DictReader(lines)]


def load(instance: dict):
    return bl.load(*(data_file("mixed-integer", f"{instance['name']}.{part}") for part in ("mps", "aux")))


def measured(instance: dict, method: str, seed: int, seconds: float) -> tuple[bl.Result, float]:
    """With the seconds after which it first held the optimum."""
    bl.solve(bl.load("p1"), max_solves=1)  # imports are no part of a solve
    model, optimum, times = load(instance), instance["published_optimum"], [math.inf]
    started = time.monotonic()

    def note(now) -> None:
        if now.objective is not None and now.objective <= optimum + 1e-6:
            times.append(time.monotonic() - started)

    return bl.solve(model, method=method, seed=seed, time_limit=seconds, progress=note), min(times)


def is_false(result: bl.Result, optimum: float) -> bool:
    """Whether it claims anything that the published optimum contradicts."""
    if result.status in ("infeasible", "unbounded") or (result.bound or -math.inf) > optimum + 1e-6:
        return True
    return result.ok and result.objective < optimum - 1e-6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="only the instances whose names hold one of these")
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    options = parser.parse_args()
    keep_to_one_core()
    print(
        "| Instance | Optimum | `auto` finds it at, s | Ends at, s | Gap, % "
        "| `exact` proves in, s | Published, s |"
    )
    print("|---|---:|---:|---:|---:|---:|---:|")
    chosen = [one for one in instances() if any(name in one["name"] for name in options.names or [""])]
    found = proved = false = 0
    for instance in chosen:
        optimum = instance["published_optimum"]
        searches = [afresh(measured, instance, "auto", seed, 60) for seed in options.seeds]
        proofs = [afresh(measured, instance, "exact", seed, 120)[0] for seed in options.seeds]
        finds = [when if one.ok and one.objective <= optimum + 1e-6 else math.inf for one, when in searches]
        proves = [one.seconds if one.status == "optimal" else math.inf for one in proofs]
        found, proved = found + (max(finds) < math.inf), proved + (max(proves) < math.inf)
        false += sum(is_false(one, optimum) for one in [*proofs, *(one for one, _ in searches)])
        cells = [
            span(finds, ".1f"),
            span([one.seconds for one, _ in searches], ".1f"),
            span([math.inf if one.gap is None else 100 * one.gap for one, _ in searches], ".2g"),
            span(proves, ".1f"),
            _PUBLISHED.get(instance["name"], ""),
        ]
        print(f"| {instance['name']} | {optimum:,} |", " | ".join(cells), "|", flush=True)
    print(f"\nOf {len(chosen)}, on every seed: {found} found, {proved} proved. False answers: {false}.")

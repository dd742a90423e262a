"""Two workers against one, for the proofs that share their tree out."""

from functools import partial

import blmodels as bl
from benchmarks import mixed_integer
from benchmarks.applications import afresh
from benchmarks.problems.studies import attacks, knockouts


def _instance(name: str):
    return mixed_integer.load({"name": name})


def _attack():
    return attacks.build_attack(attacks.pglib(118), 2, "product")


def _genome():
    return knockouts.build_knockout(knockouts.e_coli("genome"), "bounds")


MODELS = {
    **{name: partial(_instance, name) for name in ("CCLW_n55_m2", "miblp_20_20_50_0110_10_10")},
    "attack 118/2": _attack,
    "genome": _genome,
}


def measured(name: str, workers: int) -> float:
    bl.solve(bl.load("p1"), max_solves=1)  # imports are no part of a solve
    result = bl.solve(MODELS[name](), method="exact", seed=1, workers=workers)
    assert result.proved
    return result.seconds


def main() -> None:
    print("| Model | One worker, s | Two, s | Ratio |\n|---|---:|---:|---:|")
    for name in MODELS:
        one, two = (afresh(measured, name, workers) for workers in (1, 2))
        print(f"| {name} | {one:.1f} | {two:.1f} | {one / two:.1f} |", flush=True)

"""Toll problems on real cities, with the default search."""

import argparse
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

import blmodels as bl
from benchmarks.problems.networks import network
from blmodels.traffic.parts import TollRange


def every_link_tolled(name: str, most: float) -> bl.traffic.Network:
    roads = network(name)
    return replace(roads, tolled=dict.fromkeys(roads.links, TollRange(0, most)))


def chicago() -> bl.traffic.Network:
    """Tolls of up to ten minutes on the 50 links where drivers lose the most time in all."""
    with tempfile.TemporaryDirectory() as folder:
        weights = Path(folder, "weights.dat")
        weights.write_text("param distance_weight := 0.04; param toll_weight := 0.02;")
        roads = network("Chicago-Sketch", weights)
    found = bl.traffic.assign(roads)
    lost = np.array(list(found.flow.values())) * (np.array(list(found.time.values())) - roads.graph.free_time)
    return replace(roads, tolled={roads.links[i]: TollRange(0, 10) for i in np.argsort(-lost)[:50]})


CASES = {
    "Anaheim, 20 tolls": (
        lambda: network("Anaheim", Path(__file__).with_name("problems") / "anaheim-tolls.dat"),
        {"max_solves": 2000},
    ),
    "Sioux Falls, all 76 links": (lambda: every_link_tolled("SiouxFalls", 100), {"max_solves": 2000}),
    "Anaheim, all 914 links": (lambda: every_link_tolled("Anaheim", 20), {"max_solves": 2000}),
    "Chicago-Sketch, 50 tolls": (chicago, {}),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--only", default="", help="the cases with this in their name")
    options = parser.parse_args()
    print(
        "| Problem | Engine | No tolls | Found | Gap won | Solves to 99% of that | In all | Stopped by | "
        "Seconds |"
    )
    print("|---|---|---:|---:|---:|---:|---:|---|---:|")
    for name, (build, budget) in CASES.items():
        if options.only in name:
            model = bl.traffic.design_model(build())
            started = time.perf_counter()
            result = bl.solve(model, seed=options.seed, **budget)
            assert result.ok
            before = result.baselines["do_nothing"]
            nearly = before - 0.99 * (before - result.objective)
            needed = next(step.follower_solves for step in result.history if step.objective <= nearly)
            print(
                f"| {name} | {result.engine} | {before:,.0f} | {result.objective:,.0f} "
                f"| {result.baselines['gap_won']:.3%} | {needed} | {result.follower_solves} "
                f"| {result.stopped_by} | {time.perf_counter() - started:.0f} |",
                flush=True,
            )

"""Accuracy and speed of the compiled equilibrium solver.

Prints a Markdown table, and exits with 1 if a known value is missed.
"""

import argparse
import resource
import sys
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.problems.networks import KNOWN, link_times, read_graph, solve_cold, timed
from blsolvers.assignment.adjoint import Weights, vjp
from blsolvers.assignment.costs import Costs
from blsolvers.assignment.graph import RoadGraph, Scheme
from blsolvers.assignment.measures import system_optimum
from blsolvers.assignment.paths import assign, prepare
from blsolvers.problem import Budget, Floats

GAP = 1e-10
HEADINGS = [
    "Network", "Beckmann error", "Total time error", "System optimum error", "Cold, ms",
    "Small change, ms", "Large change, ms", "Gradient, ms",
    "Demand doubled, ms", "Paths, MB",
]  # fmt: skip


def tolls_on_worst_links(graph: RoadGraph, flow: Floats) -> Floats:
    """The mean link time as a toll on the most delayed quarter of the links, 50 at most."""
    time = link_times(graph, flow)
    worst = np.argsort(flow * (graph.free_time - time), kind="stable")[: min(len(flow) // 4, 50)]
    toll = np.zeros(len(flow))
    toll[worst] = flow @ time / flow.sum()
    return toll


def measure(name: str) -> tuple[list[str], bool]:
    graph, known = read_graph(name), KNOWN[name]
    repeats = 1 if len(graph.tail) > 10_000 else 5
    nothing = Scheme.nothing(graph)

    cold_seconds, cold = timed(lambda: solve_cold(graph, GAP), repeats)
    # Total time is not what equilibrium minimises, so its error goes with the gap's square root.
    exact = assign(graph, nothing, cold.paths, 1e-13, Budget())
    optimum = solve_cold(system_optimum(graph, None).graph, GAP)
    time = link_times(graph, exact.flow)
    beckmann_error = abs(Costs(graph, nothing).beckmann(cold.class_flow, cold.trips) / known.beckmann - 1)
    time_error = abs(exact.flow @ time / known.total_time - 1)
    optimal_time = optimum.flow @ link_times(graph, optimum.flow)
    optimum_error = abs(optimal_time / known.optimal_time - 1) if known.optimal_time else 0.0

    tolled = nothing._replace(toll=tolls_on_worst_links(graph, cold.flow)[None])
    small_seconds, small = timed(
        lambda: assign(graph, tolled._replace(toll=tolled.toll / 100), cold.paths, GAP, Budget()), repeats
    )
    large_seconds, large = timed(lambda: assign(graph, tolled, cold.paths, GAP, Budget()), repeats)
    weights, no_pairs = Weights(time[None], *np.empty((2, 1, 0))), np.empty(0, int)
    gradient_seconds, _ = timed(
        lambda: vjp(Costs(graph, tolled), large.paths, large.flow, weights, no_pairs, no_pairs), repeats
    )
    doubled_seconds, doubled = timed(
        lambda: solve_cold(replace(graph, demand=2 * graph.demand), GAP), repeats
    )

    row = [
        name,
        f"{beckmann_error:.0e}",
        f"{time_error:.0e}",
        f"{optimum_error:.0e}" if known.optimal_time else "",
        f"{1000 * cold_seconds:.1f}",
        *(f"{1000 * each:.1f}" for each in (small_seconds, large_seconds, gradient_seconds, doubled_seconds)),
        f"{sum(array.nbytes for array in cold.paths) / 1e6:.2f}",
    ]
    converged = all(each.converged for each in (cold, exact, optimum, small, large, doubled))
    # The total times are known to eight or nine digits.
    return row, converged and beckmann_error < 1e-9 and max(time_error, optimum_error) < 2e-8


@threadpool_limits.wrap(1)
def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("networks", nargs="*", default=list(KNOWN))
    names = parser.parse_args().networks
    seconds, _ = timed(lambda: prepare(print), 1)
    print(f"Kernels ready in {seconds:.1f} s\n")
    print("|", " | ".join(HEADINGS), "|")
    print("|---|" + "---:|" * (len(HEADINGS) - 1))
    missed = []
    for name in names:
        row, right = measure(name)
        print("|", " | ".join(row), "|", flush=True)
        if not right:
            missed.append(name)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    print(f"\nPeak memory of the process: {peak:.0f} MB")
    print(f"Missed: {', '.join(missed)}" if missed else "Every known value is met.")
    return bool(missed)

"""How the time per trial and the memory grow with the number of followers."""

import argparse
import resource
import statistics
import time
from itertools import pairwise

import blmodels as bl
from benchmarks.applications import afresh
from benchmarks.problems.applications import Row

_TRIALS = 3


def measured(family: str, size: int) -> tuple[float, ...]:
    """Seconds to the first trial, of a later one, and after the last; and the megabytes that are added."""
    bl.solve(bl.load("p1"), max_solves=1)
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    model = Row(family, size, None, 0).build()
    trace = []

    def note(now) -> None:
        trace.append(time.monotonic())
        if len(trace) > 3 + _TRIALS:  # after the first trial, the relaxation and its polish
            raise KeyboardInterrupt

    started = time.monotonic()
    result = bl.solve(model, seed=1, progress=note)
    assert result.ok
    trial = statistics.median(after - before for before, after in pairwise(trace[3:]))
    added = (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / 1024
    return trace[0] - started, trial, time.monotonic() - trace[-1], added, result.objective


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", type=int, nargs="+", default=[30, 300, 3000])
    parser.add_argument("--families", nargs="+", default=["retail_lp", "retail_qp"])
    options = parser.parse_args()
    print("Per consumer:\n\n| Model | Set-up, ms | A trial, ms | The check, ms | Memory, MB | Profit |")
    print("|---|---:|---:|---:|---:|---:|")
    for family in options.families:
        for size in options.sizes:
            *seconds, megabytes, profit = afresh(measured, family, size)
            cells = [
                *(f"{1000 * one / size:.2g}" for one in seconds),
                f"{megabytes / size:.2g}",
                f"{profit / size:.1f}",
            ]
            print(f"| {family} {size} |", " | ".join(cells), "|", flush=True)

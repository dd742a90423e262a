"""Investments with a CVaR over followers in batches, against enumeration in exact arithmetic."""

import argparse
import math
import traceback
from collections import Counter
from functools import cache

import blmodels as bl
from benchmarks.claims import FAULTS, Judgement
from benchmarks.problems.scenarios import best_profit, build, draw
from blsolvers.backends.scip import one_scip_process


@cache
def _best(seed: int) -> float:
    return float(best_profit(draw(seed)))


def judged(seed: int, decades: float) -> Judgement | None:
    """None where a price has no limit."""
    if math.isnan(best := _best(seed)):
        return None
    drawn = draw(seed)
    try:
        result = bl.solve(build(drawn, decades, seed), seed=seed, time_limit=10)
    except Exception:
        return Judgement("crash", traceback.format_exc(-3))
    said, band = (
        f"{drawn.form}: {result.status} {result.objective}, bound {result.bound}; the best is {best}",
        1e-5 * max(abs(best), 1),
    )
    if best == -math.inf:
        return Judgement("false" if result.ok else "found", said)
    is_denied = any("no point is feasible" in note for note in result.notes) or result.status == "unbounded"
    if (
        is_denied
        or (result.bound is not None and result.bound < best - band)
        or (result.ok and result.objective > best + band)
    ):
        return Judgement("false", said)
    is_found = result.ok and result.objective >= best - band
    return Judgement("proved" if result.proved else "found" if is_found else "missed", said)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs=2, default=[0, 200], metavar=("FIRST", "END"))
    parser.add_argument("--decades", type=float, nargs="+", default=[0, 2, 4])
    options, marks = parser.parse_args(), dict[float, Counter[str]]()
    with one_scip_process():
        for decades in options.decades:
            for seed in range(*options.seeds):
                if (judgement := judged(seed, decades)) is not None:
                    marks.setdefault(decades, Counter())[judgement.mark] += 1
                    if judgement.mark != "proved":
                        print(f"{judgement.mark} {seed}, {decades:g} decades, {judgement.detail}", flush=True)
    print(
        "| Units, decades either way | Number | Proved | Found | Missed | False claims | Crashes |\n|---|"
        + "---:|" * 6
    )
    for decades, counts in marks.items():
        print(
            f"| {decades:g} | {counts.total()} |",
            *(f"{counts[one]} |" for one in ("proved", "found", "missed", *FAULTS)),
        )
    return any(counts[fault] for counts in marks.values() for fault in FAULTS)

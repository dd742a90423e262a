"""Whether bounds and answers hold on seeded random polynomial and integer models, against a fine grid."""

import argparse
import statistics
from collections import Counter

import numpy as np

import blmodels as bl
from benchmarks.problems.literature import PLAIN, random_disguise
from benchmarks.problems.polynomials import drawn, fault


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs=2, default=[0, 1000], metavar=("FIRST", "END"))
    parser.add_argument("--method", default="exact")
    parser.add_argument("--time-limit", type=float, default=10)
    options = parser.parse_args()
    endings, faults, seconds = Counter[str](), 0, []
    for seed in range(*options.seeds):
        case = drawn(seed)
        disguise = random_disguise(np.random.default_rng(seed)) if seed % 3 == 0 else PLAIN
        model = case.model(disguise)
        result = bl.solve(model, method=options.method, seed=seed, time_limit=options.time_limit)
        is_approached = any("only approached" in note for note in result.notes)
        ending = "approached" if is_approached else "proved" if result.proved else str(result.status)
        endings[ending] += 1
        seconds.append(result.seconds)
        faults += bool(wrong := fault(case, model, result, disguise))
        if wrong or ending not in ("proved", "approached", "infeasible"):
            notes = (note[:60] for note in result.notes)
            print(
                f"  seed {seed}: {wrong or ending}, gap {result.gap}, {result.seconds:.1f} s.",
                *notes,
                flush=True,
            )
    print(f"{endings.total()} models, a third of them in other units: {faults} with a false bound or answer")
    print(", ".join(f"{count} {ending}" for ending, count in endings.most_common()))
    print(f"median {statistics.median(seconds):.2f} s (longest {max(seconds):.1f} s)")

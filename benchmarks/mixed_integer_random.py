"""Proofs of small random mixed-integer linear models, against enumeration."""

import argparse
import math
from collections import Counter

import blmodels as bl
from benchmarks.problems.lattices import as_model, disagreement, drawn, enumerated
from blsolvers.backends.scip import one_scip_process


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs=2, default=[0, 600], metavar=("FIRST", "END"))
    parser.add_argument("--decades", type=int, default=0, help="of the random units, each way")
    options, counts = parser.parse_args(), Counter()
    with one_scip_process():
        for seed in range(*options.seeds):
            known = enumerated(lattice := drawn(seed))
            model, factor = as_model(lattice, seed, options.decades)
            result = bl.solve(model, method="exact", seed=seed, time_limit=20)
            if fault := disagreement(result, factor, known):
                print(f"Seed {seed}, {lattice.kind}: {fault}. {' '.join(result.notes)[:80]}", flush=True)
            traits = {
                lattice.kind: True,
                "two followers": len(lattice.costs) > 2,
                "infeasible": known.best == math.inf,
                "with ties": known.has_ties,
                "only approached": known.infimum is not None and known.infimum < known.best,
                "agree": fault is None,
            }
            counts.update(name for name, holds in traits.items() if holds)
    print(
        f"Of {len(range(*options.seeds))}:",
        ", ".join(f"{count} {name}" for name, count in sorted(counts.items())),
    )
    return counts["agree"] < len(range(*options.seeds))

"""How the check judges planted optima, and points that are known to be wrong, in random units."""

import argparse
from collections import Counter

from benchmarks.problems.planted import KINDS, trials
from blmodels.certify import groups


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", default=KINDS)
    parser.add_argument("--seeds", type=int, nargs=2, default=[0, 250], metavar=("FIRST", "END"))
    parser.add_argument("--decades", type=float, default=12)
    parser.add_argument("--grouped", action="store_true", help="check each follower as a group is checked")
    options = parser.parse_args()
    if options.grouped:
        groups.FEWEST_FOLLOWERS = 1
    table = []
    for kind in options.kinds:
        counts = Counter[tuple[str, str]]()
        for seed in range(*options.seeds):
            for label, certificate in trials(kind, seed, options.decades):
                is_right = label in ("optimum", "blurred")
                counts["right" if is_right else label, certificate.verdict] += 1
                if certificate.verdict != ("global" if is_right else "failed"):
                    print(
                        f"{kind} {seed}, {label}: {certificate.verdict}. {certificate.reasons[0]}", flush=True
                    )
        passed = sum(
            counts[label, verdict] for label in ("infeasible", "worse") for verdict in ("global", "local")
        )
        cells = [counts["right", verdict] for verdict in ("global", "local", "failed")]
        table.append([kind, *cells, counts["infeasible", "failed"], counts["worse", "failed"], passed])
    print("| Follower | Optima: `global` | `local` | `failed` | Infeasible | Worse | False passes |")
    print("|---|---:|---:|---:|---:|---:|---:|")
    for row in table:
        print("|", " | ".join(map(str, row)), "|")
    raise SystemExit(any(row[-1] for row in table))

"""How many of the literature's problems method="exact" proves, and why it refuses the others."""

import argparse
import re
import statistics
from collections import Counter

import blmodels as bl
from benchmarks.problems.literature import build, cpu_seconds, grade, problems


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="only these problems")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--time-limit", type=float, default=60)
    parser.add_argument("--verbose", action="store_true", help="list every problem")
    options = parser.parse_args()
    chosen = [problem for problem in problems() if problem["name"] in options.names or not options.names]
    proved, wrong, refusals, seconds = Counter[str](), 0, Counter[str](), []
    for problem in chosen:
        started = cpu_seconds()
        try:
            result = bl.solve(
                build(problem), method="exact", seed=options.seed, time_limit=options.time_limit
            )
        except bl.ModelError as error:
            reason = re.sub(r"\[\d+\]", "[i]", str(error).split(": ", 1)[1].split(". ")[0])
            refusals[reason] += 1
            if options.verbose:
                print(f"  refused    {problem['name']:24} {reason}")
            continue
        seconds.append(cpu_seconds() - started)
        is_claim, is_right = result.status in ("optimal", "infeasible"), grade(problem, result) == "hit"
        proved[result.status] += is_claim and is_right
        wrong += is_claim and not is_right
        if options.verbose or not (is_claim and is_right):
            print(
                f"  {result.status:10} {problem['name']:24} {result.objective} (bound {result.bound}, "
                f"best {problem['F_best']}), {seconds[-1]:.1f} s",
                *result.notes,
                flush=True,
            )
    print(
        f"{len(seconds)} of {len(chosen)} qualify; {proved.total()} proved ({proved['optimal']} optimal, "
        f"{proved['infeasible']} infeasible); {wrong} wrong claims"
    )
    if seconds:
        print(f"median {statistics.median(seconds):.2f} s of CPU (longest {max(seconds):.1f} s)")
    for reason, count in refusals.most_common():
        print(f"{count} refused: {reason}")

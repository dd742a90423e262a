"""How many of the literature's problems method="exact" proves within a time limit, and the paper's P2."""

import argparse
import statistics
from collections import Counter

import blmodels as bl
from benchmarks.problems.literature import PLAIN, build, cpu_seconds, disguise_of, grade, problems


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="only these problems")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--time-limit", type=float, default=10)
    parser.add_argument("--disguise", action="store_true", help="change the units at random")
    parser.add_argument("--verbose", action="store_true", help="list every problem")
    options = parser.parse_args()
    chosen = [problem for problem in problems() if problem["name"] in options.names or not options.names]
    proved, wrong, seconds = Counter[str](), 0, []
    for problem in chosen:
        started, disguise = cpu_seconds(), disguise_of(problem, options.seed) if options.disguise else PLAIN
        model = build(problem, disguise)
        result = bl.solve(model, method="exact", seed=options.seed, time_limit=options.time_limit)
        seconds.append(cpu_seconds() - started)
        is_claim = result.status in ("optimal", "infeasible")
        is_right = grade(problem, result, disguise) == "hit"
        is_counted = is_claim and is_right and result.seconds <= options.time_limit
        proved[result.status] += is_counted
        wrong += is_claim and not is_right
        if options.verbose or not is_counted:
            print(
                f"  {result.status:10} {problem['name']:24} {result.objective} (bound {result.bound}, "
                f"best {problem['F_best']}), {seconds[-1]:.1f} s",
                *(() if is_counted else result.notes),
                flush=True,
            )
    print(
        f"{proved.total()} of {len(chosen)} proved ({proved['optimal']} optimal, "
        f"{proved['infeasible']} infeasible); {wrong} wrong claims"
    )
    print(f"median {statistics.median(seconds):.2f} s of CPU (longest {max(seconds):.1f} s)")
    if not options.names:
        result = bl.solve(bl.load("p2"), method="exact", seed=options.seed, time_limit=options.time_limit)
        print(f"the paper's P2: {result.status}, {result.objective} in {result.seconds:.1f} s")

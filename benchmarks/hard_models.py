"""How many of the literature's problems a method gets right, with default settings."""

import argparse
import statistics
from collections import Counter

import blmodels as bl
from benchmarks.problems.literature import PLAIN, build, cpu_seconds, disguise_of, grade, problems
from benchmarks.scipy_de import solve_with_scipy


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="only these problems")
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    parser.add_argument("--method", default="auto", help="auto, deblp, or scipy with as many solves as deblp")
    parser.add_argument("--disguise", action="store_true", help="change the units at random")
    parser.add_argument("--verbose", action="store_true", help="list the hits too")
    options = parser.parse_args()
    chosen = [problem for problem in problems() if problem["name"] in options.names or not options.names]
    for seed in options.seeds:
        grades, seconds, solves = Counter[str](), [], []
        verdicts = Counter[str]()  # of the nonconvex followers
        for problem in chosen:
            disguise = disguise_of(problem, seed) if options.disguise else PLAIN
            started = cpu_seconds()
            model = build(problem, disguise)
            if options.method == "scipy":
                result = solve_with_scipy(model, bl.DEBLP().population * bl.DEBLP().generations, seed)
            else:
                result = bl.solve(model, method=options.method, seed=seed)
            seconds.append(cpu_seconds() - started)
            solves.append(result.follower_solves)
            grades[mark := grade(problem, result, disguise)] += 1
            verdict = result.certificate.verdict if result.certificate is not None else "none"
            verdicts[verdict] += problem["follower"] == "nonconvex"
            if mark != "hit" or options.verbose:
                shift, scale = disguise.leader
                objective = None if result.objective is None else (result.objective - shift) / scale
                print(
                    f"  {mark:5} {problem['name']:24} {result.status:10} {verdict:6} {objective} "
                    f"(best {problem['F_best']}), {solves[-1]} solves, {seconds[-1]:.1f} s",
                    *result.notes,
                    flush=True,
                )
        print(
            f"seed {seed}: {grades['hit']} of {len(chosen)} hit, {grades['false']} false; "
            f"{verdicts['global']} of {verdicts.total()} nonconvex followers global; "
            f"median {statistics.median(solves):.0f} solves and {statistics.median(seconds):.2f} s of CPU "
            f"(longest {max(seconds):.1f} s, {sum(seconds):.0f} s in all)"
        )

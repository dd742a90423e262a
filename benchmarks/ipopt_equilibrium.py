"""The paper's three traffic runs on the Ipopt engine: python benchmarks/ipopt_equilibrium.py [ENGINE]

Prints a Markdown table of CPU times. Exits with 1 if an answer fails its check, or if a run takes more
than a minute or 500 MB.
"""

import resource
import sys
import time

import blmodels as bl

RUNS = {
    "toll-7-link": bl.DEBLP(population=20, mutation=0.8, crossover=0.9, generations=50),
    "design-16-link": bl.DEBLP(population=20, mutation=0.9, crossover=0.99, generations=150),
    "design-sioux-falls": bl.DEBLP(population=20, mutation=0.8, crossover=0.9, generations=80),
}


def main(engine: str = "ipopt") -> int:
    print("| Instance | Solves | Objective | CPU, s | Per solve, ms | Peak memory, MB |")
    print("|---|---:|---:|---:|---:|---:|")
    missed = False
    for name, method in RUNS.items():
        model = bl.load(name)
        bl.traffic.assign(model.drivers.network, engine=engine)  # loads the engine's libraries
        started = time.process_time()
        result = bl.solve(model, method=method, engine=engine, seed=1, progress=False)
        seconds = time.process_time() - started
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        megabytes = peak / (2**20 if sys.platform == "darwin" else 2**10)
        print(
            f"| {name} | {result.follower_solves} | {result.objective:.4f} | {seconds:.1f} "
            f"| {1000 * seconds / result.follower_solves:.1f} | {megabytes:.0f} |"
        )
        missed |= result.status != "feasible" or bool(result.unanswered) or seconds > 60 or megabytes > 500
    return int(missed)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))

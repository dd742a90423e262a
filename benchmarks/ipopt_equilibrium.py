"""The paper's three traffic runs on the Ipopt engine.

Prints a Markdown table of CPU times. Exits with 1 if an answer fails its check, or if a run takes more
than a minute or 500 MB.
"""

import argparse
import resource
import sys
import time

import blmodels as bl
from blmodels.io.bundled import INSTANCES

NAMES = ("toll-7-link", "design-16-link", "design-sioux-falls")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("engine", nargs="?", default="ipopt")
    engine = parser.parse_args().engine
    print("| Instance | Solves | Objective | CPU, s | Per solve, ms | Peak memory, MB |")
    print("|---|---:|---:|---:|---:|---:|")
    missed = False
    for name in NAMES:
        model, method = bl.load(name), bl.DEBLP(**INSTANCES[name].settings)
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

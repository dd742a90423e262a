"""The time from starting Python to `bl.solve` and to a first result, beside another checkout's."""

import argparse
import os
import statistics
import subprocess
import sys
import time
from pathlib import Path

_PROGRAMS = {
    "`bl.solve` is ready": "import blmodels as bl; bl.solve",
    "The same, after `import pyomo.environ`": "import pyomo.environ, blmodels as bl; bl.solve",
    "P1 is solved and checked": "import blmodels as bl; assert bl.solve(bl.load('p1'), seed=1).ok",
}


def seconds(program: str, checkout: Path) -> float:
    """With cached bytecode, as after an install. The first run writes it."""
    folders = os.pathsep.join([str(checkout), str(checkout / "solvers")])
    paths = {"PYTHONPATH": folders, "PYTHONDONTWRITEBYTECODE": ""}
    started = time.monotonic()
    subprocess.run([sys.executable, "-c", program], cwd=checkout, env=os.environ | paths, check=True)
    return time.monotonic() - started


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path, help="the folder of the other checkout")
    parser.add_argument("--repeats", type=int, default=9)
    options = parser.parse_args()
    checkouts = (Path(__file__).resolve().parents[1], options.other.resolve())
    print("| Until | This checkout, s | The other, s | Ratio |\n|---|---:|---:|---:|")
    for name, program in _PROGRAMS.items():
        _, *turns = ([seconds(program, one) for one in checkouts] for _ in range(1 + options.repeats))
        this, other = map(statistics.median, zip(*turns, strict=True))
        print(f"| {name} | {this:.2f} | {other:.2f} | {this / other:.2f} |", flush=True)

"""What ties cost on models of published size, to an optimistic leader and to a pessimistic one."""

import argparse

import blmodels as bl
from benchmarks.problems.applications import ROWS


def shown(value: float | None) -> str:
    return "not known" if value is None else f"{value + 0.0:.7g}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*", help="only these")
    parser.add_argument("--longest", type=float, default=60, help="skip the models with a longer time limit")
    options = parser.parse_args()
    bl.solve(bl.load("p1"), max_solves=1)  # imports are no part of a solve
    print("| Model | Optimistic | Its worst case | Pessimistic | Certificate | Time, against optimistic |")
    print("|---|---:|---:|---:|---|---:|")
    for row in ROWS:
        if row.seconds > options.longest or (options.families and row.family not in options.families):
            continue
        optimistic = bl.solve(row.build(), seed=1, time_limit=row.seconds)
        try:
            pessimistic = bl.solve(row.build(), seed=1, time_limit=row.seconds, ties="pessimistic")
            verdict = pessimistic.certificate.verdict if pessimistic.certificate else pessimistic.status
            cells = [shown(pessimistic.objective), verdict, f"{pessimistic.seconds / optimistic.seconds:.1f}"]
        except bl.ModelError:
            cells = ["refused", "", ""]
        print(
            "|",
            " | ".join([str(row), shown(optimistic.objective), shown(optimistic.worst_case), *cells]),
            "|",
            flush=True,
        )


if __name__ == "__main__":
    main()

"""How set-up, responses, the check and memory grow with a wide model; its time limits; and two workers."""

import argparse
import statistics
import time
from itertools import pairwise

import blmodels as bl
from benchmarks.applications import afresh, keep_to_one_core
from benchmarks.wide import FAMILIES, megabytes, warm_up

SIZES = {
    "retailer": (200, 2000, 20_000),
    "investor_cvar": (20, 200, 2000),
    "cleaning": (200, 2000, 20_000),
    "ridge": (200, 2000, 20_000),
}
_TRIALS = 8


def _built(name: str, size: int):
    return FAMILIES[name].build(FAMILIES[name].data(size))


def growth(name: str, size: int) -> tuple[float, ...]:
    """Seconds of the set-up, of a response and of the check; and the megabytes, with Pyomo's."""
    warm_up()
    before, trace = megabytes(), []

    def note(now) -> None:
        trace.append(time.monotonic())
        if len(trace) > _TRIALS and now.objective is not None:
            raise KeyboardInterrupt

    result = bl.solve(_built(name, size), seed=1, progress=note)
    assert result.certificate.verdict == "global"
    response = statistics.median(after - earlier for earlier, after in pairwise(trace))
    return (
        result.statistics["translation"]["seconds"],
        response,
        result.statistics["check"]["seconds"],
        megabytes() - before,
    )


def limited(name: str, size: int, limit: float) -> str:
    warm_up()
    model, started = _built(name, size), time.monotonic()
    result = bl.solve(model, seed=1, time_limit=limit)
    return f"{time.monotonic() - started:.1f}, `{result.certificate.verdict if result.ok else result.status}`"


def searched(name: str, size: int, trials: int, workers: int | str) -> tuple[float, float]:
    """The search's seconds and its objective."""
    warm_up()
    model, trace = _built(name, size), []
    options = {"seed": 1, "max_solves": trials * size, "progress": lambda _: trace.append(time.monotonic())}
    if workers == "dask":
        from distributed import Client

        with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as client:
            result = bl.solve(model, workers=client, **options)
    else:
        result = bl.solve(model, workers=workers, **options)
    return trace[-1] - trace[0], result.objective


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=["growth", "limits", "workers"])
    parser.add_argument("families", nargs="*", default=list(SIZES))
    parser.add_argument("--limits", type=float, nargs="+", default=[3, 10, 30])
    options = parser.parse_args()
    if options.table == "workers":
        print(
            "| Model | Trials | One worker, s | Two, times as fast | Two on Dask |\n|---|---:|---:|---:|---:|"
        )
        for name, size, trials in (
            ("investor_cvar", 200, 220),
            ("investor_cvar", 1000, 30),
            ("retailer", 4000, 40),
        ):
            (one, value), *others = (afresh(searched, name, size, trials, team) for team in (1, 2, "dask"))
            assert all(other == value for _, other in others)
            print(
                f"| {name} {size} | {trials} | {one:.1f} |",
                *(f"{one / two:.2f} |" for two, _ in others),
                flush=True,
            )
        return
    keep_to_one_core()
    headings = ["Set-up, ms", "A response, µs", "The check, ms", "Memory, kB"]
    headings = headings if options.table == "growth" else [f"{limit:g} s" for limit in options.limits]
    print("| Model |", " | ".join(headings), "|\n|---|" + "---:|" * len(headings))
    for name in options.families:
        for size in SIZES[name][options.table == "limits" :]:
            if options.table == "growth":
                figures = zip(afresh(growth, name, size), (1e3, 1e6, 1e3, 1024), strict=True)
                cells = [f"{float(f'{unit * figure / size:.2g}'):g}" for figure, unit in figures]
            else:
                cells = [afresh(limited, name, size, limit) for limit in options.limits]
            print(f"| {name} {size} |", " | ".join(cells), "|", flush=True)

"""Two workers against one on Sioux Falls with Ipopt, and the costs that limit further gains.

Times are by the clock, so the machine must be otherwise idle.
"""

import argparse
import time

import blmodels as bl
from blmodels.io.bundled import INSTANCES

NAME = "design-sioux-falls"


def timed(name: str, workers: object, **options: object) -> tuple[float, bl.Result]:
    model = bl.load(name)
    started = time.perf_counter()
    result = bl.solve(model, seed=1, workers=workers, **options)
    return time.perf_counter() - started, result


def overheads(label: str, workers: object) -> None:
    """With one worker and trivial tasks, the time beyond an ordinary run's is all overhead."""
    extra = []
    for generations in (1, 101):
        options = {"method": bl.DEBLP(generations=generations), "engine": "paths"}
        extra.append(timed("toll-7-link", workers, **options)[0] - timed("toll-7-link", 1, **options)[0])
    print(f"{label}: {1000 * (extra[1] - extra[0]) / 2000:.2f} ms more per task")


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    from distributed import Client
    from loky import ProcessPoolExecutor

    timed(NAME, 1, max_solves=5)
    for label, method in (("deblp", bl.DEBLP(**INSTANCES[NAME].settings)), ("auto", "auto")):
        (one, first), (two, second) = (
            timed(NAME, workers, method=method, engine="ipopt") for workers in (1, 2)
        )
        assert first.leader == second.leader
        per_solve = 1000 * one / first.follower_solves
        print(
            f"{label}: {one:.1f} s ({per_solve:.0f} ms a solve), with two workers {two:.1f} s: "
            f"{one / two:.2f} times"
        )
    print(f"starting two workers: {timed(NAME, 2, max_solves=2)[0] - timed(NAME, 1, max_solves=2)[0]:.1f} s")
    with ProcessPoolExecutor(1) as pool:
        timed("toll-7-link", pool, engine="paths", max_solves=5)
        overheads("a local process", pool)
    with Client(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as client:
        timed("toll-7-link", client, engine="paths", max_solves=5)
        overheads("Dask on this machine", client)

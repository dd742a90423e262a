"""blmodels reproduce."""

import sys
from collections.abc import Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, wait
from contextlib import closing, redirect_stdout
from typing import NamedTuple

from pyomo.core.base import BlockData

from blmodels.cli import INTERRUPTED
from blmodels.cli.reproduce.comparison import METHODS, Evaluation, compare
from blmodels.cli.reproduce.published import ENTRIES, Published
from blmodels.cli.reproduce.tables import as_text
from blmodels.display.summary import number
from blmodels.display.text import quoted, suggestion
from blmodels.errors import ModelError, require_whole
from blmodels.io.bundled import FOLDER, INSTANCES
from blmodels.io.result_file import FORMAT, as_json
from blmodels.methods.check import check, respond
from blmodels.methods.load import load
from blmodels.methods.options import DEBLP, Options
from blmodels.methods.solve import solve
from blmodels.result import Result
from blmodels.translate.levels import split
from blsolvers.problem.budget import StoppedBy
from blsolvers.runtime.processes import process_pool


class Job(NamedTuple):
    name: str
    method: str
    seed: int
    engine: str
    max_solves: int | None


def run(
    names: Sequence[str], runs: int, engine: str, max_solves: int | None, workers: int, wants_json: bool
) -> int:
    require_whole("--runs", runs, 1)
    require_whole("--workers", workers, 1)
    Options(max_solves=max_solves, workers=workers)  # refuses wrong ones
    engines = {name: _engine_for(name, engine) for name in _chosen(names)}
    jobs = [
        Job(name, method, seed, engines[name], max_solves)
        for name in engines
        for seed in range(1, runs + 1)
        for method in METHODS
    ]
    with redirect_stdout(sys.stderr):
        # First, so that a wrong engine is refused at once, and nothing is left to solve after Ctrl-C.
        evaluations = {name: _evaluations(name, engines[name]) for name in engines}
        finished = _finish(jobs, workers)
    comparisons = []
    for name in engines:
        if results := [finished[job] for job in jobs if job.name == name and job in finished]:
            comparisons.append(compare(name, results, evaluations[name]))
    is_complete = len(finished) == len(jobs)
    content = {
        "format": FORMAT,
        "runs": runs,
        "max_solves": max_solves,
        "complete": is_complete,
        "instances": comparisons,
    }
    print(as_json(content) if wants_json else as_text(content), end="", flush=True)
    return INTERRUPTED if not is_complete else 0 if all(result.ok for result in finished.values()) else 1


def _chosen(names: Sequence[str]) -> list[str]:
    for name in names:
        if name.lower() not in ENTRIES:
            raise ModelError(f"The paper has no instance {quoted(name)}. {suggestion(name, ENTRIES)}")
    return [name for name in ENTRIES if not names or name in map(str.lower, names)]


def _engine_for(name: str, engine: str) -> str:
    """The paths engine is for the road networks, and must not bar a run of all the tables."""
    return "auto" if engine == "paths" and INSTANCES[name].file.endswith(".py") else engine


def _load(name: str) -> BlockData:
    return load(FOLDER / INSTANCES[name].file)  # a bare name could be a user's file


def _evaluations(name: str, engine: str) -> dict[str, Evaluation]:
    return {row.method: _evaluate(name, row, engine) for row in ENTRIES[name].published if row.point}


def _evaluate(name: str, published: Published, engine: str) -> Evaluation:
    """Check a published point. A follower that it gives no values is solved."""
    assert published.point is not None
    model = _load(name)
    levels = split(model)
    variables = levels.variables_by_name()
    for variable, value in published.point.items():
        variables[variable].set_value(value)
    if len(published.point) == len(levels.leader.variables):
        respond(model, engine=engine)
    certificate = check(model, engine=engine)
    return Evaluation(certificate.objective, certificate.ok, certificate.better_answer)


def _finish(jobs: Sequence[Job], workers: int) -> dict[Job, Result]:
    """A run that Ctrl-C cut short is left out, so that it cannot spoil a mean."""
    finished: dict[Job, Result] = {}
    try:
        with closing(_results(jobs, workers)) as results:
            for job, result in results:
                if result.stopped_by is StoppedBy.INTERRUPT:
                    break
                finished[job] = result
                print(
                    f"[{len(finished)}/{len(jobs)}] {job.name} {job.method} seed {job.seed}:",
                    f"{result.status}, {number(result.objective)} in {result.follower_solves:,} solves,",
                    f"{result.seconds:.1f} s",
                    file=sys.stderr,
                )
    except KeyboardInterrupt:
        pass
    except BrokenExecutor:
        print("A worker process died, which ended the runs.", file=sys.stderr)
    return finished


def _results(jobs: Sequence[Job], workers: int) -> Generator[tuple[Job, Result], None, None]:
    if workers == 1:
        yield from ((job, _solve(job)) for job in jobs)
        return
    try:
        pool = process_pool(min(workers, len(jobs)))
    except OSError as error:
        raise ModelError(f"No worker process could start ({error}). Leave out --workers.") from None
    try:
        futures = {pool.submit(_solve, job): job for job in jobs}
        while futures:  # on Windows, Ctrl-C does not end a wait
            for future in wait(futures, timeout=1.0, return_when=FIRST_COMPLETED).done:
                yield futures.pop(future), future.result()
    except BaseException:
        pool.shutdown(kill_workers=True)
        raise
    pool.shutdown()


def _solve(job: Job) -> Result:
    method = DEBLP(**INSTANCES[job.name].settings) if job.method == "deblp" else job.method
    return solve(_load(job.name), method=method, engine=job.engine, seed=job.seed, max_solves=job.max_solves)

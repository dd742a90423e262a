"""blmodels solve."""

import logging
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from pyomo.core.base import BlockData

from blmodels.cli import INTERRUPTED
from blmodels.cli.networks import Roads, TrafficFiles
from blmodels.display.text import printable
from blmodels.errors import ModelError, require_whole
from blmodels.io.bundled import INSTANCES
from blmodels.io.output import require_outputs, write_each, write_text
from blmodels.io.result_file import as_json, read_point
from blmodels.methods.explain import explain
from blmodels.methods.load import bundled_name, load
from blmodels.methods.options import DEBLP, Exact, Options
from blmodels.methods.series import later_checkpoints, repeat
from blmodels.result import Result, is_csv
from blsolvers.runtime.workers import Team

_CONNECT_SECONDS = 10


class Outputs(NamedTuple):
    result: Path | None
    report: Path | None
    as_json: bool
    traffic: TrafficFiles


def chosen_method(method: str, sources: Sequence[str], **settings: Any) -> str | DEBLP | Exact:
    """`settings` are those of DEBLP and Exact, and None where they were left out."""
    given = {name: one for name, one in settings.items() if one is not None}
    for name in given:
        owner, whose = ("exact", "a proof") if hasattr(Exact, name) else ("deblp", "the paper's method")
        if method != owner:
            raise ModelError(f"--{name.replace('_', '-')} is a setting of {whose}. Add --method {owner}.")
    if method != "deblp":
        return Exact(**given) if given else method
    bundled = next(filter(None, map(bundled_name, sources)), None)
    return DEBLP(**(INSTANCES[bundled].settings if bundled else {}) | given)


def run(
    sources: Sequence[str],
    namespaces: Sequence[str],
    options: Options,
    start: Path | None,
    runs: int,
    scheduler: str | None,
    outputs: Outputs,
) -> int:
    require_whole("--runs", runs, 1)
    paths = [outputs.result, outputs.report, options.checkpoint, *later_checkpoints(options, runs)]
    require_outputs([*paths, *outputs.traffic.paths], sources)
    if start is not None:
        options = replace(options, start=read_point(start)[0])
    with redirect_stdout(sys.stderr):
        model = load(*sources, namespaces=namespaces)
        roads = Roads(model, outputs.traffic, paths)
        with _workers(options.workers, scheduler) as workers:
            series = repeat(model, runs, replace(options, workers=workers))
    result = series.best
    content = as_json(result.to_dict() | ({"runs": series.to_dict()} if runs > 1 else {}))
    summary = f"{result}\n" + (f"\n{series}\n" if runs > 1 else "") + roads.summary
    write_each(
        partial(_write_result, outputs.result, result, content),
        partial(print, content if outputs.as_json else summary, end="", flush=True),
        partial(roads.write, result.ok),
        partial(_write_report, outputs.report, result, model, sources),
    )
    return INTERRUPTED if series.was_interrupted else 0 if result.ok else 1


def run_explain(
    sources: Sequence[str], namespaces: Sequence[str], method: str, engine: str, ties: str, print_json: bool
) -> None:
    with redirect_stdout(sys.stderr):
        plan = explain(load(*sources, namespaces=namespaces), method=method, engine=engine, ties=ties)
    print(as_json(plan.to_dict()) if print_json else f"{plan}\n", end="")


@contextmanager
def logged(is_verbose: bool) -> Iterator[None]:
    """Within this block, the log goes to standard error."""
    logger, handler = logging.getLogger("blmodels"), logging.StreamHandler(sys.stderr)
    level = logger.level
    if is_verbose:
        logger.addHandler(handler)
        logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


def _write_result(path: Path | None, result: Result, content: str) -> None:
    if path and is_csv(path):
        result.save(path)
    elif path:
        write_text(path, content)


def _write_report(path: Path | None, result: Result, model: BlockData, sources: Sequence[str]) -> None:
    if path:
        from blmodels.report.page import write_report

        is_named = model.name != "unknown" and any(source.endswith(".py") for source in sources)
        title = None if is_named else ", ".join(Path(source).name for source in sources)
        with redirect_stdout(sys.stderr):
            write_report(path, result, model, title=title)


@contextmanager
def _workers(count: Team, scheduler: str | None) -> Iterator[Team]:
    if scheduler is None:
        yield count
        return
    if count != 1:
        raise ModelError(
            "--workers starts local processes and --scheduler uses a cluster's. Give one of them."
        )
    try:
        from distributed import Client
    except ImportError:
        raise ModelError("--scheduler needs Dask. Install it with: pip install distributed") from None
    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ModelError(
            f"No Dask scheduler answers at {printable(scheduler)} ({error}). "
            "Start one with 'dask scheduler', and give the address that it prints."
        ) from None
    with client:
        if not client.nthreads():
            print("Waiting for a worker to join the scheduler.", file=sys.stderr)
        yield client

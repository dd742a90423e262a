"""blmodels solve."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Any, NamedTuple

from blmodels.bundled import INSTANCES
from blmodels.cli.app import INTERRUPTED
from blmodels.cli.outputs import require_outputs
from blmodels.errors import ModelError
from blmodels.io.faults import printable
from blmodels.io.output import write_text
from blmodels.io.result_file import as_json
from blmodels.options import DEBLP, require_whole
from blmodels.repeating import repeat
from blmodels.sources import bundled_name, load

_CONNECT_SECONDS = 10


class Outputs(NamedTuple):
    result: Path | None
    report: Path | None
    as_json: bool


def chosen_method(method: str, sources: Sequence[str], settings: dict[str, Any]) -> str | DEBLP:
    given = {name: setting for name, setting in settings.items() if setting is not None}
    if method != "deblp":
        if given:
            raise ModelError(f"--{next(iter(given))} is a setting of the paper's method. Add --method deblp.")
        return method
    bundled = next(filter(None, map(bundled_name, sources)), None)
    return DEBLP(**(INSTANCES[bundled].settings if bundled else {}) | given)


def run(
    sources: Sequence[str],
    namespaces: Sequence[str],
    options: dict[str, Any],
    runs: int,
    scheduler: str | None,
    outputs: Outputs,
) -> int:
    require_whole("--runs", runs, 1)
    require_outputs([outputs.result, outputs.report, options["checkpoint"]], sources)
    with redirect_stdout(sys.stderr):
        model = load(*sources, namespaces=namespaces)
        with _workers(options.pop("workers"), scheduler) as workers:
            series = repeat(model, runs, workers=workers, progress=sys.stderr.isatty(), **options)
    result = series.best
    content = as_json(result.to_dict() | ({"runs": series.to_dict()} if runs > 1 else {}))
    try:
        if outputs.result:
            write_text(outputs.result, content)
    finally:
        print(
            content if outputs.as_json else f"{result}\n" + (f"\n{series}\n" if runs > 1 else ""),
            end="",
            flush=True,
        )
    if outputs.report:
        from blmodels.report.page import write_report

        with redirect_stdout(sys.stderr):
            write_report(
                outputs.report, result, model, title=", ".join(Path(source).name for source in sources)
            )
    return INTERRUPTED if series.was_interrupted else 0 if result.ok else 1


@contextmanager
def _workers(count: int, scheduler: str | None) -> Iterator[Any]:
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

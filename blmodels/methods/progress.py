"""Telling the user how a search is going."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

from blmodels.display.summary import percent
from blmodels.errors import ModelError
from blsolvers.runtime.state import Snapshot


class _Counts(NamedTuple):
    follower_solves: int
    objective: float | None  # the best so far, not yet checked
    seconds: float


class Progress(_Counts):
    """How a solve is going. It unpacks as the three counts."""

    bound: float | None = None
    gap: float | None = None
    nodes: int = 0  # of all trees so far


ProgressOption = bool | Callable[[Progress], object] | None


@contextmanager
def reporting(
    progress: ProgressOption, sign: float, solves: int | None, seconds: float | None
) -> Iterator[Callable[[Snapshot], object] | None]:
    """`solves` and `seconds` are the budgets, if any, that a bar can show the share of."""
    started = time.monotonic()

    def describe(snapshot: Snapshot) -> Progress:
        best, bound = snapshot.objective if math.isfinite(snapshot.objective) else None, snapshot.bound
        now = Progress(snapshot.runs, None if best is None else sign * best, time.monotonic() - started)
        now.nodes = snapshot.nodes
        if math.isfinite(bound.value):
            now.bound, now.gap = sign * bound.value, None if best is None else bound.gap_to(best)
        return now

    if callable(progress):
        yield lambda now: progress(describe(now))
    elif progress is True:
        with _bar(solves, seconds) as show:
            yield lambda now: show(describe(now))
    elif progress is None or progress is False:
        yield None
    else:
        raise ModelError(f"progress must be True, False or a function, not {progress!r}.")


@contextmanager
def _bar(solves: int | None, seconds: float | None) -> Iterator[Callable[[Progress], None]]:
    from rich import progress as rich
    from rich.console import Console

    columns = (
        rich.TextColumn("searching"),
        rich.BarColumn(),
        rich.TimeElapsedColumn(),
        rich.TextColumn("{task.description}"),
    )
    with rich.Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("", total=1.0 if solves or seconds else None)

        def show(now: Progress) -> None:
            share = max(now.follower_solves / (solves or math.inf), now.seconds / (seconds or math.inf))
            best = "" if now.objective is None else f", best {now.objective:.8g}"
            best += "" if now.bound is None else f", bound {now.bound:.8g}"
            best += "" if now.gap is None else f", gap {percent(now.gap)}"
            nodes = f", {now.nodes:,} nodes" * bool(now.nodes)
            bar.update(task, completed=share, description=f"{now.follower_solves:,} solves{nodes}{best}")

        yield show

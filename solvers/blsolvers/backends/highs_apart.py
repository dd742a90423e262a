"""HiGHS's branch-and-bound in SCIP's process, where a crash costs one run. No other is known to crash."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from blsolvers.backends.highs_run import HighsJob, Report
from blsolvers.backends.scip import failure_to_start, one_scip_process, run_apart
from blsolvers.problem import Budget, OutOfTime, Termination

_crashes: ContextVar[int | None] = ContextVar("crashes", default=None)  # None outside the block


@contextmanager
def highs_apart() -> Iterator[None]:
    """Runs HiGHS's trees in SCIP's process, whose start pays only for a whole solve outside a worker."""
    token = _crashes.set(0)
    try:
        with one_scip_process():
            yield
    finally:
        _crashes.reset(token)


def crash_note() -> str | None:
    if not (count := _crashes.get()):
        return None
    return (
        f"HiGHS crashed or hung in {count} of its runs, and the search went on without them. "
        "Another version of highspy may not."
    )


def branched(job: HighsJob, budget: Budget, may_crash: bool) -> Report | None:
    """None if HiGHS crashed. A job that `may_crash` is worth a process's start outside a solve too."""
    seconds, crashes, reports = budget.seconds_left(), _crashes.get(), list[Report | None]()
    if (crashes is None and not may_crash) or failure_to_start():
        return job.solved(seconds)
    status = run_apart(job.report, budget.deadline, reports.append)
    if status is Termination.INTERRUPT:
        raise KeyboardInterrupt
    if status is Termination.TIME_LIMIT:
        raise OutOfTime
    if status is Termination.SOLVED:
        return reports[-1]
    if failure_to_start():
        return job.solved(budget.seconds_left())
    if crashes is not None:
        _crashes.set(crashes + 1)
    return None

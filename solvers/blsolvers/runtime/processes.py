"""A pool of local processes that leave Ctrl-C to their parent, and never outlive it."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from blsolvers.backends.host import python_executable, standard_streams

_SECONDS_BETWEEN_LOOKS = 0.5


def process_pool(count: int, prepare: Callable[[], object] | None = None) -> Any:
    """loky starts its workers without importing the user's script, so that needs no `__main__` guard.

    Raises OSError where no process can be started.
    """
    python_executable()
    from loky import ProcessPoolExecutor

    pool = ProcessPoolExecutor(
        count,
        initializer=_start_worker,
        initargs=(_lifeline(os.getpid())[0], prepare),
        env={"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"},
    )
    with _interrupts_held_back(), standard_streams():
        pool.submit(int)  # the first task starts the processes
    return pool


@cache
def _lifeline(owner: int) -> tuple[Any, Any]:
    """A pipe that nothing is written to. Every system closes it when its owner ends, in whatever way."""
    return multiprocessing.Pipe(duplex=False)


@contextmanager
def _interrupts_held_back() -> Iterator[None]:
    """Processes started here inherit the mask, so Ctrl-C cannot catch one while it is still importing."""
    if sys.platform == "win32" or not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _start_worker(lifeline: Any, prepare: Callable[[], object] | None) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    parent = os.getppid()

    def outlive_no_parent() -> None:
        try:
            # A fork of the parent would hold the pipe open, but where there are forks an orphan is adopted.
            while not lifeline.poll(_SECONDS_BETWEEN_LOOKS) and os.getppid() == parent:
                pass
        finally:  # on Windows a closed pipe raises
            os._exit(1)

    threading.Thread(target=outlive_no_parent, daemon=True).start()
    if prepare is not None:
        prepare()

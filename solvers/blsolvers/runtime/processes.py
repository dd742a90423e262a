"""A pool of local processes that leave Ctrl-C to their parent, and never outlive it."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any


def process_pool(count: int, prepare: Callable[[], object] | None = None) -> Any:
    """loky starts its workers without importing the user's script, so that needs no `__main__` guard."""
    from loky import ProcessPoolExecutor

    pool = ProcessPoolExecutor(
        count,
        initializer=_start_worker,
        initargs=(os.getpid(), prepare),
        env={"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"},
    )
    with _interrupts_held_back():
        pool.submit(int)  # the first task starts the processes
    return pool


@contextmanager
def _interrupts_held_back() -> Iterator[None]:
    """Processes started here inherit the mask, so Ctrl-C cannot catch one while it is still importing."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _start_worker(parent: int, prepare: Callable[[], object] | None) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def outlive_no_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=outlive_no_parent, daemon=True).start()
    if prepare is not None:
        prepare()

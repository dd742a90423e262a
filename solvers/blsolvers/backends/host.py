"""What Python may lack inside another program, in a frozen one, or without a console."""

import os
import shutil
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout
from functools import cache
from typing import TextIO


def python_executable() -> str:
    """Raises OSError, with the reason, if there is none to start."""
    if getattr(sys, "frozen", False):
        raise OSError("this program is frozen, so sys.executable would start it again instead of Python")
    if not (sys.executable and shutil.which(sys.executable)):
        raise OSError(f"sys.executable is {sys.executable!r}, which cannot be run")
    return sys.executable


@contextmanager
def standard_streams() -> Iterator[None]:
    """Stands in for stdout and stderr under pythonw, where Pyomo and loky do not expect None."""
    with ExitStack() as stack:
        for stream, redirect in ((sys.stdout, redirect_stdout), (sys.stderr, redirect_stderr)):
            if stream is None:
                stack.enter_context(redirect(_nowhere()))
        yield


@cache
def _nowhere() -> TextIO:
    """Never closed, since a log's handler or another thread may have kept it."""
    return open(os.open(os.devnull, os.O_WRONLY), "w", encoding="utf-8", errors="replace", closefd=False)

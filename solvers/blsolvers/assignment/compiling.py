"""How the kernels are compiled and cached.

Numba renews a cached kernel only when the kernel's own file changes. So a kernel takes only arrays and
numbers, and calls only functions of its own file.
"""

import inspect
import secrets
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core import event
from numba.misc.appdirs import AppDirs

from blsolvers.problem import Ints

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True, "nogil": True}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, caching it if there is a folder to write to."""
    given = numba.config.CACHE_DIR
    if (folder := _cache_folder(given, Path(inspect.getfile(function)).parent)) is not None:
        numba.config.CACHE_DIR = folder
        try:
            with suppress(RuntimeError):
                return numba.njit(function, cache=True, **_OPTIONS)
        finally:
            numba.config.CACHE_DIR = given
    return numba.njit(function, **_OPTIONS)


@cache
def _cache_folder(given: str, package: Path) -> str | None:
    """Numba's own choice, as its setting. Its test, by `tempfile`, never ends where Windows refuses it."""
    if given and _takes_files(Path(given)):
        return given
    if _takes_files(package / "__pycache__"):
        return ""
    users = AppDirs(appname="numba", appauthor=False).user_cache_dir
    return users if _takes_files(Path(users)) else None


def _takes_files(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        (probe := folder / secrets.token_hex(4)).touch()
    except OSError:
        return False
    with suppress(OSError):
        probe.unlink()
    return True


def subroutine(function: Function) -> Function:
    """Compile a function that only kernels call. It is cached as part of them."""
    return numba.njit(function, no_cpython_wrapper=True, **_OPTIONS)


def inlined(function: Function) -> Function:
    """A subroutine of an inner loop, where a call would cost more than its work."""
    return numba.njit(function, no_cpython_wrapper=True, forceinline=True, **_OPTIONS)


def check_indices(values: Ints, count: int, what: str) -> None:
    """The kernels do not check their indices, so a wrong one must be stopped before it reaches them."""
    if len(values) and not 0 <= values.min() <= values.max() < count:
        raise ValueError(f"Expected {what} from 0 to {count - 1}, not {values.min()} to {values.max()}.")


class _FirstCompile(event.Listener):
    def __init__(self, announce: Callable[[], None]) -> None:
        self.pending = [announce]

    def on_start(self, _: object) -> None:
        if self.pending:
            self.pending.pop()()

    def on_end(self, _: object) -> None:
        """Numba requires both methods."""


@contextmanager
def before_compiling(announce: Callable[[], None]) -> Iterator[None]:
    """Call `announce` once if anything is compiled inside the block. Loading from the cache is not that."""
    with event.install_listener("numba:compile", _FirstCompile(announce)):
        yield

"""Bi-level programs in Pyomo: declare both levels, solve, and check the follower through duals."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

import lazy_loader


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Imports make many objects and no garbage, so collecting only slows them."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


with _collector_paused():
    import blmodels.methods.plugin  # noqa: F401 (registers the solver with Pyomo)

# The names are in __init__.pyi. Each is imported on first use, so a command waits only for what it needs.
_imported, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__getattr__ = _collector_paused()(_imported)

"""Bi-level programs in Pyomo: declare both levels, solve, and check the follower through duals."""

import lazy_loader

import blmodels.methods.plugin  # noqa: F401 (registers the solver with Pyomo)

# The names are in __init__.pyi. Each is imported on first use, so a command waits only for what it needs.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

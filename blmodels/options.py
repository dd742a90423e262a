"""The options of a solve, declared and checked once."""

import math
import numbers
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

from blmodels.errors import ModelError
from blsolvers.search.deblp import Settings
from blsolvers.workers import is_dask_client

METHODS = ("auto", "deblp", "exact")
_MOST_WORKERS = 1024


def require_whole(name: str, given: Any, least: int) -> None:
    if isinstance(given, bool) or not isinstance(given, numbers.Integral) or given < least:
        raise ModelError(f"{name} must be a whole number, {least} or more, not {given!r}.")


def require_between(name: str, given: Any, least: float, most: float) -> None:
    if isinstance(given, bool) or not isinstance(given, numbers.Real) or not least <= float(given) <= most:
        span = f"{least:g} or more" if math.isinf(most) else f"from {least:g} to {most:g}"
        raise ModelError(f"{name} must be a number, {span}, not {given!r}.")


@dataclass(frozen=True)
class DEBLP(Settings):
    """The method of Koh (2007) with its settings. It makes `population * generations` follower solves."""

    def __post_init__(self) -> None:
        require_whole("population", self.population, 3)
        require_whole("generations", self.generations, 1)
        require_between("population", self.population, 3, 1_000_000)
        require_between("mutation", self.mutation, 0, 2)
        require_between("crossover", self.crossover, 0, 1)


def require_options(method: Any, seed: Any, max_solves: Any, time_limit: Any, workers: Any) -> None:
    if not isinstance(method, DEBLP) and method not in METHODS:
        raise ModelError(f"Unknown method {method!r}. Choose {', '.join(METHODS)}, or bl.DEBLP(...).")
    if seed is not None:
        require_whole("seed", seed, 0)
    if max_solves is not None:
        require_whole("max_solves", max_solves, 1)
    if time_limit is not None:
        require_between("time_limit", time_limit, 0, math.inf)
    if not (isinstance(workers, Executor) or is_dask_client(workers)):
        require_whole("workers (unless an executor or a Dask client)", workers, 1)
        require_between("workers", workers, 1, _MOST_WORKERS)

"""The options of a solve, declared and checked once."""

import math
import secrets
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Literal

from blmodels.errors import ModelError, require_between, require_whole
from blmodels.io.text import FilePath
from blmodels.methods.progress import ProgressOption
from blmodels.result import Result
from blsolvers.heuristics.deblp import Settings
from blsolvers.problem.tolerances import GAP, VAST
from blsolvers.runtime.workers import DaskClient, Team

_MOST_WORKERS = 1024
StartOption = Result | Mapping[str, float] | Literal["current"] | None


@dataclass(frozen=True)
class DEBLP(Settings):
    """The method of Koh (2007) with its settings. It makes `population * generations` follower solves.

    Attributes:
        population: How many leader vectors it keeps; by default 20.
        mutation: The factor on the difference of two of them; by default 0.8.
        crossover: The probability that a value comes from the mutant; by default 0.8.
        generations: By default 40.
    """

    def __post_init__(self) -> None:
        require_whole("population", self.population, 3)
        require_whole("generations", self.generations, 1)
        require_between("population", self.population, 3, 1_000_000)
        require_between("mutation", self.mutation, 0, 2)
        require_between("crossover", self.crossover, 0, 1)


@dataclass(frozen=True)
class Exact:
    """A proof that no point is better by more than `gap`, relative to the objective.

    Attributes:
        gap: By default 1e-6.
        solver: A Pyomo solver for the single-level model, in place of the built-in SCIP.
        big_m: It stands in where that solver needs bounds on duals or slacks which the model does not
            give. Nothing is then proved.
    """

    gap: float = GAP
    solver: str | None = None
    big_m: float | None = None

    def __post_init__(self) -> None:
        require_between("gap", self.gap, 0, 1)
        if not isinstance(self.solver, str | None):
            raise ModelError(
                f"solver must be the name of a Pyomo solver, such as 'highs', not {self.solver!r}."
            )
        require_big_m(self.big_m)
        if self.big_m is not None and self.solver is None:
            raise ModelError("The built-in SCIP needs no big-M. Leave it out, or name a solver too.")


def require_big_m(big_m: float | None) -> None:
    if big_m is not None:
        require_between("big_m", big_m, 1e-12, VAST)


@dataclass(frozen=True)
class Options:
    """As `solve` describes them."""

    method: str | DEBLP | Exact = "auto"
    engine: str = "auto"
    seed: int | None = None
    max_solves: int | None = None
    time_limit: float | None = None
    workers: Team = 1
    checkpoint: FilePath | None = None
    progress: ProgressOption = None
    start: StartOption = None
    ties: str = "optimistic"

    def __post_init__(self) -> None:
        from blmodels.translate.translation import tie_rule  # these load the algorithms
        from blsolvers import plan

        tie_rule(self.ties)
        if not isinstance(self.method, str | DEBLP | Exact) or self.method_name not in plan.METHODS:
            names = ", ".join(plan.METHODS)
            raise ModelError(
                f"Unknown method {self.method!r}. Choose {names}, bl.DEBLP(...) or bl.Exact(...)."
            )
        if self.seed is not None:
            require_whole("seed", self.seed, 0)
        if self.max_solves is not None:
            require_whole("max_solves", self.max_solves, 1)
        if self.time_limit is not None:
            require_between("time_limit", self.time_limit, 0, math.inf)
        if not isinstance(self.workers, Executor | DaskClient):
            require_whole("workers (unless an executor or a Dask client)", self.workers, 1)
            require_between("workers", self.workers, 1, _MOST_WORKERS)

    @property
    def method_name(self) -> str:
        if isinstance(self.method, str):
            return self.method
        return "deblp" if isinstance(self.method, DEBLP) else "exact"

    @property
    def deblp(self) -> DEBLP:
        return self.method if isinstance(self.method, DEBLP) else DEBLP()

    @property
    def exact(self) -> Exact:
        return self.method if isinstance(self.method, Exact) else Exact()

    def seed_or_draw(self) -> int:
        return secrets.randbelow(2**31) if self.seed is None else int(self.seed)

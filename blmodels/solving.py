"""`solve`: from a model to a checked result."""

import math
import secrets
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np

from blmodels.binding import Binding, bind
from blmodels.conclusion import conclude
from blmodels.errors import ModelError
from blmodels.io.checkpoint import Checkpoint
from blmodels.io.text import FilePath
from blmodels.model.box import leader_box
from blmodels.model.fingerprint import fingerprint
from blmodels.model.levels import split
from blmodels.options import DEBLP, require_options
from blmodels.report.progress import Progress, reporting
from blmodels.result import Result
from blsolvers.run import Run
from blsolvers.search.auto import DefaultSearch
from blsolvers.search.deblp import deblp
from blsolvers.search.region import Region
from blsolvers.tasks import Steps
from blsolvers.threads import one_thread
from blsolvers.workers import workers_for


def solve(
    model: Any,
    *,
    method: str | DEBLP = "auto",
    engine: str = "auto",
    seed: int | None = None,
    max_solves: int | None = None,
    time_limit: float | None = None,
    workers: Any = 1,
    checkpoint: FilePath | None = None,
    progress: bool | Callable[[Progress], object] | None = None,
) -> Result:
    """Search for the leader's best choice, check it, and load the values and duals into the model.

    Args:
        method: "auto", "deblp" or `DEBLP(...)` for the paper's method, or "exact" for a proof.
        engine: What solves the followers: "auto", "ipopt", "highs", "paths" or "pyomo:NAME".
        seed: The same seed gives the same answer. With none, one is drawn and reported.
        max_solves: The most optimisation runs that the search may make.
        time_limit: Seconds for the search. The final check takes a little longer.
        workers: A number of local processes, a `concurrent.futures` executor, or a Dask client.
        checkpoint: A file to save the search in as it goes, and to resume it from.
        progress: True for a bar on standard error, or a function to call after each trial.

    Ctrl-C ends the search early, and the result then has `stopped_by == "interrupt"`.
    """
    started = time.monotonic()
    require_options(method, seed, max_solves, time_limit, workers)
    if method == "exact":
        _require_exact(checkpoint)
    deadline = started + (math.inf if time_limit is None else time_limit)
    saved = None if checkpoint is None else Checkpoint(checkpoint)
    if seed is None:
        seed = saved.settings["seed"] if saved and saved.settings else secrets.randbelow(2**31)
    levels = split(model)
    if method == "exact":
        from blmodels.proving import prove

        return prove(levels, engine, int(seed), max_solves, time_limit, workers, progress, started)
    with one_thread():
        binding = bind(levels, engine, leader_box(levels))
        search = _Search(binding, DEBLP() if method == "deblp" else method, int(seed))
        journal = saved.journal(search.settings(max_solves)) if saved else None
        planned = max_solves or search.planned_solves
        with (
            reporting(progress, levels.leader.sign, planned, time_limit) as on_progress,
            closing(workers_for(binding.problem, workers)) as team,
        ):
            run = Run(binding.problem, team, max_solves or math.inf, deadline, journal, on_progress)
            record = run.drive(search.steps())
        return conclude(binding, record, search.name, search.seed, started, deadline)


def _require_exact(checkpoint: FilePath | None) -> None:
    if checkpoint is not None:
        raise ModelError("Method 'exact' cannot save or resume SCIP's tree. Leave out the checkpoint.")
    try:
        import pyscipopt  # noqa: F401
    except ImportError:
        raise ModelError(
            "Method 'exact' needs SCIP, which is the extra 'exact'. Install it with: pip install pyscipopt"
        ) from None


@dataclass(frozen=True)
class _Search:
    binding: Binding
    method: str | DEBLP
    seed: int

    @property
    def name(self) -> str:
        return "deblp" if isinstance(self.method, DEBLP) else self.method

    @property
    def planned_solves(self) -> int | None:
        if not isinstance(self.method, DEBLP):
            return None
        return self.method.population * self.method.generations * len(self.binding.followers)

    def steps(self) -> Steps[None]:
        problem = self.binding.problem
        region, rng = Region(problem), np.random.default_rng(self.seed)
        if isinstance(self.method, DEBLP):
            return deblp(region, self.method, rng)
        return DefaultSearch(region, problem.can_be_polished, rng).steps()

    def settings(self, max_solves: int | None) -> dict[str, Any]:
        settings = vars(self.method) if isinstance(self.method, DEBLP) else {}
        return {
            "model": fingerprint(self.binding.levels),
            "method": self.name,
            **{name: float(given) for name, given in settings.items()},
            "engine": self.binding.engine_name,
            "seed": self.seed,
            "max_solves": max_solves and int(max_solves),
        }

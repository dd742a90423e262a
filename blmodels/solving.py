"""`solve`: from a model to a checked result."""

import math
import secrets
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from pyomo.common.gc_manager import PauseGC

from blmodels.binding import Binding, bind
from blmodels.conclusion import conclude, not_started
from blmodels.errors import ModelError
from blmodels.io.checkpoint import Checkpoint
from blmodels.io.text import FilePath
from blmodels.model.box import leader_box, require_box, require_fixed_within_bounds
from blmodels.model.fingerprint import fingerprint
from blmodels.model.levels import split
from blmodels.options import DEBLP, require_options
from blmodels.proving import prove
from blmodels.proving_scope import require_provable_statement
from blmodels.report.progress import Progress, reporting
from blmodels.result import Result, Status
from blmodels.schedule import Schedule
from blsolvers.backends.scip import one_scip_process
from blsolvers.meter import OutOfTime
from blsolvers.run import Run
from blsolvers.search.deblp import deblp
from blsolvers.search.region import Region
from blsolvers.search.window import WindowSearch
from blsolvers.tasks import Outcome, Steps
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
        time_limit: Seconds for all of it, the final check included.
        workers: A number of local processes, a `concurrent.futures` executor, or a Dask client.
        checkpoint: A file to save the search in as it goes, and to resume it from.
        progress: True for a bar on standard error, or a function to call after each trial.

    Ctrl-C ends the search early, and the result then has `stopped_by == "interrupt"`.
    """
    require_options(method, seed, max_solves, time_limit, workers)
    schedule = Schedule(time_limit)
    if method == "exact" and checkpoint is not None:
        raise ModelError("Method 'exact' cannot save or resume SCIP's tree. Leave out the checkpoint.")
    saved = None if checkpoint is None else Checkpoint(checkpoint)
    if seed is None:
        seed = saved.settings["seed"] if saved and saved.settings else secrets.randbelow(2**31)
    levels = split(model)
    require_fixed_within_bounds(levels)
    with one_thread(), one_scip_process():
        if method == "exact":
            require_provable_statement(levels)
        box = leader_box(levels, schedule.for_bounding())
        if method not in ("auto", "exact"):
            require_box(levels, box, "The paper's method")
        try:
            with PauseGC():  # it would walk the whole model again and again
                # A checkpoint has an answer to give even when there is no time.
                binding = bind(
                    levels, engine, box, None if saved and saved.settings else schedule.for_translating()
                )
        except OutOfTime:
            name = "deblp" if isinstance(method, DEBLP) else method
            return not_started(levels, name, engine, int(seed), schedule.elapsed)
        if method == "exact":
            return prove(binding, int(seed), max_solves, schedule, workers, progress)
        reserve = schedule.reserve(any(follower.needs_restarts for follower in binding.problem.followers))
        search = _Search(binding, DEBLP() if method == "deblp" else method, int(seed))
        journal = saved.journal(search.settings(max_solves), search.completed) if saved else None
        planned = max_solves or search.planned_solves
        with (
            reporting(progress, levels.leader.sign, planned, time_limit) as on_progress,
            closing(workers_for(binding.problem, workers)) as team,
        ):
            run = Run(
                binding.problem,
                team,
                max_solves or math.inf,
                schedule.deadline,
                journal,
                on_progress,
                reserve=reserve,
            )
            record = run.drive(search.steps())
        result = conclude(binding, record, search.name, search.seed, schedule)
        return replace(result, notes=(*result.notes, *search.notes(result)))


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

    @cached_property
    def _default(self) -> WindowSearch:
        return WindowSearch(self.binding.problem, np.random.default_rng(self.seed))

    def steps(self) -> Steps[None]:
        if isinstance(self.method, DEBLP):
            return deblp(Region(self.binding.problem), self.method, np.random.default_rng(self.seed))
        return self._default.steps()

    def notes(self, result: Result) -> list[str]:
        problem = self.binding.problem
        unbounded = np.flatnonzero(np.isinf(problem.upper - problem.lower)).tolist()
        if not unbounded or result.status is Status.UNBOUNDED:
            return []
        region, j, more = self._default.region, unbounded[0], len(unbounded) - 1
        name = self.binding.levels.leader.variables[j].name
        lacking = f"{name} and {more} more lack" if more else f"{name} lacks"
        notes = [
            f"{lacking} a bound, so the search used a window that grew, in the end to "
            f"{region.lower[j]:g} <= {name} <= {region.upper[j]:g}. A better point may lie outside it."
        ]
        if self._default.is_still_gaining:
            notes.append(
                "The objective was still improving at the window's edge, so the problem may be unbounded."
            )
        return notes

    def completed(self, stored: Outcome) -> Outcome:
        pairs = zip(self.binding.problem.followers, stored.answers, strict=False)
        answers = (answer if one.program is None else one.program.completed(answer) for one, answer in pairs)
        return replace(stored, answers=tuple(answers))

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

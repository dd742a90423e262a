"""`pareto`: the trade-off between a leader's objectives, by augmented epsilon-constraint solves."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from pyomo.core.base import BlockData

from blmodels.errors import require_whole
from blmodels.methods.options import DEBLP, Options
from blmodels.methods.pareto.front import Front, FrontPoint
from blmodels.methods.pareto.gaps import Gaps, non_dominated, ranges
from blmodels.methods.pareto.subproblems import Subproblems
from blmodels.methods.progress import Progress, ProgressOption, reporting
from blmodels.model.splitting import ANY_NUMBER
from blmodels.result import Status
from blmodels.translate.levels import split
from blsolvers.problem import Floats
from blsolvers.problem.budget import StoppedBy
from blsolvers.runtime.state import Snapshot
from blsolvers.runtime.workers import Team

_AUGMENTATION = 1e-4  # the weight of the other objectives, which rules out weakly dominated answers
_PROBES_PER_POINT = 4


def pareto(
    model: BlockData,
    *,
    points: int = 10,
    method: str | DEBLP = "auto",
    engine: str = "auto",
    seed: int | None = None,
    max_solves: int | None = None,
    time_limit: float | None = None,
    workers: Team = 1,
    progress: ProgressOption = None,
    ties: str = "optimistic",
) -> Front:
    """Find checked points that trade the leader's active objectives against each other.

    Ctrl-C returns the points of the solves that had finished. There is no checkpoint.

    Args:
        model: A model with two or more active objectives of the leader, each minimised or maximised. It
            is not changed: `front[i].load(model)` puts a point into it.
        points: The most points to return, at least one for each objective. A front with fewer gets a note.
        method: As in `solve`, for each of the solves.
        engine: As in `solve`.
        seed: One seed gives one front, unless a time limit cuts it short. With none, one is drawn and
            reported.
        max_solves: For the whole front, shared among the solves still to come.
        time_limit: Seconds for the whole front, shared in the same way.
        workers: As in `solve`.
        progress: As in `solve`, with the count of solves and no objective.
        ties: As in `solve`. If "pessimistic", a point has each objective's own worst case, and one
            whose worst cases cannot be told is left out.
    """
    started = time.monotonic()
    options = Options(method, engine, seed, max_solves, time_limit, workers, ties=ties)
    objectives = split(model, ANY_NUMBER[2:]).leader.objectives
    require_whole("points (one for each objective, at least)", points, len(objectives))
    seed, deadline = options.seed_or_draw(), started + (math.inf if time_limit is None else time_limit)
    with reporting(progress, 1.0, max_solves, time_limit) as on_progress:
        tracer = _Tracer(Subproblems(model), points, options, seed, deadline, on_progress)
        try:
            tracer.trace()
        except KeyboardInterrupt:
            tracer.stopped_by = StoppedBy.INTERRUPT
    kept = sorted(tracer.kept(), key=lambda i: tuple(tracer.values[i]))
    return Front(
        tuple(tracer.found[i] for i in kept),
        {objective.name: "minimize" if objective.is_minimizing() else "maximize" for objective in objectives},
        tracer.stopped_by,
        tracer.runs,
        time.monotonic() - started,
        seed,
        tracer.notes(),
    )


@dataclass
class _Tracer:
    subproblems: Subproblems
    wanted: int
    options: Options
    seed: int
    deadline: float
    on_progress: Callable[[Snapshot], object] | None
    found: list[FrontPoint] = field(default_factory=list)
    values: list[Floats] = field(default_factory=list)  # of `found`, to be minimised
    statuses: list[Status] = field(default_factory=list)
    superseded: set[int] = field(default_factory=set)  # ends whose ties have since been broken
    runs: int = 0
    stopped_by: StoppedBy = StoppedBy.CONVERGED

    def kept(self) -> list[int]:
        if not self.values:
            return []
        values = np.array(self.values)
        standing = [i for i in range(len(values)) if i not in self.superseded]
        return [standing[i] for i in non_dominated(values[standing] / ranges(values))][: self.wanted]

    def trace(self) -> None:
        if self._find_ends():
            self._fill_gaps()

    def _find_ends(self) -> bool:
        """Each objective alone gives the scales. With them, the others can then break its ties."""
        count = self.subproblems.signs.size
        alone, free, rough = np.eye(count), np.full(count, np.inf), {}
        for i in range(count):
            place = len(self.values)
            if not self._solve(alone[i], np.zeros(count), free, self.wanted + count - i):
                return False
            if len(self.values) > place:
                rough[i] = place
        if not rough:
            return False
        payoffs = np.array(self.values)
        for i in range(count):
            weights, place = np.maximum(alone[i], _AUGMENTATION), len(self.values)
            if count > 2:  # each end favours another runner-up, or they might all miss one corner
                weights[(i + 1) % count] *= 10
            weights /= ranges(payoffs)
            if not self._solve(weights, payoffs.min(axis=0), free, self.wanted - i):
                return False
            if i in rough and any(weights @ (new - payoffs[rough[i]]) <= 0 for new in self.values[place:]):
                self.superseded.add(rough[i])
        return True

    def _fill_gaps(self) -> None:
        gaps = Gaps()
        for _ in range(_PROBES_PER_POINT * self.wanted):
            front = np.array(self.values)[self.kept()]
            missing = self.wanted - len(front)
            if not missing or (probe := gaps.next_probe(front, missing)) is None:
                return
            weights = np.maximum(np.eye(front.shape[1])[probe.primary], _AUGMENTATION) / ranges(front)
            if not self._solve(weights, front.min(axis=0), probe.limits, missing + 1):  # it may find nothing
                return

    def _solve(self, weights: Floats, origin: Floats, limits: Floats, solves_to_come: int) -> bool:
        """One solve, with its share of what is left of the budgets. False if there is no going on."""
        most = self.options.max_solves or math.inf
        runs_left, seconds_left = most - self.runs, self.deadline - time.monotonic()
        if runs_left < 1 or seconds_left <= 0:
            self.stopped_by = StoppedBy.MAX_SOLVES if runs_left < 1 else StoppedBy.TIME_LIMIT
            return False
        options = replace(
            self.options,
            seed=self.seed + len(self.statuses),
            max_solves=math.ceil(runs_left / solves_to_come) if math.isfinite(runs_left) else None,
            time_limit=seconds_left / solves_to_come if math.isfinite(seconds_left) else None,
            progress=self._report if self.on_progress else None,
        )
        result = self.subproblems.solve(weights, origin, limits, options)
        self.runs += result.follower_solves
        if result.stopped_by is StoppedBy.INTERRUPT:  # its point may be far from the front
            raise KeyboardInterrupt
        self.statuses.append(result.status)
        if result.stopped_by is not StoppedBy.CONVERGED:
            self.stopped_by = result.stopped_by
        if result.ok and (point := self.subproblems.point(result, options)):
            self.found.append(point)
            self.values.append(self.subproblems.signs * list(point.objectives.values()))
        return bool(self.found) or result.status is not Status.INFEASIBLE

    def _report(self, now: Progress) -> None:
        assert self.on_progress is not None
        self.on_progress(Snapshot(runs=self.runs + now.follower_solves))

    def notes(self) -> tuple[str, ...]:
        notes, count = [], len(self.kept())
        if Status.INFEASIBLE in self.statuses and not count:
            notes.append("It is proved that there is no feasible point.")
        elif not count:
            notes.append("No point that passes the check was found; one may still exist.")
        elif count < self.wanted and self.stopped_by is StoppedBy.CONVERGED:
            notes.append(f"The search found only {count} of the {self.wanted} points asked for.")
        if Status.UNBOUNDED in self.statuses:
            notes.append(
                "An objective has no limit, so the front has no end there. Bound the variables in it."
            )
        if failed := self.statuses.count(Status.UNVERIFIED):
            notes.append(f"The answers of {failed} of the solves failed the check, and are left out.")
        return tuple(notes)

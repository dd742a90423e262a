"""One solve, from its plan to its result."""

import math
import time
from collections import Counter
from contextlib import closing
from dataclasses import asdict, dataclass, replace
from numbers import Integral, Real

import numpy as np
from pyomo.common.gc_manager import PauseGC
from pyomo.core.base import BlockData

from blmodels.errors import ModelError
from blmodels.io.checkpoint import Checkpoint
from blmodels.methods.claims import heed_vast_limits, why_unproved, with_bound
from blmodels.methods.diagnosis import diagnosis, window_notes
from blmodels.methods.explain import CHECK, TRANSLATION, Planned, levels_to_solve, translated
from blmodels.methods.finalise import Finaliser
from blmodels.methods.fingerprint import fingerprint
from blmodels.methods.log import Log
from blmodels.methods.options import Options
from blmodels.methods.own_solver import OwnSolver
from blmodels.methods.progress import reporting
from blmodels.methods.schedule import Schedule
from blmodels.methods.start import Start, own_values_kept, start_of, start_values
from blmodels.model.rows import box_of
from blmodels.result import Improvement, Result, Status
from blmodels.translate.levels import clear
from blmodels.translate.unbounded import why_no_bound
from blsolvers.backends.highs_apart import crash_note, highs_apart
from blsolvers.backends.host import standard_streams
from blsolvers.backends.scip import failure_to_start
from blsolvers.backends.threads import one_thread
from blsolvers.heuristics.starts import GivenStart, Retrial
from blsolvers.plan import Strategy, plan
from blsolvers.problem import Budget, LowerLevel, Outcome, OutOfTime, Termination
from blsolvers.problem.budget import StoppedBy
from blsolvers.runtime.journal import Journal
from blsolvers.runtime.run import RECALLED, Run
from blsolvers.runtime.state import Snapshot, SolveState, Statistics
from blsolvers.runtime.workers import workers_for

_CAUSE_SECONDS = 0.3
_MOST_RETURNS = 3  # from the check to the search
_START_NOT_TRIED = (
    "The start was not tried: no time or solves were left for it. A checkpoint's solves count too."
)
_NEAR_MISS = "The general method ran, since the quicker ones could not:"
_LEFT_CHECKPOINT = "The search took another course than the checkpoint's, whose best points were kept."


@standard_streams()
def solve_with(model: BlockData, options: Options) -> Result:
    schedule = Schedule(options.time_limit)
    checkpoint = None if options.checkpoint is None else Checkpoint(options.checkpoint)
    resumed = checkpoint.settings if checkpoint else {}
    seed = int(resumed["seed"]) if resumed and options.seed is None else options.seed_or_draw()
    # A checkpoint needs no time for an answer.
    budgets = (schedule.for_bounding(), None if resumed else schedule.for_translating())
    try:
        levels = levels_to_solve(model, schedule.for_splitting() if not resumed else None)
    except OutOfTime:
        return _untranslated(options, seed, schedule.elapsed)
    given = start_values(levels, options.start)
    with one_thread(), highs_apart(), own_values_kept(levels) as own:
        try:
            translation = translated(levels, options, budgets, resumed.get("engine"))
        except OutOfTime:
            clear(levels)
            return _untranslated(options, seed, schedule.elapsed)
        start = None if given is None else start_of(translation, given)
        planned = Planned.of(translation, options, start and GivenStart(start.task), None if start else own)
        if planned.refusal is not None:
            raise ModelError(planned.refusal)
        return Session(planned, options, seed, schedule.after_set_up(), checkpoint, start).solve()


def _untranslated(options: Options, seed: int, seconds: float) -> Result:
    return Result(
        Status.NOT_FOUND,
        stopped_by=StoppedBy.TIME_LIMIT,
        follower_solves=0,
        seconds=seconds,
        seed=seed,
        method=options.method_name,
        engine=options.engine,
        ties=options.ties,
        notes=("The time limit passed while the model was being translated. Allow more time.",),
        statistics={TRANSLATION.name: asdict(Statistics(1, seconds))},
    )


@dataclass(frozen=True)
class Session:
    planned: Planned
    options: Options
    seed: int
    schedule: Schedule
    checkpoint: Checkpoint | None
    start: Start | None

    def solve(self) -> Result:
        planned, options, schedule = self.planned, self.options, self.schedule
        levels, method = planned.translation.levels, options.method_name
        log = Log(planned.plan, levels.leader.sign, schedule)
        state = SolveState(planned.translation.problem, np.random.default_rng(self.seed))
        state.statistics[TRANSLATION.name].seconds = schedule.elapsed
        lower, strategy = self._lower_level, planned.strategy
        journal = self.checkpoint.journal(self._course, lower.problem) if self.checkpoint else None
        reserve = schedule.reserve(lower)
        passed: Outcome | None = None
        for returns_left in reversed(range(_MOST_RETURNS + 1)):
            run = self._run(lower, strategy, state, journal, reserve, log)
            result, vast, finaliser = self._checked(run, log)
            is_cut_short, new = result.stopped_by is not StoppedBy.CONVERGED, finaliser.passed
            if passed is not None and (new is None or (is_cut_short and passed.rank < new.rank)):
                state.fall_back_on(passed, Retrial.name)  # a return must lose nothing
                result, vast, _ = self._checked(run, log)
            else:
                passed = new
            may_go_on = finaliser.rivals and returns_left and result.stopped_by is StoppedBy.CONVERGED
            if not may_go_on or (challenged := lower.with_rivals(finaliser.rivals)) is None:
                break
            request = strategy.request._replace(start=Retrial(state.reopen()), own_values=None)
            lower, strategy = challenged, plan(planned.translation.structure, request)
        wanted_gap = options.exact.gap if method == "exact" else None
        result = with_bound(result, state, levels, wanted_gap)
        log.statistics(statistics := _statistics(state))
        notes = self._notes(result, state, vast)
        return replace(result, notes=notes, seconds=schedule.elapsed, statistics=statistics)

    def _checked(self, run: Run, log: Log) -> tuple[Result, list[str], Finaliser]:
        """The result, its notes on vast limits, and what else the check has found."""
        planned, state, is_deblp = self.planned, run.state, self.options.method_name == "deblp"
        if is_deblp and state.stopped_by is StoppedBy.CONVERGED:  # it has only run its course
            state.stopped_by = StoppedBy.MAX_SOLVES
        log.progress(state.snapshot(), is_last=True)
        vast, started = heed_vast_limits(planned.translation.levels, state), time.monotonic()
        finaliser = Finaliser(planned.translation, planned.lower, self.schedule, not is_deblp, self._cores)
        with PauseGC():  # until the check's many objects are gone
            result = finaliser.result(state, self._unchecked(run, vast))
        if result.certificate is not None:
            state.statistics[CHECK.name].seconds += time.monotonic() - started
        return result, vast, finaliser

    def _run(
        self,
        lower: LowerLevel,
        strategy: Strategy,
        state: SolveState,
        journal: Journal | None,
        reserve: float,
        log: Log,
    ) -> Run:
        options, schedule, sign = self.options, self.schedule, self.planned.translation.levels.leader.sign
        with (
            reporting(options.progress, sign, self._planned_solves, options.time_limit) as tell,
            closing(workers_for(lower, options.workers)) as team,
        ):

            def on_progress(now: Snapshot) -> None:
                log.progress(now)
                if tell is not None:
                    tell(now)

            most = options.max_solves or math.inf
            run = Run(lower, team, state, most, schedule.deadline, reserve, journal, on_progress)
            run.keeps_unfinished, run.cores = options.method_name == "exact", self._cores
            run.follow(strategy.phases, strategy.refutation)
        return run

    @property
    def _cores(self) -> int:
        return int(self.options.workers) if isinstance(self.options.workers, Integral) else 1

    @property
    def _lower_level(self) -> LowerLevel:
        """Implied bounds are only as exact as their solver, so a proof keeps only those of binaries."""
        lower_level = self.planned.lower
        if self.options.method_name != "exact":
            return lower_level
        problem, declared = lower_level.problem, box_of(self.planned.translation.levels.leader.variables)
        lower, upper = np.where(problem.binary, implied := (problem.lower, problem.upper), declared)
        if np.array_equal((lower, upper), implied):
            return lower_level
        return replace(lower_level, problem=replace(problem, lower=lower, upper=upper))

    @property
    def _planned_solves(self) -> int | None:
        deblp, followers = self.options.deblp, len(self.planned.translation.problem.followers)
        by_method = {"deblp": deblp.population * deblp.generations * followers}
        return self.options.max_solves or by_method.get(self.options.method_name)

    @property
    def _course(self) -> dict[str, object]:
        """All that the order of the tasks depends on."""
        options, translation = self.options, self.planned.translation
        settings = vars(options.deblp) if options.method_name == "deblp" else {}
        proof = vars(options.exact) if options.method_name == "exact" else {}
        return {
            "model": fingerprint(translation.levels),
            "method": options.method_name,
            **{name: float(given) for name, given in settings.items()},
            **{name: float(given) if isinstance(given, Real) else given for name, given in proof.items()},
            "engine": translation.engine_name,
            "ties": options.ties,
            "seed": self.seed,
            "max_solves": options.max_solves and int(options.max_solves),
        }

    def _unchecked(self, run: Run, vast: list[str]) -> Result:
        state, translation, seconds = run.state, self.planned.translation, self.schedule.elapsed
        each = zip(translation.levels.followers, translation.problem.followers, strict=True)
        notes = [note for level, one in each for note in level.notes(one.engine.name, state.runs, seconds)]
        notes += [*run.lower.remarks, *vast]
        if run.worker_failure:
            notes.append(f"The workers failed, which ended the search: {run.worker_failure}")
        sign = translation.levels.leader.sign
        return Result(
            Status.NOT_FOUND,
            stopped_by=state.stopped_by,
            follower_solves=state.runs,
            seconds=seconds,
            seed=self.seed,
            method=self.options.method_name,
            engine=translation.engine_name,
            ties=self.options.ties,
            history=tuple(Improvement(runs, sign * objective) for runs, objective in state.history),
            unanswered={str(one): n for one, n in state.statuses.items() if one is not Termination.SOLVED},
            notes=(*notes, *[_LEFT_CHECKPOINT] * (RECALLED in state.statistics)),
            plan=self.planned.plan,
        )

    def _notes(self, result: Result, state: SolveState, vast: list[str]) -> tuple[str, ...]:
        levels, is_proof = self.planned.translation.levels, self.options.method_name == "exact"
        has_tried = GivenStart.name in state.statistics and state.statistics[GivenStart.name].follower_solves
        notes = [] if self.start is None else [*self.start.notes] if has_tried else [_START_NOT_TRIED]
        is_provable = not (result.ok or is_proof) and self.planned.why_no_proof is None
        notes += [*result.notes, *diagnosis(result, state, levels, is_provable)]
        notes += self.checkpoint.notes if self.checkpoint else ()
        notes += filter(None, [failure_to_start(), crash_note()])
        if vast:
            return tuple(notes)
        if not is_proof:
            return (*notes, *window_notes(result, state, levels))
        solver = self.planned.strategy.request.solver
        own = solver.notes if isinstance(solver, OwnSolver) and result.status is not Status.OPTIMAL else []
        notes += own or why_unproved(result, state, self.options.exact.solver or "SCIP")
        is_open = result.status in (Status.FEASIBLE, Status.NOT_FOUND) and result.gap != 0
        if is_open and not (failure_to_start() or state.bound.is_approached or state.is_bound_withdrawn):
            notes += filter(None, [self._why_open(result)])
        return tuple(notes)

    def _why_open(self, result: Result) -> str | None:
        """What in the model keeps the bound from being of any use, or else from closing sooner."""
        if result.bound is None or (result.gap or 0.0) > 1:
            budget = Budget(deadline=time.monotonic() + _CAUSE_SECONDS)
            if cause := why_no_bound(self.planned.translation.levels, budget):
                return cause
        near_miss = self.planned.strategy.near_miss
        return near_miss and f"{_NEAR_MISS} {near_miss}"


def _statistics(state: SolveState) -> dict[str, dict[str, float]]:
    calls = Counter(algorithm.name for algorithm in state.calls.elements())
    names = [*state.statistics, *calls]  # a step may have asked for nothing
    return {name: asdict(replace(state.statistics[name], calls=calls[name] or 1)) for name in names}

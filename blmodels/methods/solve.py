"""`solve`: from a model to a checked result."""

from dataclasses import asdict

from pyomo.core.base import BlockData

from blmodels.errors import ModelError
from blmodels.io.checkpoint import Checkpoint
from blmodels.io.text import FilePath
from blmodels.methods.explain import TRANSLATION, Planned, levels_to_solve, translated
from blmodels.methods.options import DEBLP, Exact, Options
from blmodels.methods.progress import ProgressOption
from blmodels.methods.schedule import Schedule
from blmodels.methods.session import Session
from blmodels.methods.start import StartOption, start_of, start_values
from blmodels.result import Result, Status
from blmodels.translate.levels import clear
from blsolvers.backends.highs_apart import highs_apart
from blsolvers.backends.host import standard_streams
from blsolvers.backends.threads import one_thread
from blsolvers.heuristics.starts import GivenStart
from blsolvers.problem import OutOfTime
from blsolvers.problem.budget import StoppedBy
from blsolvers.runtime.state import Statistics
from blsolvers.runtime.workers import Team


def solve(
    model: BlockData,
    *,
    method: str | DEBLP | Exact = "auto",
    engine: str = "auto",
    seed: int | None = None,
    max_solves: int | None = None,
    time_limit: float | None = None,
    workers: Team = 1,
    checkpoint: FilePath | None = None,
    progress: ProgressOption = None,
    start: StartOption = None,
    ties: str = "optimistic",
) -> Result:
    """Search for the leader's best choice, check it, and load the values and duals into the model.

    With no answer, the values are cleared. Ctrl-C ends the search early, and the result then has
    `stopped_by == "interrupt"`.

    Args:
        model: A concrete model with at least one `Follower`.
        method: "auto" for the default search, "deblp" or `DEBLP(...)` for the paper's method, and
            "exact" or `Exact(...)` for a proof.
        engine: What solves the followers: "auto", "ipopt", "highs", "paths" or "pyomo:NAME".
        seed: With the same versions on the same machine, a seed gives the same answer. With none, one is
            drawn and reported.
        max_solves: The most follower solves that the search may make. It is never exceeded.
        time_limit: Seconds for all of it, the final check included.
        workers: A number of local processes, a `concurrent.futures` executor, or a Dask client.
        checkpoint: A file to save the search in as it goes, and to resume it from.
        progress: True for a bar on standard error, or a function to call after each trial. Its argument
            has the attributes `follower_solves`, `objective`, `seconds`, `bound` and `gap`.
        start: A `Result`, values by the names of the leader's variables, or "current" for the model's own.
            The answer is never worse than a feasible start, if the limits leave room to try it and break
            its ties. A value that is missing or out of bounds is replaced, with a note.
        ties: Among its best answers, a follower takes the leader's best if "optimistic". If "pessimistic"
            it takes the leader's worst, and the leader's constraints must hold for them all.

    Raises:
        ModelError: If the model or an option is wrong, or the method cannot take this model.
    """
    options = Options(
        method, engine, seed, max_solves, time_limit, workers, checkpoint, progress, start, ties
    )
    return solve_with(model, options)


@standard_streams()
def solve_with(model: BlockData, options: Options) -> Result:
    schedule = Schedule(options.time_limit)
    checkpoint = None if options.checkpoint is None else Checkpoint(options.checkpoint)
    resumed = checkpoint.settings if checkpoint else {}
    seed = int(resumed["seed"]) if resumed and options.seed is None else options.seed_or_draw()
    if checkpoint is not None and options.method_name == "exact":
        raise ModelError("Method 'exact' cannot save or resume its tree. Leave out the checkpoint.")
    levels = levels_to_solve(model)
    given = start_values(levels, options.start)
    with one_thread(), highs_apart():
        # A checkpoint needs no time for an answer.
        budgets = (schedule.for_bounding(), None if resumed else schedule.for_translating())
        try:
            translation = translated(levels, options, budgets, resumed.get("engine"))
        except OutOfTime:
            clear(levels)
            return _untranslated(options, seed, schedule.elapsed)
        start = None if given is None else start_of(translation, given)
        planned = Planned.of(translation, options, start and GivenStart(start.task))
        if planned.refusal is not None:
            raise ModelError(planned.refusal)
        return Session(planned, options, seed, schedule, checkpoint, start).solve()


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

"""`solve`: from a model to a checked result."""

from pyomo.core.base import BlockData

from blmodels.io.text import FilePath
from blmodels.methods.options import DEBLP, Exact, Options, StartOption
from blmodels.methods.progress import ProgressOption
from blmodels.result import Result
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

    The values that you gave the leader's variables are tried first. With no answer, the values are
    cleared. Ctrl-C ends the search early, and the result then has `stopped_by == "interrupt"`.

    Args:
        model: A concrete model with at least one `Follower`.
        method: "auto" for the default search, "deblp" or `DEBLP(...)` for the paper's method, and
            "exact" or `Exact(...)` for a proof.
        engine: What solves the followers: "auto", "ipopt", "highs", "scip", "paths" or "pyomo:NAME".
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
    from blmodels.methods.session import solve_with  # the algorithms and the check load on first use

    options = Options(
        method, engine, seed, max_solves, time_limit, workers, checkpoint, progress, start, ties
    )
    return solve_with(model, options)

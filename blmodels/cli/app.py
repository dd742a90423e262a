"""The commands and their options. Each imports its work when it runs, so that --help answers at once."""

import logging
import sys
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

from blmodels.cli import INTERRUPTED, WRONG_INPUT
from blmodels.errors import Error, ModelError
from blsolvers.backends.host import standard_streams

app = typer.Typer(
    help="Solve bi-level programs, and check that the follower's answer really is optimal.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _option(metavar: str, text: str, *flags: str) -> Any:
    return typer.Option(*flags, metavar=metavar, help=text)


Sources = Annotated[
    list[str],
    typer.Argument(
        metavar="SOURCE...",
        help="A bundled name (see 'list'), or files: at most one .py that defines `model`, and its data. "
        "With no .py: an .mps file and its .aux, or a road network's files, folder or zip "
        "(.dat, TNTP, CSV, GMNS, AequilibraE, OMX, Excel).",
    ),
]
EngineName = Annotated[str, _option("E", "For followers: auto, ipopt, highs, scip, paths or pyomo:NAME.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON instead of the summary.")]
Namespaces = Annotated[
    list[str] | None, _option("NAME", "Use this namespace of the .dat files.", "--namespace")
]
BigM = Annotated[
    float | None, _option("M", "A limit of your own on duals and slacks. It may cut off the optimum.")
]
Flows = Annotated[
    list[Path] | None, _option("FILE", "Write link flows, times and tolls as .csv or .geojson. Repeatable.")
]
Costs = Annotated[
    list[Path] | None, _option("FILE", "Write origin-destination costs as .csv or .omx. Repeatable.")
]
Ties = Annotated[
    str, _option("T", "optimistic, or pessimistic if followers break their ties against the leader.")
]
Workers = Annotated[int, _option("N", "Local processes. The answer does not depend on it.")]


Method = Annotated[str, _option("M", "auto, deblp (the paper's) or exact (a proof).")]
TimeLimit = Annotated[float | None, _option("S", "Seconds for all of it, after the files are read.")]


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"blmodels {version('blmodels')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None: ...


@app.command()
def solve(
    sources: Sources,
    method: Method = "auto",
    engine: EngineName = "auto",
    ties: Ties = "optimistic",
    seed: Annotated[int | None, _option("N", "The same seed gives the same answer.")] = None,
    max_solves: Annotated[int | None, _option("N", "The most follower solves.")] = None,
    time_limit: TimeLimit = None,
    workers: Workers = 1,
    scheduler: Annotated[str | None, _option("ADDRESS", "Run on this Dask scheduler's workers.")] = None,
    checkpoint: Annotated[Path | None, _option("FILE", "Save the search here, or resume it.")] = None,
    runs: Annotated[int, _option("N", "Repeat with consecutive seeds, and keep the best.")] = 1,
    out: Annotated[Path | None, _option("FILE", "Write the result as JSON, or its tables as .csv.")] = None,
    report: Annotated[Path | None, _option("FILE", "Write a self-contained HTML report.")] = None,
    flows: Flows = None,
    costs: Costs = None,
    as_json: AsJson = False,
    verbose: Annotated[
        bool,
        typer.Option("--verbose", "-v", help="Log the plan, each new point or bound, and the statistics."),
    ] = False,
    namespaces: Namespaces = None,
    start: Annotated[Path | None, _option("FILE", "Start from the point in this result file.")] = None,
    gap: Annotated[float | None, _option("G", "For exact: the relative gap that is enough.")] = None,
    solver: Annotated[str | None, _option("NAME", "For exact: a Pyomo solver in place of SCIP.")] = None,
    big_m: BigM = None,
    population: Annotated[int | None, _option("N", "For deblp: the population's size.")] = None,
    mutation: Annotated[float | None, _option("Q", "For deblp: the mutation factor.")] = None,
    crossover: Annotated[float | None, _option("P", "For deblp: the crossover probability.")] = None,
    generations: Annotated[int | None, _option("N", "For deblp: the number of generations.")] = None,
) -> None:
    """Search for the leader's best choice, and check it."""
    from blmodels.cli.networks import TrafficFiles
    from blmodels.cli.solve import Outputs, chosen_method, logged, run
    from blmodels.methods.options import Options

    chosen = chosen_method(
        method,
        sources,
        population=population,
        mutation=mutation,
        crossover=crossover,
        generations=generations,
        gap=gap,
        solver=solver,
        big_m=big_m,
    )
    has_bar = sys.stderr.isatty() and not verbose
    options = Options(chosen, engine, seed, max_solves, time_limit, workers, checkpoint, has_bar, ties=ties)
    outputs = Outputs(out, report, as_json, TrafficFiles(flows or [], costs or []))
    with logged(verbose):
        raise typer.Exit(run(sources, namespaces or [], options, start, runs, scheduler, outputs))


@app.command()
def explain(
    sources: Sources,
    method: Method = "auto",
    engine: EngineName = "auto",
    ties: Ties = "optimistic",
    as_json: AsJson = False,
    namespaces: Namespaces = None,
) -> None:
    """Say what kind of model it is, what a solve would run, and what it would not and why."""
    from blmodels.cli.solve import run_explain

    run_explain(sources, namespaces or [], method, engine, ties, as_json)


@app.command()
def check(
    sources: Sources,
    result: Annotated[Path | None, _option("FILE", "A result file with the point.")] = None,
    assignments: Annotated[
        list[str] | None,
        _option("NAME=VALUE", "A variable's value. A follower given none is solved.", "--set"),
    ] = None,
    tolerance: Annotated[float, _option("T", "The values' relative precision.")] = 1e-6,
    engine: EngineName = "auto",
    ties: Ties = "optimistic",
    time_limit: TimeLimit = None,
    as_json: AsJson = False,
    namespaces: Namespaces = None,
) -> None:
    """Check a point from this tool or from anywhere else."""
    from blmodels.cli.check import run

    raise typer.Exit(
        run(
            sources, namespaces or [], result, assignments or [], tolerance, engine, ties, time_limit, as_json
        )
    )


@app.command()
def assign(
    sources: Sources,
    gap: Annotated[float, _option("G", "The relative gap to reach.")] = 1e-10,
    engine: EngineName = "auto",
    system_optimum: Annotated[
        bool, typer.Option("--system-optimum", help="Minimise total time instead.")
    ] = False,
    flows: Flows = None,
    costs: Costs = None,
    as_json: AsJson = False,
    workers: Annotated[int, _option("N", "The cores that a large network is shared among.")] = 1,
) -> None:
    """Find a road network's user equilibrium, with no tolls and nothing added or built."""
    from blmodels.cli.networks import TrafficFiles, run_assign

    files = TrafficFiles(flows or [], costs or [])
    raise typer.Exit(run_assign(sources, gap, engine, system_optimum, files, as_json, workers))


@app.command()
def convert(
    sources: Sources,
    out: Annotated[Path, _option("FILE", "The .dat, .mps, .lp or .nl file to write.")],
    complementarity: Annotated[
        str | None, _option("C", "For .lp and .nl: sos1, big_m, mpec or product.")
    ] = None,
    big_m: BigM = None,
    namespaces: Namespaces = None,
) -> None:
    """Write a linear model as .mps and .aux, a single-level form as .lp or .nl, or a road network as .dat."""
    from blmodels.io.mps.files import has_mps, suffix_of

    if out.suffix.lower() in (".lp", ".nl"):
        from blmodels.cli.export import run_single_level

        chosen = complementarity or ("sos1" if big_m is None else "big_m")
        run_single_level(sources, namespaces or [], out, chosen, big_m)
    elif complementarity or big_m is not None:
        raise ModelError(
            "These options are for a single-level form. Give --out a name that ends in .lp or .nl."
        )
    elif suffix_of(out) == ".mps":
        from blmodels.cli.export import run_mps

        run_mps(sources, namespaces or [], out)
    elif namespaces or has_mps(sources) or any(one.lower().endswith(".py") for one in sources):
        raise ModelError(
            "A model is converted to its single-level form, or to an MPS and AUX pair. "
            "Give --out a name that ends in .lp or .nl, or for the pair in .mps."
        )
    else:
        from blmodels.cli.networks import run_convert

        run_convert(sources, out)


@app.command("list")
def list_instances() -> None:
    """List the bundled instances."""
    from blmodels.io.bundled import FOLDER, INSTANCES

    for name, instance in INSTANCES.items():
        print(f"{name:20}{instance.description}")
    print(f"Their files, and an abstract model with its data, are in {FOLDER}", file=sys.stderr)


@app.command()
def reproduce(
    names: Annotated[
        list[str] | None, typer.Argument(metavar="[NAME...]", help="Bundled names. The default is all ten.")
    ] = None,
    runs: Annotated[int, _option("N", "Run each method with seeds 1 to N.")] = 30,
    engine: EngineName = "auto",
    max_solves: Annotated[int | None, _option("N", "Cut each run short, for a quick look.")] = None,
    workers: Workers = 1,
    as_json: AsJson = False,
) -> None:
    """Rerun the tables of Koh (2007), beside the published figures."""
    from blmodels.cli.reproduce.command import run

    raise typer.Exit(run(names or [], runs, engine, max_solves, workers, as_json))


@standard_streams()
def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="backslashreplace")
    # Pyomo logs to standard output, which is for results.
    handlers = [one for one in logging.getLogger("pyomo").handlers if isinstance(one, logging.StreamHandler)]
    streams = [handler.stream for handler in handlers]
    for handler in handlers:
        handler.stream = sys.stderr
    shown, warnings.formatwarning = warnings.formatwarning, lambda message, *_: f"Warning: {message}\n"
    try:
        app(prog_name="blmodels")
    except Error as error:
        from blmodels.display.text import printable

        lines = (printable(line, 2000) for line in str(error).split("\n"))
        print("Error:", "\n".join(lines), file=sys.stderr)
        sys.exit(WRONG_INPUT)
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    finally:
        warnings.formatwarning = shown
        for handler, stream in zip(handlers, streams, strict=True):
            handler.stream = stream

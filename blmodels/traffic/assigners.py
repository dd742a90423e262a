"""Which equilibrium solver an engine's name stands for."""

import math
import sys
from functools import cache, partial

from blmodels.errors import ModelError
from blsolvers.assignment.graph import MOST_PAIRS_FOR_IPOPT, Assigner, RoadGraph

_LEAST_SECONDS_TO_COMPILE = 29.0
_NOT_COMPILED = (
    "The fast traffic solver is not compiled yet, and the time limit leaves no room for that, so Ipopt "
    "stands in. To compile it once and for all, solve with no limit, or run: blmodels assign toll-7-link"
)


class _Uncompiled(Exception):
    pass


def choose_assigner(engine: str, graph: RoadGraph, seconds: float = math.inf) -> tuple[str, Assigner]:
    """The engine's name, with "auto" resolved, and its solver. Only that solver's libraries are imported.

    `seconds` are those left for the whole solve, which the first use of the compiled solver must not outlast.
    """
    is_short = seconds < _LEAST_SECONDS_TO_COMPILE and len(graph.demand) <= MOST_PAIRS_FOR_IPOPT
    if engine == "auto" and is_short and not _is_compiled():
        print(_NOT_COMPILED, file=sys.stderr)
        engine = "ipopt"
    if engine in ("auto", "paths"):
        return "paths", _compiled_paths()
    if engine == "ipopt":
        from blsolvers.assignment import column_generation

        return engine, column_generation.assign
    if engine.startswith("pyomo:"):
        from blmodels.traffic.pyomo_master import solve_with_pyomo
        from blmodels.translate.pyomo_solver import find_solver
        from blsolvers.assignment import column_generation

        find_solver(engine)  # a missing one is reported before the search starts
        return engine, partial(column_generation.assign, master=partial(solve_with_pyomo, engine))
    if engine == "highs":
        fault = "HiGHS solves linear followers, and a traffic equilibrium is nonlinear"
    else:
        fault = f"There is no engine {engine!r}"
    raise ModelError(f"{fault}. For traffic, use engine 'auto', 'ipopt', 'paths' or 'pyomo:NAME'.")


def _is_compiled() -> bool:
    from blsolvers.assignment import paths

    def refuse(_: str) -> None:
        raise _Uncompiled

    try:
        paths.prepare(refuse)
    except _Uncompiled:
        return False
    return True


@cache
def _compiled_paths() -> Assigner:
    from blsolvers.assignment import paths

    paths.prepare(lambda message: print(message, file=sys.stderr))
    return paths.assign

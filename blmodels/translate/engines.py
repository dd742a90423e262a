"""The engines' names, and the engine that each stands for when the follower is algebraic."""

from collections.abc import Callable

from blmodels.errors import ModelError
from blmodels.model.levels import Level, Levels
from blmodels.translate.provable import unknown_functions
from blmodels.translate.pyomo_engine import PyomoEngine
from blmodels.translate.pyomo_solver import is_external
from blsolvers.lower_level.engines.highs import HighsEngine
from blsolvers.lower_level.engines.ipopt import IpoptEngine
from blsolvers.lower_level.engines.scip import ScipEngine
from blsolvers.problem import Engine, Program


def _ipopt(level: Level, program: Program) -> Engine:
    if (whole := level.first_integer) is not None:
        raise ModelError(
            f"Ipopt cannot keep {whole.name} whole. Use engine 'highs' or 'auto' for follower {level.name}."
        )
    return IpoptEngine(program)


def _highs(level: Level, program: Program) -> Engine:
    if not program.linear:
        first, curved = level.first_integer, level.nonlinear_part
        opening = f"HiGHS cannot solve follower {level.name}, which is not linear in its own variables"
        if first is None:
            raise ModelError(f"{opening}. Use engine 'ipopt'.")
        raise ModelError(
            f"{opening}: {first.name} is an integer variable of it, but {curved.name} is not linear. "
            "Use engine 'auto'."
        )
    return HighsEngine(program)


def _scip(level: Level, program: Program) -> Engine:
    if not program.integer.any():
        raise ModelError(
            f"Follower {level.name} has no integer variable, so SCIP is not its engine. Use 'auto'."
        )
    if reason := next(unknown_functions(level, is_follower=False), None):
        raise ModelError(f"Follower {level.name} has integer variables, and needs SCIP. {reason}")
    return ScipEngine(program)


ENGINES: dict[str, Callable[[Level, Program], Engine]] = {"ipopt": _ipopt, "highs": _highs, "scip": _scip}
OWN_ENGINES = {"paths": "UserEquilibrium"}  # of other kinds, with the block that each solves


def engine_for(name: str, levels: Levels[Level], level: Level, program: Program) -> Engine:
    if is_external(name):
        return PyomoEngine.of(name, levels, level)
    fitting = _highs if program.linear else _scip if program.integer.any() else _ipopt
    return ENGINES.get(name, fitting)(level, program)


def is_engine(name: object) -> bool:
    return isinstance(name, str) and (name in ("auto", *ENGINES, *OWN_ENGINES) or is_external(name))


def require_engine(name: str) -> None:
    if not is_engine(name):
        known = ", ".join(("auto", *ENGINES, *OWN_ENGINES))
        raise ModelError(f"Unknown engine {name!r}. Choose {known}, or pyomo:NAME.")

"""The adapter for any solver that Pyomo can drive. Its engine is named "pyomo:NAME"."""

import logging
import math
import os
import shutil
import sys
from collections.abc import Container
from pathlib import Path
from subprocess import TimeoutExpired

from pyomo.common.errors import ApplicationError, InfeasibleConstraintException, PyomoException
from pyomo.common.log import LoggingIntercept
from pyomo.core.base import BlockData
from pyomo.opt import SolverFactory, SolverStatus, TerminationCondition
from pyomo.opt.base import OptSolver

from blmodels.errors import ModelError
from blsolvers.backends.host import standard_streams
from blsolvers.backends.ipopt_options import EXECUTABLE
from blsolvers.problem import Budget, Termination

_TERMINATIONS = {
    TerminationCondition.optimal: Termination.SOLVED,
    TerminationCondition.locallyOptimal: Termination.SOLVED,
    TerminationCondition.globallyOptimal: Termination.SOLVED,
    TerminationCondition.infeasible: Termination.INFEASIBLE,
    TerminationCondition.unbounded: Termination.UNBOUNDED,
}


def is_external(engine: str) -> bool:
    return engine.startswith("pyomo:")


def find_solver(engine: str) -> OptSolver:
    """An executable that Pyomo does not know is driven as Ipopt is."""
    import pyomo.environ  # noqa: F401 (it registers the solvers, and is slow to load)

    name = engine.removeprefix("pyomo:")
    with LoggingIntercept(module="pyomo", level=logging.WARNING), standard_streams():
        if name != "ipopt" and name in SolverFactory:
            solver = SolverFactory(name)
            if solver.available(exception_flag=False):
                return solver
        elif executable := shutil.which(name, path=os.pathsep.join(_executable_folders())):
            return SolverFactory("ipopt", executable=executable, options=EXECUTABLE)
    if name == "ipopt":
        raise ModelError(
            "No ipopt executable was found on PATH or in idaes's folder. Install one with 'conda install "
            "-c conda-forge ipopt', or with 'pip install idaes-pse' and 'idaes get-extensions'. Or use "
            "engine 'ipopt', which is built in."
        )
    raise ModelError(
        f"Pyomo has no solver {name!r} available. Install it and put it on PATH, or use engine 'auto'."
    )


def is_ipopt(solver: OptSolver) -> bool:
    return getattr(solver, "name", None) == "ipopt"  # not every interface has a name


def run_solver(
    solver: OptSolver, model: BlockData, budget: Budget, wanted: Container[Termination]
) -> tuple[Termination, bool]:
    """Its status, and whether a point was loaded, which it is only with a `wanted` one."""
    seconds, is_loaded = budget.seconds_left(), False
    limit = {} if math.isinf(seconds) else {"timelimit": seconds}
    try:
        with LoggingIntercept(module="pyomo", level=logging.WARNING), standard_streams():
            results = solver.solve(model, load_solutions=False, **limit)
            status = _TERMINATIONS.get(results.solver.termination_condition, Termination.FAILED)
            if len(results.solution) and status in wanted:
                results.solver.status = SolverStatus.ok  # the caller judges the point
                model.solutions.load_from(results)
                is_loaded = True
    except (ApplicationError, RuntimeError, ArithmeticError, TypeError, ValueError, TimeoutExpired):
        status = Termination.FAILED
    except InfeasibleConstraintException:
        status = Termination.INFEASIBLE
    except PyomoException as error:
        raise ModelError(f"The solver cannot take this follower: {error}. Use engine 'auto'.") from None
    budget.seconds_left()
    return status, is_loaded


def _executable_folders() -> list[str]:
    if "IDAES_DATA" in os.environ:
        idaes = Path(os.environ["IDAES_DATA"])
    elif os.name == "nt":
        idaes = Path(os.environ.get("LOCALAPPDATA", ""), "idaes")
    else:
        idaes = Path(os.path.expanduser("~/.idaes"))
    beside_python = [Path(sys.executable).parent] if sys.executable else []
    # On Windows, conda's programs and pip's are not beside Python.
    folders = [idaes / "bin", *beside_python, Path(sys.prefix, "Library", "bin"), Path(sys.prefix, "Scripts")]
    return [os.environ.get("PATH", ""), *map(str, folders)]

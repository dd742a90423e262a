"""Bi-level programs in Pyomo: declare both levels, solve, and check the follower through duals."""

from typing import TYPE_CHECKING

from blmodels import plugin as _plugin  # noqa: F401 (registers the solver with Pyomo)
from blmodels import traffic
from blmodels.errors import DataError, Error, ModelError
from blmodels.lazy import on_first_use

if TYPE_CHECKING:
    from blmodels.certify.certificate import Certificate
    from blmodels.checking import check, dual, respond
    from blmodels.fronts.search import pareto
    from blmodels.model.dual_of import DualOf
    from blmodels.model.follower import Follower
    from blmodels.model.submodel import SubModel
    from blmodels.options import DEBLP
    from blmodels.report.landscape import plot_landscape
    from blmodels.report.network_map import plot_network
    from blmodels.report.page import write_report
    from blmodels.report.plots import plot_convergence, plot_decisions
    from blmodels.result import Result
    from blmodels.solving import solve
    from blmodels.sources import load

__all__ = [
    "DEBLP",
    "Certificate",
    "DataError",
    "DualOf",
    "Error",
    "Follower",
    "ModelError",
    "Result",
    "SubModel",
    "check",
    "dual",
    "load",
    "pareto",
    "plot_convergence",
    "plot_decisions",
    "plot_landscape",
    "plot_network",
    "respond",
    "solve",
    "traffic",
    "write_report",
]

_MODULES = {
    "Certificate": "certify.certificate",
    "DEBLP": "options",
    "DualOf": "model.dual_of",
    "Follower": "model.follower",
    "Result": "result",
    "SubModel": "model.submodel",
    "check": "checking",
    "dual": "checking",
    "load": "sources",
    "pareto": "fronts.search",
    "plot_convergence": "report.plots",
    "plot_decisions": "report.plots",
    "plot_landscape": "report.landscape",
    "plot_network": "report.network_map",
    "respond": "checking",
    "solve": "solving",
    "write_report": "report.page",
}

__getattr__ = on_first_use(__name__, _MODULES)


def __dir__() -> list[str]:
    return __all__

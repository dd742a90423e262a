from . import traffic as traffic
from .certify.certificate import Certificate as Certificate
from .errors import DataError as DataError, Error as Error, ModelError as ModelError
from .methods.check import check as check, dual as dual, respond as respond
from .methods.explain import explain as explain
from .methods.load import load as load
from .methods.options import DEBLP as DEBLP, Exact as Exact
from .methods.pareto.tracing import pareto as pareto
from .methods.reformulate import reformulate as reformulate
from .methods.solve import solve as solve
from .model.dual_of import DualOf as DualOf
from .model.follower import Follower as Follower
from .model.submodel import SubModel as SubModel
from .plan import Plan as Plan
from .report.landscape import plot_landscape as plot_landscape
from .report.page import write_report as write_report
from .report.plots import plot_convergence as plot_convergence, plot_decisions as plot_decisions
from .result import Result as Result
from .traffic.maps.network_map import plot_network as plot_network

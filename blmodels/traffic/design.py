"""The built-in model: the tolls, added capacity and new roads that serve travellers best for the cost."""

from collections import defaultdict
from itertools import product

import pyomo.core as pyo
from pyomo.core.base import VarData

from blmodels.traffic.equilibrium import UserEquilibrium
from blmodels.traffic.lookup import LabelSet
from blmodels.traffic.network import Network
from blmodels.traffic.parts import Label


def design_model(network: Network) -> pyo.ConcreteModel:
    """The built-in model, in which the leader sets tolls, adds capacity and builds roads as the data allow.

    `bl.load` makes the same model from files. Its components are:

    - `toll[link]`: a variable for each link in `TOLLED`.
    - `added[link]`: a variable for each link in `EXPANDABLE`.
    - `build[project]`: a binary variable for each project, or lone link, in `CANDIDATES`.
    - `charged[link]`: with `max_tolled`, a binary variable for each link in `TOLLED`.
    - `drivers`: the `UserEquilibrium`.
    - `investment`: the sum of `unit_cost * added ** cost_power` and of `build_cost * build`.
    - `budget`: the constraint `investment <= budget`, if the data give one.
    - `cost`: the objective, `drivers.total_time + theta * investment`. With classes it has `weighted_time`.
    - `welfare`: with elastic trips, the objective in its place. It is
      `drivers.welfare - theta * investment`, maximised.
    """
    model, expandable = pyo.ConcreteModel(name="traffic design"), network.expandable
    _add_tolls(model, network)
    ranges = {link: (scheme.add_min, scheme.add_max) for link, scheme in expandable.items()}
    model.added = pyo.Var(LabelSet(expandable), bounds=ranges)
    costs = [
        scheme.unit_cost * model.added[link] ** network.cost_power for link, scheme in expandable.items()
    ]
    built = {}
    if network.candidates:
        projects = defaultdict[Label, float](float)
        for cost, project in network.candidates.values():
            projects[project] += cost
        model.build = pyo.Var(LabelSet(projects), domain=pyo.Binary)
        built = {link: model.build[one.project] for link, one in network.candidates.items()}
        costs += [cost * model.build[project] for project, cost in projects.items()]
    model.drivers = drivers = UserEquilibrium(network, toll=model.toll, added=model.added, built=built)
    model.investment = pyo.Expression(expr=sum(costs))
    spent = network.theta * model.investment
    if network.graph.slope is not None:
        model.welfare = pyo.Objective(expr=drivers.welfare - spent, sense=pyo.maximize)
    else:
        model.cost = pyo.Objective(
            expr=(drivers.weighted_time if network.classes else drivers.total_time) + spent
        )
    if network.budget is not None and costs:
        model.budget = pyo.Constraint(expr=model.investment <= network.budget)
    return model


def _add_tolls(model: pyo.ConcreteModel, network: Network) -> None:
    """Under `max_tolled`, a link that is not `charged` has no toll, whatever its range."""
    tolled, most = network.tolled, network.max_tolled
    links: dict[object, Label] = {link: link for link in tolled}
    ranges: dict[object, tuple[float, float]] = {link: (low, high) for link, (low, high) in tolled.items()}
    if network.tolls_by_class:
        links, ranges = {}, {}
        for (name, one), (link, (low, high)) in product(network.classes.items(), tolled.items()):
            links[name, link], ranges[name, link] = link, (one.toll_factor * low, one.toll_factor * high)
    wider = {key: (min(low, 0.0), max(high, 0.0)) for key, (low, high) in ranges.items()}
    model.toll = pyo.Var(LabelSet(links), bounds=wider if most is not None else ranges)
    if most is not None and tolled:
        model.charged = charged = pyo.Var(LabelSet(tolled), domain=pyo.Binary, initialize=0)
        charged._implied = _is_charged
        model.max_tolled = pyo.Constraint(expr=sum(charged.values()) <= most)
        model.toll_max, model.toll_min = pyo.Constraint(list(links)), pyo.Constraint(list(links))
        for key, (low, high) in ranges.items():
            if high:
                model.toll_max[key] = model.toll[key] <= high * charged[links[key]]
            if low:
                model.toll_min[key] = model.toll[key] >= low * charged[links[key]]


def _is_charged(charged: VarData) -> int:
    """What `blmodels check` takes it for, if only tolls are given."""
    tolls = charged.parent_block().toll.items()
    return int(
        any(
            toll.value and charged.index() == (key[1] if isinstance(key, tuple) else key)
            for key, toll in tolls
        )
    )

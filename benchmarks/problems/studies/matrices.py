"""A trip matrix estimated from counts on every second link."""

import importlib.util
import sys
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo

import blmodels as bl
from benchmarks.data import data_file

_WEIGHT, _MOST = 0.01, 5  # of the prior; and times the prior


class Survey(NamedTuple):
    city: str
    prior: dict[tuple[int, int], float]
    counts: dict[int, float]


def _reference(city: str):
    """The reference data's own equilibrium solver, and the network as that reads it."""
    spec = importlib.util.spec_from_file_location(
        "references", data_file("studies", "transport", "references.py")
    )
    sys.modules[spec.name] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module, module.read_tntp(data_file("networks", city))


def survey(city: str) -> Survey:
    """The true trips are the network's. The prior is off by a fixed pattern."""
    module, net = _reference(city)
    flows, pattern = module.Equilibrium(net).solve().flow, np.sin(np.arange(len(net.trips)) ** 2)
    prior = dict(zip(net.pairs, (net.trips * (0.85 + 0.35 * pattern)).tolist(), strict=True))
    return Survey(city, prior, {link + 1: flows.item(link) for link in range(0, len(flows), 2)})


def build_estimation(data: Survey) -> pyo.ConcreteModel:
    model, folder = pyo.ConcreteModel(), data_file("networks", data.city)
    network = bl.traffic.read_network(*folder.glob("*_net.tntp"), *folder.glob("*_trips.tntp"))
    model.table = pyo.Var(
        list(data.prior), bounds=lambda _, *pair: (0, _MOST * data.prior[pair]), initialize=data.prior
    )
    model.drivers = bl.traffic.UserEquilibrium(network, demand=model.table)
    misfit = sum((model.drivers.flow[link] - count) ** 2 for link, count in data.counts.items())
    change = sum((model.table[pair] - trips) ** 2 for pair, trips in data.prior.items())
    model.error = pyo.Objective(expr=misfit + _WEIGHT * change)
    return model


def estimated(data: Survey) -> float:
    """By hand: Gauss-Newton steps, until a kink blocks them."""
    module, net = _reference(data.city)
    return module.estimate_matrix(net, np.array(list(data.prior.values())), data.counts, _WEIGHT)[1]

"""What each step of the default earns: the same solves with one step at a time switched off."""

import argparse
import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from unittest import mock

import pyomo.environ as pyo

import blmodels as bl
from benchmarks import city_tolls, mixed_integer
from benchmarks.data import data_folder
from benchmarks.problems import integer_families, literature
from benchmarks.problems.applications import ROWS
from benchmarks.problems.road_building import cases
from blsolvers.backends.scip import one_scip_process
from blsolvers.plan import Strategy

_GUARDS = ("translation", "refutation", "check")
_APPLICATIONS = (
    "market 30x6",
    "retail_lp 30",
    "retail_qp 3",
    "toll 20",
    "path_interdiction 150",
    "ridge 100",
    "svm 1000",
    "gibbs 50",
    "retail_qp 30",
)
_INSTANCES = ("p0201-0.9", "K5040W01", "CCLW_n45_m2")


def models() -> Iterator[Callable[[], pyo.ConcreteModel]]:
    yield from (partial(literature.build, one) for one in literature.problems()[::4] if one["x"])
    yield from (row.build for row in ROWS if str(row) in _APPLICATIONS)
    yield from (partial(mixed_integer.load, {"name": name}) for name in _INSTANCES)
    yield from (partial(integer_families.knapsack, size) for size in (100, 2000))
    yield from (partial(integer_families.facilities, 25), appliances)
    yield from (partial(bl.load, name) for name in ("toll-7-link", "design-16-link"))
    for name in ("Anaheim, 20 tolls", "Anaheim, all 914 links"):
        yield partial(bl.traffic.design_model, city_tolls.CASES[name][0]())
    yield from (case.model for case in cases(data_folder())[::15])


def appliances() -> pyo.ConcreteModel:
    """Twelve prices, for households that each run an appliance in two of those hours."""
    model, hours = pyo.ConcreteModel(), range(12)
    model.price = pyo.Var(hours, bounds=(1, 9))
    model.cap = pyo.Constraint(expr=sum(model.price.values()) <= 60)

    def household(home, k):
        home.on = pyo.Var(hours, within=pyo.Binary)
        home.need = pyo.Constraint(expr=sum(home.on.values()) == 2)
        home.cost = pyo.Objective(
            expr=sum((model.price[t] + (3 * k + 5 * t) % 7) * home.on[t] for t in hours)
        )

    model.home = bl.Follower(range(8), rule=household)
    margins = ((model.price[t] - t % 3) * home.on[t] for home in model.home.values() for t in hours)
    model.profit = pyo.Objective(expr=sum(margins), sense=pyo.maximize)
    return model


def solved(model: pyo.ConcreteModel, without: str, seconds: float) -> tuple[bl.Result, float]:
    """The result, and its objective as one that is minimised."""
    first = Strategy.first

    def first_of_the_others(strategy, *algorithms):
        return first(strategy, *(one for one in algorithms if one.name != without))

    with mock.patch.object(Strategy, "first", first_of_the_others):
        result = bl.solve(model, seed=1, time_limit=seconds)
    sense = next(model.component_data_objects(pyo.Objective, active=True, descend_into=False)).sense
    return result, sense * result.objective if result.ok else math.inf


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=8, help="for each solve")
    parser.add_argument("steps", nargs="*", help="only these")
    options, rows = parser.parse_args(), defaultdict(list)
    with one_scip_process():
        for build in models():
            planned = {step.name for step in bl.explain(build()).steps if step.runs} - set(_GUARDS)
            if not (chosen := planned & set(options.steps or planned)):
                continue
            whole, best = solved(build(), "", options.seconds)
            for step in chosen & whole.statistics.keys():
                part, value = solved(build(), step, options.seconds)
                excess = (value - best) / max(abs(best), 1) if value != best else 0.0
                gaps = [math.inf if one.gap is None else one.gap for one in (part, whole)]
                counts = (excess > 1e-4, excess < -1e-4, gaps[0] > 1.1 * gaps[1])
                rows[step].append((1, *counts, part.seconds, whole.seconds))
    print("| Step | Models | Worse without it | Better | Wider gap | Time without, against with |")
    print("|---|---:|---:|---:|---:|---:|")
    for step, each in sorted(rows.items()):
        *counts, without, with_it = map(sum, zip(*each, strict=True))
        print(f"| `{step}` |", " | ".join(map(str, counts)), f"| {without / with_it:.2f} |")

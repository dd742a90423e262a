"""What each step of the default earns: the same solves with one step at a time switched off."""

import argparse
import math
import statistics
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple
from unittest import mock

import pyomo.environ as pyo

import blmodels as bl
from benchmarks import city_tolls, mixed_integer, toll_choice
from benchmarks.data import data_folder
from benchmarks.problems import integer_families, literature
from benchmarks.problems.applications import ROWS
from benchmarks.problems.road_building import cases
from blsolvers.backends.scip import one_scip_process
from blsolvers.plan import Strategy

_SAME = 1e-5  # objectives, relative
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
_INSTANCES = ("p0201-0.9", "p0282-0.1", "K5040W01", "CCLW_n45_m2")


def models() -> Iterator[Callable[[], pyo.ConcreteModel]]:
    yield from (partial(literature.build, one) for one in literature.problems()[::4] if one["x"])
    yield from (row.build for row in ROWS if str(row) in _APPLICATIONS)
    yield from (partial(mixed_integer.load, {"name": name}) for name in _INSTANCES)
    yield from (partial(integer_families.knapsack, size) for size in (100, 2000))
    yield from (partial(integer_families.facilities, 25), appliances, group_lasso)
    yield from (partial(bl.load, name) for name in ("toll-7-link", "design-16-link"))
    networks = [*(build() for build, _ in city_tolls.CASES.values()), toll_choice.nine_nodes(3)]
    yield from (partial(bl.traffic.design_model, network) for network in networks)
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


def group_lasso() -> pyo.ConcreteModel:
    """Twenty signals, which a follower shrinks by a Euclidean norm. It has no derivatives everywhere."""
    model, places = pyo.ConcreteModel(), range(20)
    model.signal = pyo.Var(places, bounds=(-9, 9))
    model.filter = bl.Follower()
    model.filter.y = y = pyo.Var(places)
    misfit = sum((y[i] - model.signal[i]) ** 2 for i in places)
    model.filter.cost = pyo.Objective(expr=misfit + 5 * pyo.sqrt(sum(one**2 for one in y.values())))
    model.cost = pyo.Objective(expr=sum((y[i] - i % 5) ** 2 + model.signal[i] ** 2 / 9 for i in places))
    return model


class Run(NamedTuple):
    result: bl.Result
    objective: float  # as one that is minimised
    trace: list[tuple[float, float]]  # seconds, and the best objective by then

    def seconds_to(self, objective: float) -> float:
        near = objective + _SAME * max(abs(objective), 1)
        return next((seconds for seconds, found in self.trace if found <= near), self.result.seconds)


def solved(model: pyo.ConcreteModel, without: str, seconds: float) -> Run:
    sense = next(model.component_data_objects(pyo.Objective, active=True, descend_into=False)).sense
    first, seen = Strategy.first, []

    def first_of_the_others(strategy, *algorithms):
        return first(strategy, *(one for one in algorithms if one.name != without))

    with mock.patch.object(Strategy, "first", first_of_the_others):
        result = bl.solve(model, seed=1, time_limit=seconds, progress=seen.append)
    trace = [(now.seconds, sense * now.objective) for now in seen if now.objective is not None]
    return Run(result, sense * result.objective if result.ok else math.inf, trace)


def compared(part: Run, whole: Run) -> tuple[bool, bool, bool, float]:
    """Whether `part` is worse, better or has a wider gap, and how much later it gets to a common value."""
    excess, worse = part.objective - whole.objective, max(part.objective, whole.objective)
    margin = _SAME * max(abs(whole.objective), 1)
    own, other = (math.inf if run.result.gap is None else run.result.gap for run in (part, whole))
    return (
        excess > margin,
        excess < -margin,
        own > 1.1 * other,
        part.seconds_to(worse) / whole.seconds_to(worse),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("steps", nargs="*", help="only these")
    parser.add_argument("--seconds", type=float, default=8, help="for each solve")
    options, rows = parser.parse_args(), defaultdict(list)
    with one_scip_process():
        for build in models():
            planned = {step.name for step in bl.explain(build()).steps if step.runs} - set(_GUARDS)
            if chosen := planned & set(options.steps or planned):
                bl.solve(build(), max_solves=3)  # imports and compiling are no step's
                whole = solved(build(), "", options.seconds)
                for step in chosen & whole.result.statistics.keys():
                    rows[step].append(compared(solved(build(), step, options.seconds), whole))
    print("| Step | Models | Without it: worse | Better | Wider gap | Later by a factor of | At most |")
    print("|---|---:|---:|---:|---:|---:|---:|")
    for step, each in sorted(rows.items()):
        *counts, delays = zip(*each, strict=True)
        cells = [
            len(each),
            *map(sum, counts),
            f"{statistics.geometric_mean(delays):.1f}",
            f"{max(delays):.1f}",
        ]
        print(f"| `{step}` |", " | ".join(map(str, cells)), "|")

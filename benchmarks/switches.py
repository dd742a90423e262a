"""Attacks on power grids and knock-outs in E. coli, beside the methods that an expert would write."""

import argparse
import itertools
import math
import time
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo

import blmodels as bl
from benchmarks.applications import afresh, keep_to_one_core, span
from benchmarks.problems.studies import attacks, knockouts
from blmodels.methods.explain import levels_to_solve, translated
from blmodels.methods.options import Options
from blsolvers.lower_level.switched import Trials
from blsolvers.problem import Budget
from blsolvers.reformulations.switches.switched_lp import Mode


class Case(NamedTuple):
    name: str
    best: float
    build: Callable[[str], pyo.ConcreteModel]
    forms: tuple[str, ...]
    enumerated: Callable[[], float] | None
    dualised: Callable[[], float] | None = None


def _attack(buses: int, budget: int, best: float) -> Case:
    given = (attacks.pglib(buses), budget)
    enumerated = None if (buses, budget) == (118, 3) else partial(attacks.enumerated, *given)
    build, dualised = partial(attacks.build_attack, *given), partial(attacks.dualised, *given)
    return Case(f"attack {buses}/{budget}", best, build, attacks.FORMS, enumerated, dualised)


def _knockout(name: str, best: float) -> Case:
    cell = knockouts.e_coli(name)
    build, enumerated = partial(knockouts.build_knockout, cell), partial(knockouts.enumerated, cell)
    return Case(name, best, build, knockouts.FORMS, enumerated)


def cases() -> list[Case]:
    grids = [(24, 2, 194), (24, 3, 309), (24, 4, 516), (118, 2, 328.716330), (118, 3, 523.430216)]
    cells = [("core, no oxygen", 9.391470), ("core", 6.430017), ("genome", 6.451921)]
    return [*itertools.starmap(_attack, grids), *itertools.starmap(_knockout, cells)]


def _timed(method: Callable[[], float], best: float) -> float:
    started = time.monotonic()
    assert math.isclose(method(), best, rel_tol=1e-5)
    return time.monotonic() - started


def measured(case: Case, form: str, method: str, seed: int) -> tuple[bl.Result, float]:
    """With the seconds after which it first held the best value, if that passed the check."""
    bl.solve(bl.load("p1"), max_solves=1)  # imports are no part of a solve
    model, times = case.build(form), [math.inf]
    started = time.monotonic()

    def note(now) -> None:
        if now.objective is not None and math.isclose(now.objective, case.best, rel_tol=1e-5):
            times.append(time.monotonic() - started)

    result = bl.solve(model, method=method, seed=seed, progress=note)
    is_right = result.ok and math.isclose(result.objective, case.best, rel_tol=1e-5)
    return result, min(times) if is_right else math.inf


def trial_ratio(buses: int, count: int = 2000) -> float:
    """The time of a trial, over that of the bare loop's, on the first pairs of lines."""
    grid = attacks.pglib(buses)
    pairs = list(itertools.islice(itertools.combinations(range(len(grid.lines)), 2), count))
    translation = translated(levels_to_solve(attacks.build_attack(grid, 2, "product")), Options())
    trials, dispatch = Trials(translation.lower_level(), Budget()), attacks.Dispatch(grid)
    started = time.monotonic()
    bare = [dispatch.shed(pair) for pair in pairs]
    halfway, flips = time.monotonic(), np.eye(len(grid.lines), dtype=bool)
    each = (flips[first] | flips[second] for first, second in pairs)
    ours = [-trials.evaluate(one, trials.respond(one * Mode.FLIPPED)) for one in each]
    ended = time.monotonic()
    assert np.allclose(ours, bare, atol=1e-6)
    return (ended - halfway) / (halfway - started)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="only the cases whose names hold one of these")
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    parser.add_argument("--forms", type=int, nargs="+", default=[0, 1, 2], help="by their numbers")
    options = parser.parse_args()
    keep_to_one_core()
    print(
        "A trial over the bare loop's:", *(f"{trial_ratio(buses):.2f} ({buses} buses)" for buses in (24, 118))
    )
    print(
        "| Model | Form | Enumerated by hand, s | MILP by hand, s | `auto` finds it at, s | Ends at, s "
        "| Proved | `exact` proves in, s |"
    )
    print("|---|---|---:|---:|---:|---:|---|---:|")
    for case in (one for one in cases() if any(name in one.name for name in options.names or [""])):
        by_hand = [
            f"{afresh(_timed, one, case.best):.1f}" if one else "" for one in (case.enumerated, case.dualised)
        ]
        for form in (case.forms[number] for number in options.forms):
            runs = [afresh(measured, case, form, "auto", seed) for seed in options.seeds]
            proofs = [
                afresh(measured, case, form, "exact", seed) for seed in options.seeds if case.enumerated
            ]
            proves = [one.seconds if one.proved and when < math.inf else math.inf for one, when in proofs]
            cells = [
                *by_hand,
                span([when for _, when in runs], ".1f"),
                span([one.seconds for one, _ in runs], ".1f"),
                "yes" if all(one.proved for one, _ in runs) else "no",
                span(proves, ".1f") if proves else "",
            ]
            print(f"| {case.name} | {form} |", " | ".join(cells), "|", flush=True)

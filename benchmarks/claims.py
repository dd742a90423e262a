"""Every claim of a result against exact enumeration, on seeded models that strain the tolerances."""

import argparse
import math
import random
import time
import traceback
from collections import Counter
from fractions import Fraction
from typing import NamedTuple

import blmodels as bl
from benchmarks.problems.rational_lp import Number
from benchmarks.problems.rational_models import RationalModel, in_pyomo, optimum, worst_case
from benchmarks.problems.traits import drawn
from blmodels.certify import groups
from blmodels.translate import batching
from blsolvers.backends.scip import one_scip_process

FAULTS = ("false", "crash")
_BAND = 1e-5  # of the optimum, or of 1
_PRECISION = 2e-6  # of each value: the check's tolerance, with room to spare


class Judgement(NamedTuple):
    mark: str  # "proved", "found" or "missed"; or one of the FAULTS
    detail: str


def method_for(seed: int) -> str:
    return "exact" if seed % 3 else "auto"


def judged(
    exact: RationalModel, method: str, seed: int, time_limit: float, max_solves: int | None = None
) -> Judgement:
    best, (model, variables) = float(optimum(exact)), in_pyomo(exact)
    try:
        result = bl.solve(model, method=method, seed=seed, time_limit=time_limit, max_solves=max_solves)
    except Exception:
        return Judgement("crash", traceback.format_exc(-3))
    said = f"{result.status} {result.objective}, bound {result.bound}; the optimum is {best}"
    values = [one.value or 0.0 for one in variables]
    terms = sum(
        abs(one.cost) * max(abs(value), 1.0) for one, value in zip(exact.variables, values, strict=True)
    )
    blur = _PRECISION * (
        terms + sum(abs(result.leader.get(f"price_{i}", 0) * p) for i, p in exact.prices.items())
    )
    if contradiction := _contradiction(result, best, blur) or _wrong_worst_case(result, exact, values, blur):
        return Judgement("false", f"{contradiction}: {said}")
    if (
        result.status in ("optimal", "infeasible", "unbounded")
        or result.gap == 0
        or _denies_any_point(result)
    ):
        return Judgement("proved", said)
    is_found = result.objective <= best + 10 * _band(best) + blur if result.ok else best == math.inf
    return Judgement("found" if is_found else "missed", " ".join([said, *result.notes]))


def judged_response(exact: RationalModel, seed: int) -> Judgement:
    """`respond`, at a few digits of each leader's variable. The check must pass what it gives."""
    rng, (model, variables), x = random.Random(seed), in_pyomo(exact), dict[int, Number]()
    for j in exact.places(0):
        one = exact.variables[j]
        lower, upper = (
            end if end is not None and abs(end) < 10**8 else None for end in (one.lower, one.upper)
        )
        lower = lower if lower is not None else min(upper or 0, 0) - 5
        share = Fraction(rng.randint(0, 8), 8) * ((upper if upper is not None else lower + 10) - lower)
        x[j] = lower + (round(share) if one.is_integer else share)
        variables[j].value = float(x[j])
    model.rows.deactivate()  # the check would move the response to meet them
    has_response = worst_case(exact, x) > -math.inf
    try:
        status = bl.respond(model)
        checks = bl.check(model).followers.values() if status == "solved" else ()
    except Exception:
        return Judgement("crash", traceback.format_exc(-3))
    if reasons := [one.reasons[0] for one in checks if one.verdict == "failed"]:
        mark = "missed" if "cannot be judged" in reasons[0] else "false"  # no response could pass there
        return Judgement(mark, f"the check refuses the response to {x}: {reasons[0]}")
    if status == "failed":
        return Judgement("missed" if has_response else "found", f"respond failed at {x}")
    return Judgement("proved" if has_response == (status == "solved") else "false", f"{status} at {x}")


def _band(value: float) -> float:
    return _BAND * max(1.0, abs(value)) if math.isfinite(value) else 0.0


def _denies_any_point(result: bl.Result) -> bool:
    return result.status == "infeasible" or any("no point is feasible" in note for note in result.notes)


def _contradiction(result: bl.Result, best: float, blur: float) -> str | None:
    if _denies_any_point(result) and best < math.inf:
        return "a point is feasible"
    if result.status == "unbounded" and best > -math.inf:
        return "there is a limit"
    if result.bound is not None and result.bound > best + _band(best):
        return "the bound passes the optimum"
    if result.ok and result.objective < best - _band(best) - blur:
        return "no point is that good"
    if (result.status == "optimal" or result.gap == 0) and result.objective > best + _band(best):
        return "a better point exists"
    return None


def _wrong_worst_case(
    result: bl.Result, exact: RationalModel, values: list[float], blur: float
) -> str | None:
    """Only whole numbers are on a tie exactly."""
    leaders = exact.places(0)
    if result.worst_case is None or not all(exact.variables[j].is_integer for j in leaders):
        return None
    worst = float(worst_case(exact, {j: round(values[j]) for j in leaders}))
    is_right = result.worst_case == worst or abs(result.worst_case - worst) <= _band(worst) + blur
    return None if is_right else f"the worst case is {worst}, not {result.worst_case}"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs=2, default=[0, 5000], metavar=("FIRST", "END"))
    parser.add_argument("--only", type=int, nargs="+", default=[], metavar="SEED")
    parser.add_argument("--method", help="exact, auto or respond; by default, auto for every third model")
    parser.add_argument("--time-limit", type=float, default=1.5)
    parser.add_argument("--max-solves", type=int, help="with 5, no search hides the errors of a tree")
    parser.add_argument("--batched", action="store_true", help="solve and check even one follower as a batch")
    options, marks = parser.parse_args(), dict[str, Counter[str]]()
    if options.batched:
        batching.FEWEST_FOLLOWERS = groups.FEWEST_FOLLOWERS = 1
    with one_scip_process():
        for seed in options.only or range(*options.seeds):
            (exact, names), started = drawn(seed), time.monotonic()
            method = options.method or method_for(seed)
            if method == "respond":
                mark, detail = judged_response(exact, seed)
            else:
                mark, detail = judged(exact, method, seed, options.time_limit, options.max_solves)
            for name in (*names, "all"):
                marks.setdefault(name, Counter())[mark] += 1
            if mark != "proved" or options.only:
                seconds = time.monotonic() - started
                print(f"{mark} {seed} ({method}, {', '.join(names)}; {seconds:.1f} s): {detail}", flush=True)
    columns = ("proved", "found", "missed", *FAULTS)
    print("| Models | Number | Proved | Found | Missed | False claims | Crashes |\n|---|" + "---:|" * 6)
    for name, counts in marks.items():
        print(f"| {name} | {counts.total()} |", " | ".join(str(counts[one]) for one in columns), "|")
    return any(marks["all"][fault] for fault in FAULTS)

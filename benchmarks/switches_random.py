"""Every claim on seeded models with switches, against enumeration in exact arithmetic."""

import argparse
import math
import traceback
from collections import Counter
from contextlib import ExitStack
from unittest import mock

import blmodels as bl
from benchmarks.claims import FAULTS, Judgement
from benchmarks.problems.switched import drawn, in_pyomo, optimum
from blsolvers.backends.scip import one_scip_process
from blsolvers.exact.switches.enumeration import ImplicitEnumeration
from blsolvers.heuristics.swaps import Swaps

_BAND = 1e-5  # of the optimum, or of 1
# The arguments of `judged`.
SETS = {
    "ordinary": {},
    "units from 1e-5 to 1e5": {"decades": 5},
    "strained by loose bounds and penalties": {"is_strained": True},
    "pessimistic": {"ties": "pessimistic"},
    "integer followers": {"is_integer": True},
    "dualised MILP alone, in units from 1e-3 to 1e3": {"decades": 3, "is_dualised": True},
}


def judged(seed: int, decades: int = 0, ties: str = "optimistic", **traits: bool) -> Judgement:
    exact = drawn(seed, **traits)
    idle = (Swaps, ImplicitEnumeration) if traits.get("is_dualised") else ()
    best, (model, factor) = optimum(exact, ties == "pessimistic"), in_pyomo(exact, seed, decades)
    try:
        with ExitStack() as stack:
            for step in idle:
                stack.enter_context(mock.patch.object(step, "most_calls", 0))
            method = "exact" if seed % 3 and not idle else "auto"
            result = bl.solve(model, method=method, seed=seed, ties=ties, time_limit=3)
    except Exception:
        return Judgement("crash", traceback.format_exc(-3))
    found = result.objective / factor if result.ok else math.inf
    bound = (
        math.inf
        if result.status == "infeasible"
        else -math.inf
        if result.bound is None
        else result.bound / factor
    )
    bound = math.inf if any("no point is feasible" in note for note in result.notes) else bound
    band = _BAND * max(1.0, abs(best)) if math.isfinite(best) else 0.0
    said = " ".join([f"{exact.leader}: {result.status} {found}, bound {bound}; best {best}.", *result.notes])
    if result.status == "unbounded":
        return Judgement("proved" if best == -math.inf else "false", said)
    if bound > best + band or found < best - band or (result.proved and found > best + band):
        return Judgement("false", said)
    return Judgement(
        "proved" if result.proved or bound == math.inf else "found" if found <= best + band else "missed",
        said,
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="*", help="only those whose names hold one of these")
    parser.add_argument("--seeds", type=int, nargs=2, default=[0, 1000], metavar=("FIRST", "END"))
    options, marks = parser.parse_args(), dict[str, Counter[str]]()
    with one_scip_process():
        for name in (name for name in SETS if any(one in name for one in options.sets or [""])):
            for seed in range(*options.seeds):
                mark, detail = judged(seed, **SETS[name])
                marks.setdefault(name, Counter())[mark] += 1
                if mark != "proved":
                    print(f"{mark} {seed} ({name}): {detail}", flush=True)
    print("| Models | Number | Proved | Found | Missed | False claims | Crashes |\n|---|" + "---:|" * 6)
    for name, counts in marks.items():
        cells = (str(counts[one]) for one in ("proved", "found", "missed", *FAULTS))
        print(f"| {name} | {counts.total()} |", " | ".join(cells), "|")
    return any(counts[fault] for counts in marks.values() for fault in FAULTS)

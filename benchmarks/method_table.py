"""The manual's tables of classes and of steps, from the plans of one model of each class."""

from itertools import chain

import blmodels as bl
from benchmarks.problems.classes import EXAMPLES, WIDE_EXAMPLES
from blsolvers.heuristics.starts import OwnValues, Retrial
from blsolvers.plan import CLASSES

_EVERYWHERE = ("translation", "do_nothing", "middle_of_box", "refutation", "check")
_OF_ANY_CLASS = {one.name: one.__doc__ for one in (OwnValues, Retrial)}
_PROOFS = ("and_bound", "and_cut", "_enumeration", "milp", "_generation")


def _running(plan: bl.Plan) -> list[str]:
    return [step.name for step in plan.steps if step.runs and step.name not in _EVERYWHERE]


def _row(name: str, default: bl.Plan, exact: bl.Plan) -> str:
    has_bound = any(step.runs and step.name == "refutation" for step in default.steps)
    trees = [step for step in _running(exact) if step.endswith(_PROOFS)]
    cells = [
        name,
        ", ".join(f"`{step}`" for step in _running(default)),
        "A checked point" + ", and a bound if one is cheap" * has_bound,
        ", ".join(f"`{step}`" for step in trees) or "Refuses it",
    ]
    return f"| {' | '.join(cells)} |"


def tables() -> list[str]:
    assert EXAMPLES.keys() == CLASSES.keys(), "each class needs an example"
    plans = {
        name: [bl.explain(build(), method=one) for one in ("auto", "exact")]
        for name, build in EXAMPLES.items()
    }
    classes = [
        "| Class | Steps of the default | The default guarantees | `exact` proves it by |",
        "|---|---|---|---|",
    ]
    classes += [_row(name, *both) for name, both in plans.items()]
    wide = [bl.explain(build()) for build in WIDE_EXAMPLES]
    each = _OF_ANY_CLASS | {
        step.name: step.reason for one in chain(wide, *plans.values()) for step in one.steps if step.runs
    }
    steps = [
        "| Step | What it does |",
        "|---|---|",
        *(f"| `{name}` | {each[name]} |" for name in sorted(each)),
    ]
    return ["\n".join(classes), "\n".join(steps)]


def main() -> None:
    print(*tables(), sep="\n\n")

"""blmodels check."""

import math
import re
import sys
from collections.abc import Sequence
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

from pyomo.common.collections import ComponentMap, ComponentSet

from blmodels.certify.certificate import Certificate, residual_records, verdict_content
from blmodels.display.text import printable, quoted, suggestion
from blmodels.errors import ModelError
from blmodels.io.labels import with_names_by_number
from blmodels.io.result_file import FORMAT, as_json, read_point
from blmodels.io.values import any_number, not_a_number
from blmodels.methods.check import check, respond
from blmodels.methods.load import load
from blmodels.methods.schedule import Schedule
from blmodels.model.levels import set_values
from blmodels.model.rows import bounds_of
from blmodels.translate.kind import Bilevel, FollowerKind
from blmodels.translate.levels import split
from blsolvers.problem import Termination

_FINDINGS = {
    Termination.FAILED: "could not be solved",
    Termination.TIME_LIMIT: "was not solved within the time limit. Allow more time",
}


def run(
    sources: Sequence[str],
    namespaces: Sequence[str],
    result: Path | None,
    assignments: Sequence[str],
    tolerance: float,
    engine: str,
    ties: str,
    time_limit: float | None,
    print_json: bool,
) -> int:
    schedule = Schedule(time_limit)
    values, duals = ({}, {}) if result is None else read_point(result)
    with redirect_stdout(sys.stderr):
        model = load(*sources, namespaces=namespaces)
        levels = split(model)
        if not (values or assignments) and levels.leader.variables:
            raise ModelError(
                "There is no point to check. Give --result FILE, or --set NAME=VALUE for each variable."
            )
        given = _by_variable(levels, values, f"{printable(result)} is a result of another model: ")
        given.update(_by_variable(levels, _parsed(assignments), "--set: "))
        status = _load_point(levels, given, engine, ties, _left(schedule))
        if status is Termination.SOLVED:
            for level in levels.followers:
                level.block._duals.update((c, duals[c.name]) for c in level.constraints if c.name in duals)
            certificate = check(
                model, tolerance=tolerance, engine=engine, ties=ties, time_limit=_left(schedule)
            )
        else:
            finding = _FINDINGS.get(status, f"is {status}")
            certificate = Certificate(
                math.nan, (), (f"For these values of the leader's, a follower {finding}.",), {}
            )
    print(as_json(_content(certificate)) if print_json else f"{certificate}\n", end="")
    return 0 if certificate.ok else 1


def _left(schedule: Schedule) -> float | None:
    return None if schedule.limit is None else max(schedule.limit - schedule.elapsed, 1e-3)


def _content(certificate: Certificate) -> dict[str, Any]:
    followers = {
        name: {"objective": check.objective, "verdict": str(check.verdict), "gap": check.gap}
        | ({} if check.relative_gap is None else {"relative_gap": check.relative_gap})
        for name, check in certificate.followers.items()
    }
    verdict = verdict_content(certificate)
    # The verdict also stands where a result has it, so that one script can read both.
    return {
        "format": FORMAT,
        **verdict,
        "objective": certificate.objective,
        "worst_case": certificate.worst_case,
        "followers": followers,
        "duals": certificate.duals,
        "better_answer": certificate.better_answer,
        "residuals": residual_records(certificate.residuals),
        "certificate": verdict,
    }


def _parsed(assignments: Sequence[str]) -> dict[str, float]:
    values: dict[str, float] = {}
    for assignment in assignments:
        name, _, text = (part.strip() for part in assignment.rpartition("="))
        if not name:
            raise ModelError(f"--set {quoted(assignment)} lacks a name or a value. Write --set NAME=VALUE.")
        number = any_number(text)
        if number is None or not abs(number) < 1e308:
            problem = not_a_number(text) if number is None else "give a finite number."
            raise ModelError(f"--set {printable(name)}: {problem}")
        if values.setdefault(name, number) != number:
            raise ModelError(f"--set gives {printable(name)} two values. Keep one.")
    return values


def _by_variable(levels: Bilevel, values: dict[str, float], context: str) -> ComponentMap:
    def plain(name: str) -> str:
        return re.sub(r"[\s'\"]", "", name)

    named = with_names_by_number(levels.variables_by_name())
    loosely = {plain(name): variable for name, variable in named.items()}
    found = ComponentMap()
    for name, number in values.items():
        variable = named.get(name, loosely.get(plain(name)))
        if variable is None:
            within = [known for known in named if known.endswith(f".{name}") or known.startswith(f"{name}[")]
            raise ModelError(
                f"{context}the model has no variable {quoted(name)}. "
                f"{suggestion(within[0] if within else name, named)}"
            )
        if variable.fixed and variable.value != number:
            raise ModelError(
                f"{context}{name} is fixed at {variable.value} in the model, not {number}. Leave it out."
            )
        found[variable] = number
    return found


def _load_point(
    levels: Bilevel, given: ComponentMap, engine: str, ties: str, time_limit: float | None
) -> Termination:
    """Followers that were given no values answer the leader."""
    controls = ComponentSet(one for level in levels.followers for one in level.zero_if_unset)
    defaulted = []
    for variable in levels.leader.variables:
        if variable in given:
            variable.set_value(given[variable], skip_validation=True)
        elif variable.value is None and variable in controls:
            variable.set_value(min(max(0.0, bounds_of(variable).lower), bounds_of(variable).upper))
            defaulted.append(variable)
        elif variable.value is None:
            raise ModelError(f"{variable.name} has no value. Add --set '{variable.name}=VALUE'.")
        else:
            defaulted.append(variable)
    for variable in defaulted:
        if implied := getattr(variable.parent_component(), "_implied", None):
            variable.set_value(implied(variable))
    if defaulted:
        listed = ", ".join(f"{variable.name} = {variable.value:g}" for variable in defaulted)
        print(f"Not set, so taken as: {printable(listed, 300)}", file=sys.stderr)
    silent = [level for level in levels.followers if not _is_given(level, given)]
    status = Termination.SOLVED
    if silent or any(price not in given for price in levels.prices):
        status = respond(levels.leader.block, engine=engine, ties=ties, time_limit=time_limit)
    set_values(given.keys(), given.values())
    for level in levels.followers:
        if level not in silent:
            level.block._duals.clear()
    return status


def _is_given(level: FollowerKind, given: ComponentMap) -> bool:
    variables = [variable for variable in level.decided if not variable.fixed]
    missing = [variable for variable in variables if variable not in given]
    if 0 < len(missing) < len(variables):
        raise ModelError(
            f"{missing[0].name} has no value, though other variables of {level.name} do. "
            "Set them all, or none to have the follower solved."
        )
    return not missing

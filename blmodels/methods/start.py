"""A point that the user gives the search to start from."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from numbers import Real
from typing import NamedTuple

import numpy as np

from blmodels.display.text import counted, printable, quoted, suggestion
from blmodels.errors import ModelError
from blmodels.io.labels import with_names_by_number
from blmodels.methods.options import StartOption
from blmodels.result import Result, all_values
from blmodels.translate.kind import Bilevel
from blmodels.translate.translation import Translation
from blsolvers.problem import Effort, Evaluate, Floats, Response, Termination


class Start(NamedTuple):
    task: Evaluate
    notes: tuple[str, ...]


@contextmanager
def own_values_kept(levels: Bilevel) -> Iterator[Floats | None]:
    """The leader's values as the user gave them, with NaN for none; or None if all lack one.

    What an earlier solve left is not the user's, and would make one seed give two answers.
    """
    variables, block = levels.leader.variables, levels.followers[0].block
    own, (before, left) = [one.value for one in variables], block._leader_values
    own = before if own == left else own
    values = np.array([math.nan if one is None else one for one in own], dtype=float)
    try:
        yield np.where(np.isfinite(values), values, math.nan) if np.isfinite(values).any() else None
    finally:
        block._leader_values = (own, [one.value for one in variables])


def start_values(levels: Bilevel, start: StartOption) -> dict[int, float] | None:
    """By the variables' ids. It is asked first, so that a mistake costs no work."""
    if start is None:
        return None
    if isinstance(start, str) and start == "current":
        variables = (one for level in levels.all for one in level.variables)
        values = {
            id(one): one.value for one in variables if one.value is not None and math.isfinite(one.value)
        }
    elif isinstance(start, Result | Mapping):
        values = _by_id(
            levels, all_values(start) if isinstance(start, Result) else start, isinstance(start, Result)
        )
    else:
        raise ModelError(
            "start must be a Result, a mapping from the names of the leader's variables to values, or "
            f"'current', not {printable(repr(start))}."
        )
    leaders = levels.leader.variables
    if leaders and not any(id(one) in values for one in leaders):
        raise ModelError(
            f"The start has no value for {leaders[0].name}, or for any other variable of the leader. "
            "Give some, or leave the start out."
        )
    return values


def _by_id(levels: Bilevel, given: Mapping[str, float], may_have_others: bool) -> dict[int, float]:
    variables, values = with_names_by_number(levels.variables_by_name()), dict[int, float]()
    for name, number in given.items():
        if name not in variables:
            if may_have_others:  # the model may have changed since
                continue
            if isinstance(number, Mapping):
                raise ModelError(
                    f"The start has a mapping under {quoted(name)}. Give each variable by its full name, as "
                    "in {'x[1]': 2.5}, or give the Result itself."
                )
            advice = suggestion(str(name), map(levels.name, levels.leader.declared))
            raise ModelError(f"The start names {quoted(name)}, which is no variable of this model. {advice}")
        if not isinstance(number, Real) or not math.isfinite(number):
            raise ModelError(f"The start of {name} is {printable(repr(number))}. Give it a finite number.")
        values[id(variables[name])] = float(number)
    return values


def start_of(translation: Translation, values: Mapping[int, float]) -> Start:
    """The followers' values, if all are given, compete with the answers that their engines find."""
    problem, levels, notes = translation.problem, translation.levels, []
    given = np.array([values.get(id(one), np.nan) for one in levels.leader.variables], dtype=float)
    x = np.nan_to_num(given)
    x = np.clip(np.where(problem.integer, np.round(x), x), problem.lower, problem.upper) + 0.0
    is_moved = ~np.isnan(given) & ~np.isclose(x, given, rtol=1e-6, atol=1e-9)
    for flags, fault in ((np.isnan(given), "had no value"), (is_moved, "had a value that is not allowed")):
        if flags.any():
            j, more = int(flags.argmax()), int(flags.sum()) - 1
            others = f" So did {counted(more, 'other variable')}." * bool(more)
            notes.append(
                f"In the start, {levels.leader.variables[j].name} {fault}, and got {x[j]:g}.{others}"
            )
    responses = []
    for level, follower in zip(levels.followers, problem.followers, strict=True):
        y = np.array([values.get(id(one), np.nan) for one in level.decided], dtype=float)
        if follower.program is not None and not np.isnan(y).any():
            responses.append(Response(Termination.SOLVED, np.r_[y, follower.program.initial[y.size :]]))
    starts = (tuple(responses),) * (len(responses) == len(problem.followers))
    return Start(Evaluate(x, starts, Effort.FINAL, defend=True), tuple(notes))

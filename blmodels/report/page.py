"""A result as one self-contained HTML page."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from importlib.metadata import version
from typing import Any

import matplotlib.style
from pyomo.core.base import BlockData, VarData

from blmodels.certify.certificate import Certificate, Residual, Verdict, brief_reasons, worst_residuals
from blmodels.display.drawing import Plot
from blmodels.display.html import render
from blmodels.display.tables import MOST_ROWS, Table, largest, value_table
from blmodels.display.text import printable
from blmodels.errors import ModelError
from blmodels.io.output import require_place, write_text
from blmodels.io.text import FilePath
from blmodels.model.splitting import ONLY_ONE
from blmodels.report import landscape
from blmodels.report.plots import plot_convergence, plot_decisions
from blmodels.report.survey import has_landscape
from blmodels.result import MEANINGS, Result, all_values, require_result
from blmodels.translate.engines import is_engine
from blmodels.translate.kind import Bilevel
from blmodels.translate.levels import split
from blsolvers.problem.budget import StoppedBy

_SECTION_SECONDS = 60.0
_HURRIED_SECONDS = 1.0  # per plot that solves, after Ctrl-C
_MOST_FOLLOWERS = 8  # that get tables of their own
_OPEN_ROWS = 10


def write_report(path: FilePath, result: Result, model: BlockData, *, title: str | None = None) -> None:
    """Write one self-contained HTML page on a result. It has no scripts and loads nothing from the network.

    Args:
        path: The file to write.
        result: Its point is the one shown, whatever values the model holds.
        model: The model that was solved. Its values are left as they are.
        title: The page's heading. The default is the model's name, if it has one.
    """
    require_place(path)
    content = _content(result, model)
    if title is None:
        title = "Bi-level program" if model.name == "unknown" else model.name.strip("'")
    write_text(path, render("page.html", result=result, title=title, **content, **MEANINGS))


def _content(result: Result, model: BlockData) -> dict[str, Any]:
    require_result(result)
    levels = split(model, ONLY_ONE)
    is_hurried = result.stopped_by == StoppedBy.INTERRUPT
    engine = result.engine if is_engine(result.engine) and "+" not in result.engine else "auto"
    # The page looks the same whatever style the user's own plots have.
    with _holding(result, levels), matplotlib.style.context("default"):
        seconds = _HURRIED_SECONDS if is_hurried else _SECTION_SECONDS
        sections = [level.section(levels, result, engine, seconds) for level in levels.followers]
        seconds = _HURRIED_SECONDS if is_hurried else landscape.SECONDS
        plots = {
            "landscape": has_landscape(levels)
            and landscape.plot_landscape(model, engine=engine, time_limit=seconds),
            "decisions": len(result.decisions) > 2 and plot_decisions(result),
            "convergence": bool(result.history and levels.leader.variables) and plot_convergence(result),
        }
        images = {name: _wide_and_narrow(plot) for name, plot in plots.items() if isinstance(plot, Plot)}
    return {
        "version": version("blmodels"),
        "sense": "minimised" if levels.leader.sign > 0 else "maximised",
        "images": images,
        "sections": list(filter(None, sections)),
        "decisions": _decisions(result, levels),
        "reasons": [] if result.certificate is None else brief_reasons(result.certificate),
        "checks": [] if result.certificate is None else _checks(result.certificate),
        "followers": _followers(result),
        "steps": _steps(result),
    }


def _wide_and_narrow(plot: Plot) -> tuple[str, str]:
    wide = plot.to_address()
    plot.make_narrow()
    return wide, plot.to_address()


@contextmanager
def _holding(result: Result, levels: Bilevel) -> Iterator[None]:
    """Within this block, the model's variables have the result's values."""
    values, variables = all_values(result), levels.variables_by_name()
    if (stranger := next((name for name in values if name not in variables), None)) is not None:
        raise ModelError(
            f"The result has a value for {printable(stranger)}, and the model has no such variable. "
            "Pass the model that was solved."
        )
    saved = [(variable, variable.value, variable.stale) for variable in variables.values()]
    try:
        for name, variable in variables.items():
            if name in values or not variable.fixed:
                variable.set_value(values.get(name), skip_validation=True)
        yield
    finally:
        for variable, value, stale in saved:
            variable.set_value(value, skip_validation=True)
            variable.stale = stale


def _decisions(result: Result, levels: Bilevel) -> Table:
    variables = {variable.name: variable for variable in levels.leader.declared}
    remarks = {name: _remark(variables[name], value) for name, value in result.leader.items()}
    remarks |= {name: f"a follower's dual, {remarks[name]}".rstrip(", ") for name in result.price_names}
    rows = [
        (name, result.leader[name], *variables[name].bounds, remarks[name])
        for name in sorted(largest(result.leader, _OPEN_ROWS), key=result.price_names.__contains__)
    ]
    caption = "Values" + ", largest first" * (len(rows) > _OPEN_ROWS)
    return Table(caption, ("Name", "Value", "Lower bound", "Upper bound", ""), rows, _OPEN_ROWS)


def _remark(variable: VarData, value: float) -> str:
    if variable.fixed:
        return "fixed"
    if variable.is_binary():  # is always at a bound
        return ""
    for side, bound in zip(("lower", "upper"), variable.bounds, strict=True):
        if bound is not None and abs(value - bound) <= 1e-7 * max(1.0, abs(bound)):
            return f"at its {side} bound"
    return ""


def _steps(result: Result) -> list[Table]:
    steps, columns = (
        result.plan.steps if result.plan else (),
        ("calls", "seconds", "improvements", "follower_solves", "nodes"),
    )
    ran = [
        (name, *(result.statistics.get(name, {}).get(column, 0) for column in columns), reason)
        for name, runs, reason in steps
        if runs
    ]
    headings = ("Step", "Calls", "Seconds", "Improvements", "Solves", "Nodes", "What it does")
    return [
        Table("Steps and their statistics", headings, ran, len(ran), decimals={"Seconds": 2}),
        Table(
            "Steps that the model keeps out",
            ("Step", "Why"),
            [(one.name, one.reason) for one in steps if not one.runs],
            0,
        ),
    ]


def _checks(certificate: Certificate) -> list[Table]:
    doubt = [Verdict.FAILED, Verdict.LOCAL, Verdict.GLOBAL]  # so that a failure is not folded away
    verdicts = [  # a gap that is only rounding error needs few digits
        (name, one.verdict, one.objective, float(f"{one.gap:.3g}") if one.gap < 1e-4 else one.gap)
        for name, one in sorted(certificate.followers.items(), key=lambda item: doubt.index(item[1].verdict))
    ]
    residuals, worst = certificate.residuals, worst_residuals(certificate.residuals)
    tables = [
        Table("Followers", ("Name", "Verdict", "Objective", "Could still gain"), verdicts),
        _residuals("Residuals: the worst of each kind", worst, len(worst)),
    ]
    if len(residuals) > len(worst):
        ranked = sorted(residuals, key=lambda residual: (residual.ok, -residual.value))
        tables.append(_residuals("All residuals, worst first", ranked, 0))
    better = value_table(
        "A better answer for the followers", "Value", certificate.better_answer, _OPEN_ROWS, 100
    )
    return [*tables, better]


def _residuals(caption: str, residuals: list[Residual], open_rows: int) -> Table:
    rows = [(one.kind, one.name, one.value, one.allowed, "ok" if one.ok else "FAILS") for one in residuals]
    return Table(caption, ("Condition", "Where", "Residual", "Allowed", ""), rows, open_rows, digits=3)


def _followers(result: Result) -> dict[str, list[Table]]:
    shown = list(result.followers.items())[:_MOST_FOLLOWERS]
    table = partial(value_table, open_rows=_OPEN_ROWS, most_rows=MOST_ROWS // max(len(shown), 1))
    return {
        name: [table("Variables", "Value", one.variables), table("Duals", "Dual", one.duals)]
        for name, one in shown
    }

"""The plots and tables that fill the report."""

import base64
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version
from typing import Any

import matplotlib.style

from blmodels.certify.certificate import Certificate, Residual
from blmodels.errors import ModelError
from blmodels.io.faults import printable
from blmodels.model.levels import Levels, split
from blmodels.report import landscape, network_map
from blmodels.report.display import MOST_ROWS, Table, largest, value_table
from blmodels.report.drawing import Plot
from blmodels.report.link_loads import link_loads, link_tables
from blmodels.report.node_layout import has_coordinates
from blmodels.report.plots import plot_convergence, plot_decisions, require_result
from blmodels.report.summary import worst_residuals
from blmodels.report.survey import has_landscape
from blmodels.result import Result
from blsolvers.run import StoppedBy

_HURRIED_SECONDS = 1.0  # per plot that solves, after Ctrl-C
_MOST_MAPS = 3
_MOST_FOLLOWERS = 8  # that get tables of their own
_OPEN_ROWS = 10


def page_content(result: Result, model: Any) -> dict[str, Any]:
    require_result(result)
    levels = split(model)
    is_hurried = result.stopped_by == StoppedBy.INTERRUPT
    is_one_engine = result.engine in ("ipopt", "highs", "paths") or result.engine.startswith("pyomo:")
    engine = result.engine if is_one_engine and "+" not in result.engine else "auto"
    blocks = [level.block for level in levels.followers if level.is_equilibrium]
    # The page looks the same whatever style the user's own plots have.
    with _holding(result, levels), matplotlib.style.context("default"):
        seconds = _HURRIED_SECONDS if is_hurried else network_map.SECONDS
        networks = [_network(block, engine, seconds) for block in blocks[:_MOST_MAPS]]
        seconds = _HURRIED_SECONDS if is_hurried else landscape.SECONDS
        plots = {
            "landscape": has_landscape(levels)
            and landscape.plot_landscape(model, engine=engine, time_limit=seconds),
            "decisions": len(result.leader) > 2 and plot_decisions(result),
            "convergence": bool(result.history and levels.leader.variables) and plot_convergence(result),
        }
        images = {name: _address(plot) for name, plot in plots.items() if isinstance(plot, Plot)}
    return {
        "version": version("blmodels"),
        "sense": "minimised" if levels.leader.sign > 0 else "maximised",
        "images": images,
        "networks": networks,
        "networks_left_out": len(blocks[_MOST_MAPS:]),
        "decisions": _decisions(result, levels),
        "checks": [] if result.certificate is None else _checks(result.certificate),
        "followers": _followers(result),
    }


@contextmanager
def _holding(result: Result, levels: Levels) -> Iterator[None]:
    """Within this block, the model's variables have the result's values."""
    values = result.leader | {n: v for one in result.followers.values() for n, v in one.variables.items()}
    variables = levels.variables_by_name()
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


def _address(plot: Plot) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(plot.to_svg().encode()).decode()


def _network(block: Any, engine: str, seconds: float) -> dict[str, Any]:
    loads = link_loads(block, engine, seconds)
    return {
        "name": block.name,
        "network": block.network,
        "image": _address(network_map.draw_map(loads)),
        "has_coordinates": has_coordinates(block.network),
        "ran_out_of_time": loads.ran_out_of_time,
        "tables": link_tables(loads),
    }


def _decisions(result: Result, levels: Levels) -> Table:
    variables = {variable.name: variable for variable in levels.leader.declared}
    rows = [
        (name, result.leader[name], *variables[name].bounds, _remark(variables[name], result.leader[name]))
        for name in largest(result.leader, _OPEN_ROWS)
    ]
    caption = "Values" + ", largest first" * (len(rows) > _OPEN_ROWS)
    return Table(caption, ("Name", "Value", "Lower bound", "Upper bound", ""), rows, _OPEN_ROWS)


def _remark(variable: Any, value: float) -> str:
    if variable.fixed:
        return "fixed"
    for side, bound in zip(("lower", "upper"), variable.bounds, strict=True):
        if bound is not None and abs(value - bound) <= 1e-7 * max(1.0, abs(bound)):
            return f"at its {side} bound"
    return ""


def _checks(certificate: Certificate) -> list[Table]:
    verdicts = [(name, one.verdict, one.objective, one.gap) for name, one in certificate.followers.items()]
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
    return {
        name: [
            value_table(caption, heading, values, _OPEN_ROWS, MOST_ROWS // len(shown))
            for caption, heading, values in (
                ("Variables", "Value", one.variables),
                ("Duals", "Dual", one.duals),
            )
        ]
        for name, one in shown
    }

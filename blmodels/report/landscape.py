"""The plot of the leader's objective over its one or two variables."""

import math
from typing import Any

import numpy as np
import pyomo.core as pyo
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MaxNLocator
from pyomo.core.base import BlockData, VarData

from blmodels.display.drawing import BLUE, GREY, LITERAL, ORANGE, Plot, empty_plot, new_plot, short
from blmodels.display.tables import amount
from blmodels.errors import require_between
from blmodels.model.expressions import variables_in
from blmodels.model.levels import Level
from blmodels.model.splitting import ONLY_ONE
from blmodels.report.survey import Ground, Survey, survey
from blmodels.translate.levels import split
from blsolvers.problem import Floats

SECONDS = 5.0
_BANDS = 12
_BARRED = {
    Ground.LEADER_INFEASIBLE: ("#f2c6b8", "breaks a leader constraint"),
    Ground.FOLLOWER_INFEASIBLE: ("#dfe2e6", "follower infeasible"),
    Ground.UNANSWERED: ("#e2d5ee", "unbounded, undefined or failed"),
}


def plot_landscape(model: BlockData, *, engine: str = "auto", time_limit: float = SECONDS) -> Plot:
    """The leader's objective as the followers respond, over one or two variables, as a Matplotlib `Figure`.

    The followers are solved on a grid of 321 points, or 41 by 41. An integer variable takes whole values
    only. Anything narrower than a grid step can be missed. Shading shows where a leader constraint is
    broken, where a follower is infeasible, and where there is no answer for another reason.

    Args:
        model: A model in which one or two of the leader's variables are not fixed. Its current point is
            marked, and its values are left as they are.
        engine: What solves the followers.
        time_limit: Seconds for the grid, 5 by default. It is filled from coarse to fine. If they run out,
            the plot estimates the rest and says how many points it solved.
    """
    require_between("time_limit", time_limit, 0, math.inf)
    levels = split(model, ONLY_ONE)
    found = survey(levels, engine, time_limit)
    if found is None:
        return empty_plot(f"The followers could not be solved even once in {time_limit:g} seconds.")
    figure, axes = new_plot(3.8 if len(found.ticks) == 1 else 6.2)
    if len(found.ticks) == 1:
        _draw_profile(axes, found)
    else:
        _draw_surface(axes, found, levels.leader.sign)
    for axis, variable in zip((axes.xaxis, axes.yaxis), found.variables, strict=False):
        axis.set_label_text(short(variable.name), **LITERAL)
        if variable.is_integer():
            axis.set_major_locator(MaxNLocator(integer=True))
    handles: list[Any] = _mark_point(axes, found, levels.leader)
    handles += [Patch(color=c, label=text) for kind, (c, text) in _BARRED.items() if kind in found.ground]
    if handles:
        figure.legend(handles=handles, loc="outside upper right", ncols=len(handles), frameon=False)
    if not found.is_solved.all():
        note = f"Time allowed {found.is_solved.sum():,} of the grid's {found.ground.size:,} points"
        axes.set_title(note, loc="left", fontsize=9, color=GREY)
    return figure


def _draw_profile(axes: Axes, found: Survey) -> None:
    (x,), edges = found.ticks, _edges(found.ticks[0], found.variables[0])
    changes = np.flatnonzero(np.diff(found.ground)) + 1
    for first, end in zip([0, *changes], [*changes, len(x)], strict=True):
        if found.ground[first] != Ground.FEASIBLE:
            axes.axvspan(edges[first], edges[end], color=_BARRED[found.ground[first]][0], lw=0, zorder=0)
    x, objective, ground = x[found.is_solved], found.objective[found.is_solved], found.ground[found.is_solved]
    is_feasible, is_whole = ground == Ground.FEASIBLE, found.variables[0].is_integer()
    # A line cannot show a feasible point that has no feasible neighbour.
    is_alone = is_feasible & (np.convolve(is_feasible, [1, 1, 1])[1:-1] == 1)
    axes.plot(x, objective, "." if is_whole else ":", color=GREY)
    if not is_whole:
        axes.plot(x, np.where(is_feasible, objective, np.nan), color=BLUE, linewidth=2)
    dots = is_feasible if is_whole else is_alone
    axes.plot(x[dots], objective[dots], "o", color=BLUE, markersize=5)
    axes.set(xlim=(edges[0], edges[-1]), ylabel="Leader's objective")
    axes.grid(axis="y", alpha=0.3)


def _draw_surface(axes: Axes, found: Survey, sign: float) -> None:
    edges = [_edges(*pair) for pair in zip(found.ticks, found.variables, strict=True)]
    is_feasible = found.ground.T == Ground.FEASIBLE
    if not is_feasible.all():
        colours = ListedColormap([colour for colour, _ in _BARRED.values()])
        barred = np.ma.masked_where(is_feasible, found.ground.T)
        axes.pcolormesh(*edges, barred, cmap=colours, vmin=0.5, vmax=3.5, rasterized=True)
    axes.set(xlim=edges[0][[0, -1]], ylim=edges[1][[0, -1]])
    if not is_feasible.any():
        return
    heights = np.ma.masked_where(~is_feasible, found.objective.T)
    bands = _bands(heights.compressed())
    shades = colormaps["YlGnBu" if sign > 0 else "YlGnBu_r"]  # lighter is better
    style: dict[str, Any] = {"cmap": shades, "norm": BoundaryNorm(bands, shades.N, clip=True)}
    cells = axes.pcolormesh(*edges, heights, rasterized=True, **style)
    if not any(variable.is_integer() for variable in found.variables):
        axes.contourf(*found.ticks, heights, levels=bands, **style)
    axes.figure.colorbar(
        cells,
        label="Leader's objective (lighter is better)",
        ticks=bands,
        format=FuncFormatter(lambda height, _: amount(height, _digits(bands))),
    )


def _bands(heights: Floats) -> Floats:
    """Bands of equal area, so that a steep corner does not wash out the rest."""
    bands = np.quantile(heights, np.linspace(0, 1, _BANDS + 1))
    noise = 1e-7 * (np.abs(bands).max() or 1.0)
    bands = bands[np.diff(bands, prepend=-np.inf) > noise]
    bands[np.abs(bands) < noise] = 0
    return bands if len(bands) > 1 else bands[0] + np.array([-noise, noise])


def _digits(bands: Floats) -> int:
    """Enough to tell the bands apart."""
    return next((n for n in range(3, 9) if len({amount(band, n) for band in bands}) == len(bands)), 9)


def _edges(ticks: Floats, variable: VarData) -> Floats:
    margin = 0.5 if variable.is_integer() else 0.0
    return np.concatenate([[ticks[0] - margin], (ticks[1:] + ticks[:-1]) / 2, [ticks[-1] + margin]])


def _mark_point(axes: Axes, found: Survey, leader: Level) -> list[Any]:
    point = [variable.value for variable in found.variables]
    if None in point or any(variable.value is None for variable in variables_in(leader.objective.expr)):
        return []
    try:
        objective = float(pyo.value(leader.objective, exception=False))
    except (ArithmeticError, TypeError):
        return []
    label = f"objective {amount(objective)} at {' and '.join(amount(value, 4) for value in point)}"
    x, y = [*point, objective][:2]
    style: dict[str, Any] = {"color": ORANGE, "markersize": 15, "markeredgecolor": "white"}
    return axes.plot(x, y, "*", label=label, clip_on=False, zorder=5, **style)

"""A Pareto front as a figure."""

import itertools
from collections.abc import Mapping, Sequence

from blmodels.display.drawing import BLUE, GREY, LITERAL, Plot, empty_plot, short

_MOST_NUMBERED = 30


def plot_front(front: Sequence[Mapping[str, float]], senses: Mapping[str, str]) -> Plot:
    """One panel for each pair of objectives. No line joins the points, since a front may have holes."""
    if not front:
        return empty_plot("The front has no points.")
    names = list(senses)
    side = len(names) - 1
    figure = Plot(figsize=(max(7, 4 * side), max(4.5, 3.2 * side)), layout="constrained")
    for (column, across), (row, up) in itertools.combinations(enumerate(names), 2):
        axes = figure.add_subplot(side, side, (row - 1) * side + column + 1)
        places = [(point[across], point[up]) for point in front]
        axes.plot(*zip(*places, strict=True), "o", color=BLUE)
        for i, place in enumerate(places if len(places) <= _MOST_NUMBERED else []):
            axes.annotate(str(i), place, (5, 4), textcoords="offset points", color=GREY, fontsize="small")
        axes.set_xlabel(f"{short(across)} ({senses[across]})", **LITERAL)
        axes.set_ylabel(f"{short(up)} ({senses[up]})", **LITERAL)
        axes.ticklabel_format(useOffset=False)
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.3)
    return figure

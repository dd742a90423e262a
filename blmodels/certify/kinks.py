"""The variables that stand for a follower's kinks, near a given point."""

from typing import NamedTuple

import numpy as np

from blmodels.certify.problem import FollowerProblem
from blsolvers.problem import Floats
from blsolvers.problem.rows import Box


class Apex(NamedTuple):
    """A norm at 0. Its entries' multipliers must lie within the dual cone, whose radius is its bound's."""

    entries: list[int]  # the places of those multipliers
    radius: int


class Kinks(NamedTuple):
    values: Floats
    box: Box
    apexes: list[Apex]


def kinks_near(problem: FollowerProblem, point: Floats, box: Box, bold: bool) -> Kinks:
    """If `bold`, a norm that can reach 0 within the box is taken to be 0."""
    form, tolerance = problem.form, problem.point.tolerance
    at = problem.pieces.at(point)
    reach = at.magnitudes[1] @ box.free_unit if form.kinks else at.values
    variables: list[tuple[float, float, float, float]] = []  # each one's value, bounds and unit
    apexes = []
    for kink, pieces, moves, errors in zip(
        form.kinks, *map(problem.by_kink, (at.values, reach, at.rounding)), strict=True
    ):
        top = float(np.linalg.norm(pieces) if kink.directions else pieces.max())
        unit = max(float(moves.max()), tolerance * abs(top)) or tolerance
        if not kink.directions:
            variables.append((top, -np.inf, np.inf, unit))
        elif (np.abs(pieces) <= errors + bold * moves).all():
            entries = list(range(kink.first_row, kink.first_row + pieces.size))
            apexes.append(Apex(entries, len(form.rows) + problem.own + len(variables)))
            variables += [(0.0, 0.0, 0.0, unit)] * (1 + pieces.size)
        else:  # it must stay off the apex, where the conditions would not suffice
            variables.append((top, 1e-3 * top, np.inf, unit))
            variables += [(piece / top, -2.0, 2.0, min(unit / top, 1.0)) for piece in pieces]
    values, lower, upper, units = np.array(variables, dtype=float).reshape(-1, 4).T
    return Kinks(values, Box(lower, upper, units, np.full(units.size, 1e-2)), apexes)

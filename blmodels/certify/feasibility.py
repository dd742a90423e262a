"""Do a level's bounds, whole numbers and rows hold?"""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from pyomo.core import value

from blmodels.certify.certificate import Residual, failing
from blmodels.certify.point import LevelRows, Point
from blmodels.model.rows import Row, bounds_of, fixed_outside_domain
from blsolvers.problem import Floats, finite


def feasibility(rows: LevelRows, point: Point, witness: Floats) -> list[Residual]:
    """A row is allowed its rounding error and, if it holds at the witness, what the move there changes."""
    point.budget.seconds_left()
    here, there = (rows.misses(values[rows.places]) for values in (point.values, witness))
    before, after = (rows.bodies.at(values[rows.places]).values for values in (point.values, witness))
    moved = np.abs(after - before)
    is_new = there.broken & ~here.broken  # moving onto the bounds can break a row
    excess = np.where(is_new, there.excess, here.excess)
    allowed = finite(np.where(is_new, there.rounding, here.rounding))
    allowed += np.where(there.broken, 0.0, finite(moved + there.rounding))
    residuals = [
        Residual(point.row_name(row, is_lower), "feasibility", amount, most)
        for row, is_lower, amount, most in zip(
            rows.level.rows, (here.least > 0).tolist(), excess.tolist(), allowed.tolist(), strict=True
        )
    ]
    for j in rows.places[: rows.own].tolist():
        residuals += _domain(point.bounds[j], float(point.radius[j]), point)
    for variable in fixed_outside_domain(rows.level.declared, point.tolerance):
        residuals += _domain(bounds_of(variable), 0.0, point)
    for row in rows.level.vast_limits:  # it stands for none, but no point may pass it
        number = value(row.body)
        if (beyond := max(row.lower - number, number - row.upper)) > 0:
            name = point.row_name(row, number < row.lower)
            residuals.append(Residual(name, "feasibility", beyond, point.tolerance * abs(number)))
    return residuals


def _domain(row: Row, radius: float, point: Point) -> Iterator[Residual]:
    variable, number = row.owner, row.owner.value
    if variable.is_integer():
        yield Residual(point.name(variable), "integrality", abs(number - round(number)), point.tolerance)
        number, radius = round(number), 0.0
    for is_lower, beyond in ((True, row.lower - number), (False, number - row.upper)):
        if math.isfinite(beyond):
            yield Residual(point.row_name(row, is_lower), "feasibility", max(float(beyond), 0.0), radius)


def explain_infeasibility(residuals: Sequence[Residual], whose: str) -> list[str]:
    broken = failing(residuals)
    sentences = []
    for residual in broken[:3]:
        if residual.kind == "integrality":
            sentences.append(f"{residual.name} must be a whole number, and is {residual.value:.3g} from one.")
        elif residual.kind == "resolution":
            sentences.append(
                f"{whose} constraint {residual.name} cannot be judged: its terms are so large that their "
                f"rounding error, {residual.value:.3g}, hides its constant. Bound its variables more tightly."
            )
        elif math.isinf(residual.value):
            sentences.append(f"{whose} constraint {residual.name} is undefined at this point.")
        else:
            sentences.append(f"{whose} constraint {residual.name} is broken by {residual.value:.6g}.")
    return sentences + ([f"{len(broken) - 3} more are broken."] if len(broken) > 3 else [])

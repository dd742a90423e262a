"""Rows whose terms are so large that rounding hides whether they can hold together."""

from collections.abc import Iterator
from decimal import Decimal

import numpy as np

from blmodels.certify.certificate import Residual
from blmodels.certify.point import LevelRows, Point
from blsolvers.problem import Flags, Floats, finite

_RESOLUTION = 100  # rounding errors that a constant's last digit must exceed
_LARGEST_DENSE = 1_000_000


def unresolved(rows: LevelRows, leader: LevelRows, point: Point, witness: Floats) -> Iterator[Residual]:
    """The tight rows whose constant has digits below their rounding error.

    A follower is spared if the leader has none, and its own are independent and so hold exactly near by.
    """
    is_unresolved, values = _is_unresolved(rows, point, witness), witness[rows.places]
    if not is_unresolved.any():
        return
    at_zero, error = rows.misses(0 * values), rows.misses(values).rounding
    constants = np.minimum(np.abs(at_zero.least), np.abs(at_zero.most))
    jacobian = (abs(rows.jacobian(values)) * ~point.integer[rows.places]).max(axis=1).toarray().ravel()
    is_meant = np.isfinite(constants) & (constants > point.tolerance * jacobian + at_zero.rounding)
    allowed = {
        i: max(_last_digit(constants[i]) / _RESOLUTION, point.tolerance * float(constants[i]))
        for i in np.flatnonzero(is_unresolved & is_meant).tolist()
    }
    hidden = [i for i in allowed if error[i] > allowed[i]]
    if hidden and (
        _is_unresolved(leader, point, witness).any() or _are_dependent(rows, is_unresolved, point, values)
    ):
        for i in hidden:
            yield Residual(
                point.row_name(rows.level.rows[i], True), "resolution", float(error[i]), allowed[i]
            )


def _is_unresolved(rows: LevelRows, point: Point, witness: Floats) -> Flags:
    least, most, error = rows.misses(witness[rows.places])
    return (_RESOLUTION * finite(error) > point.tolerance) & (np.minimum(-least, most) <= error)


def _last_digit(number: float) -> float:
    return 10.0 ** int(Decimal(f"{number:.12g}").normalize().as_tuple().exponent)


def _are_dependent(rows: LevelRows, chosen: Flags, point: Point, values: Floats) -> bool:
    """In the level's own variables that can move either way."""
    own, y = rows.places[: rows.own], values[: rows.own]
    movable = np.flatnonzero(~point.integer[own] & (point.lower[own] < y) & (y < point.upper[own]))
    if chosen.sum() > movable.size or chosen.sum() * movable.size > _LARGEST_DENSE:
        return True
    terms = finite(rows.jacobian(values)[np.flatnonzero(chosen)][:, movable].toarray())
    terms *= point.sizes(y, own)[movable]
    largest = np.abs(terms).max(axis=1, keepdims=True)
    return not largest.all() or bool(np.linalg.matrix_rank(terms / largest) < len(terms))

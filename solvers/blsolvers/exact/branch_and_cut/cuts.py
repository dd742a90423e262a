"""Cuts that take a point out of the bilevel-free sets around it. They hold within the node."""

import numpy as np

from blsolvers.backends.scip_node import Cone, Row
from blsolvers.exact.branch_and_cut.free_sets import Functions, Surrounding
from blsolvers.problem import Floats
from blsolvers.problem.tolerances import FEASIBILITY

_MOST_CUTS = 2
_LEAST_DEPTH = 0.02  # the distance by which a cut must pass the point


def last_conditions(functions: Functions, around: Surrounding) -> list[Row]:
    """Where a set has one condition left, that fails. For a set of a response, it is a value-function cut."""
    is_open = np.isfinite(around.edges)
    if not (is_last := is_open.sum(axis=1) == 1).any():
        return []
    least = np.where(is_open[is_last], around.edges[is_last], -np.inf).max(axis=0)
    return [Row(functions.row(around.function[k]), least[k]) for k in np.flatnonzero(least > -np.inf)]


def intersection_cuts(
    functions: Floats, around: Surrounding, values: Floats, cone: Cone, point: Floats
) -> list[Row]:
    """Each passes through the points at which the cone's rays leave a set (Balas)."""
    conditions, square = functions[around.function], cone.rows[:, cone.basic]
    try:
        by_rows = np.linalg.solve(square.T, conditions[:, cone.basic].T).T
    except np.linalg.LinAlgError:
        return []
    by_columns = conditions - by_rows @ cone.rows
    error, size = np.abs(by_columns[:, cone.basic]).max(initial=0.0), np.abs(by_rows).max(initial=0.0)
    if error > FEASIBILITY or size > 1e7:
        return []
    nonbasic = np.flatnonzero(cone.signs)
    rates = np.hstack([-by_rows * ~cone.is_equation, (by_columns * cone.signs)[:, nonbasic]])
    weights = (rates / (around.edges - values[around.function])[:, :, None]).max(axis=1, initial=0.0)
    factors = -weights[:, : cone.basic.size] @ cone.rows
    factors[:, nonbasic] += weights[:, cone.basic.size :] * cone.signs[nonbasic]
    lengths = np.linalg.norm(factors, axis=1)
    deepest = [k for k in np.argsort(lengths)[:_MOST_CUTS] if lengths[k] * _LEAST_DEPTH < 1]
    return [Row(factors[k], float(factors[k] @ point) + 1) for k in deepest]

"""Recognising norms and second-order cones."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyomo.core as pyo

from blmodels.model.analysis import Degrees, known_sign, quadratic_form, value_range
from blmodels.model.expressions import Expression, Term, operation, terms, variables_in
from blmodels.model.rows import Row

_LARGEST_FORM = 1000


class Norm(NamedTuple):
    """A norm of `entries`, which are linear in the follower's variables."""

    entries: list[Expression]
    has_apex: bool  # whether it is Euclidean and may reach 0, where it has a kink


class Cone(NamedTuple):
    """A row that says `side * (norm**2 - radius**2) <= 0`, where the radius is linear and never negative."""

    norm: Norm
    radius: Expression
    side: float


def norm_in(node: Expression, degree: Degrees) -> Norm | None:
    """The norm, if the node is the p-th root of a sum of p-th powers, or the root of a sum of squares."""
    kind = operation(node)
    if kind not in ("sqrt", "power") or (kind == "power" and variables_in(node.args[1])):
        return None
    root = 0.5 if kind == "sqrt" else value_range(node.args[1])[0]
    if not 0 < root < 1 or degree(node) == 0:
        return None
    parts = list(terms(node.args[0]))
    return _sum_of_powers(parts, 1 / root, degree) or (_factorised(parts, degree) if root == 0.5 else None)


def cone_in(row: Row, degree: Degrees) -> Cone | None:
    """The cone, if the row keeps a sum of squares below a square, or a product of factors of one sign."""
    if math.isfinite(row.lower) == math.isfinite(row.upper) or degree(row.body) != 2:
        return None
    side, limit = (1.0, row.upper) if math.isfinite(row.upper) else (-1.0, row.lower)
    parts = [*terms(row.body, side), *([Term(-side * limit, 1.0)] if limit else [])]
    for i, part in enumerate(parts):
        weight, node = _weighted(part, degree)
        if degree(node) != 2 or value_range(weight)[1] >= 0 or operation(node) not in ("power", "product"):
            continue
        first, second = node.args if operation(node) == "product" else (node.args[0],) * 2
        if (sign := known_sign(first)) == 0 or known_sign(second) != sign or degree(first) != 1:
            continue
        rest = parts[:i] + parts[i + 1 :]
        if (norm := _sum_of_powers(rest, 2, degree) or _factorised(rest, degree)) is None:
            return None
        half = sign * pyo.sqrt(-weight) / 2
        entries = norm.entries if first is second else [*norm.entries, half * (first - second)]
        return Cone(norm._replace(entries=entries), half * (first + second), side)
    return None


def _weighted(part: Term, degree: Degrees) -> tuple[Expression, Expression]:
    """The factors that the follower cannot change, and the rest."""
    weight, node = part
    while degree(node) > 0 and (kind := operation(node)) in ("product", "division"):
        left, right = node.args
        if degree(right) == 0:
            weight, node = weight * right if kind == "product" else weight / right, left
        elif degree(left) == 0 and kind == "product":
            weight, node = weight * left, right
        else:
            break
    return weight, node


def _sum_of_powers(parts: Sequence[Term], order: float, degree: Degrees) -> Norm | None:
    entries, has_apex = [], order == 2
    for part in parts:
        weight, node = _weighted(part, degree)
        base = _base_of(node, order)
        if base is not None and degree(base) <= 1 and known_sign(weight) > 0:
            entries.append(weight ** (1 / order) * base)
        elif degree(node) == 0 and known_sign(weight * node) > 0:
            has_apex &= value_range(weight * node)[1] == 0
        else:
            return None
    return Norm(entries, has_apex and bool(entries)) if parts else None


def _base_of(node: Expression, order: float) -> Expression:
    """What the node is the absolute value's power of, or None."""
    if operation(node) != "power" or variables_in(node.args[1]):
        return None
    base, power = node.args[0], value_range(node.args[1])[0]
    if not math.isclose(power, order, rel_tol=1e-15):
        return None
    if operation(base) == "abs":
        return base.args[0]
    return base if power % 2 == 0 or known_sign(base) > 0 else None


def _factorised(parts: Sequence[Term], degree: Degrees) -> Norm | None:
    """Any other quadratic that is never negative, such as a portfolio's variance."""
    if not parts or max(degree(node) for _, node in parts) != 2:
        return None
    if (form := quadratic_form(parts, degree.variables, whole=True)) is None:
        return None
    members, matrix = form
    if not 0 < len(members) <= _LARGEST_FORM or (matrix.diagonal() <= 0).any():
        return None
    order = np.argsort([str(member) for member in members], kind="stable")  # alike in every process
    members, matrix = [members[i] for i in order], matrix.toarray()[np.ix_(order, order)] / 2
    scale = np.sqrt(matrix.diagonal())
    sizes, axes = np.linalg.eigh(matrix / scale / scale[:, None])
    rounding = 1e-14 * len(members)
    if sizes.min() < -rounding:
        return None
    factors = (axes * np.sqrt(np.abs(sizes)) * scale[:, None]).T[sizes > rounding].tolist()
    entries = [sum(factor * member for factor, member in zip(row, members, strict=True)) for row in factors]
    is_shifted = any(isinstance(member, float) for member in members)
    return Norm(entries, has_apex=not is_shifted or len(entries) < len(members))

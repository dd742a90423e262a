"""What keeps a model from being linear once the leader's binary variables are held."""

from collections.abc import Iterator, Sequence
from typing import TypeAlias

import numpy as np
from pyomo.core.base import VarData
from pyomo.core.base.component import ComponentData

from blmodels.model.smooth_form import smooth_form
from blmodels.translate.coefficients import ExpandedFollower
from blmodels.translate.kind import Bilevel
from blsolvers.problem import Ints, Problem
from blsolvers.problem.opposition import owners
from blsolvers.problem.quadratic import Monomials, Quadratics

Expanded: TypeAlias = ExpandedFollower | ComponentData | None  # a level, or its part of too high a degree
NOT_SWITCHED = "has a term that is neither linear nor a binary of the leader's times a follower's variable."


def unswitched_parts(
    levels: Bilevel, problem: Problem, expanded: Sequence[Expanded]
) -> Iterator[ComponentData]:
    """The objectives and constraints with such a term, as far as the model's coefficients tell."""
    yield from (one for one in expanded if isinstance(one, ComponentData))
    for level, follower in zip(levels.followers, problem.followers, strict=True):
        if follower.program and not follower.program.linear:
            yield level.nonlinear_part
    if (known := problem.switched) is None or known.leader is None:
        return
    yield from (
        levels.leader.bodies[i - (not levels.leader.objectives)][0]
        for i in _faults(problem, known.leader).row
    )
    costs = _faults(problem, known.objectives)
    yield from (levels.followers[i].objective for i in owners(problem)[costs.first] if i >= 0)
    if (faults := _faults(problem, known.rows).row).size:
        rows = [row.owner for level in levels.followers for row in smooth_form(level).rows]
        yield from (rows[i] for i in faults)


def _faults(problem: Problem, functions: Quadratics) -> Monomials:
    products, size = functions.products, problem.lower.size
    is_binary = np.r_[problem.binary, np.zeros(functions.shape[1] - size, dtype=bool)]
    is_fine = is_binary[products.second] & ((products.first >= size) | (products.first == products.second))
    return products.where(~is_fine)


def other_linking(problem: Problem) -> Ints:
    """The leader's variables in the followers' rows that are not binary."""
    assert problem.switched is not None
    return np.intersect1d(problem.switched.rows.monomials.first, np.flatnonzero(~problem.binary))


def unbounded_factors(levels: Bilevel, problem: Problem) -> Iterator[VarData]:
    """The followers' variables that a binary multiplies, and that lack a bound."""
    known, size = problem.switched, problem.lower.size
    assert known is not None and known.leader is not None
    factors = np.concatenate([one.products.first for one in (known.leader, known.objectives, known.rows)])
    for level, program, (y, _) in zip(levels.followers, problem.programs, problem.places(), strict=True):
        for j in np.intersect1d(
            np.flatnonzero(np.isinf(program.upper - program.lower)), factors - size - y.start
        ):
            yield [*level.variables, *smooth_form(level).variables][j]

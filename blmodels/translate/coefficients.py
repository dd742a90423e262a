"""Finding out from the algebra alone whether a model is linear or quadratic, and its coefficients if so."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from pyomo.core.base import VarData
from pyomo.core.base.component import ComponentData
from scipy import sparse

from blmodels.model.expressions import terms
from blmodels.model.levels import Level, Levels
from blmodels.model.smooth_form import SmoothForm
from blmodels.translate.expansion import Expander, Expansion, added, multiplied_out
from blsolvers.problem import Problem
from blsolvers.problem.quadratic import Coefficients


class ExpandedFollower(NamedTuple):
    objective: Expansion
    rows: list[Expansion]
    variables: list[VarData]  # of its Program
    product_row: ComponentData | None  # the first constraint that multiplies by a binary of the leader's


def expanded_follower(level: Level, form: SmoothForm, expand: Expander) -> ExpandedFollower | ComponentData:
    """A level's coefficients; or else its objective if not quadratic, or a constraint that is not linear.

    A constraint may have products with the leader's binary variables.
    """
    degree, parts, rows, product_row = form.degree(level), [], [], None
    for factor, node in terms(form.objective, level.sign):
        if degree(node):
            if (part := expand(node)) is None:
                return level.objective
            parts.append(part.times(factor))
    for row in form.rows:
        if (body := expand(row.body)) is None or (body.products and not expand.is_switched(body)):
            return row.owner
        rows.append(body)
        product_row = row.owner if body.products and product_row is None else product_row
    return ExpandedFollower(added(parts), rows, [*level.variables, *form.variables], product_row)


def coefficients_of(
    levels: Levels[Level], problem: Problem, expanded: Sequence[object], expand: Expander
) -> Coefficients | None:
    followers = [one for one in expanded if isinstance(one, ExpandedFollower)]
    if len(followers) < len(expanded) or not all(program.convex for program in problem.programs):
        return None
    meanings, leader = _meanings(levels, problem, followers, expand), levels.leader
    own = [expand(leader.objective.expr) if leader.objectives else Expansion({})]
    own += [expand(row.body) for row in leader.rows]
    parts = [
        one.times(leader.sign if i == 0 and leader.objectives else 1) for i, one in enumerate(own) if one
    ]
    costs = [one.objective for one in followers]
    objectives, rows, of_leader = (
        multiplied_out(expansions, meanings.shape[0]).substituted(meanings)
        for expansions in (
            costs if levels.coupling else [added(costs)],
            [row for one in followers for row in one.rows],
            parts if len(parts) == len(own) else [],
        )
    )
    return Coefficients(objectives, rows, of_leader if of_leader.shape[0] else None)


def _meanings(
    levels: Levels[Level], problem: Problem, followers: Sequence[ExpandedFollower], expand: Expander
) -> sparse.csr_array:
    """The translator's variables in terms of x and z."""
    leaders = problem.lower.size
    entries = [(j, j, 1.0) for j in range(leaders)]
    for level, follower, (y, duals) in zip(levels.followers, followers, problem.places(), strict=True):
        entries += [
            (expand.number(one), j, 1.0) for j, one in enumerate(follower.variables, leaders + y.start)
        ]
        rows: dict[int, list[int]] = {}
        for i, row in enumerate(level.rows if level.prices else ()):
            rows.setdefault(id(row.owner), []).append(leaders + duals.start + i)
        for price, constraint in level.prices.items():
            entries += [(expand.number(price), place, level.sign) for place in rows[id(constraint)]]
    numbers, places, signs = np.array(entries).T
    shape = (int(numbers.max()) + 1, leaders + duals.stop)
    return sparse.csr_array((signs, (numbers.astype(int), places.astype(int))), shape)

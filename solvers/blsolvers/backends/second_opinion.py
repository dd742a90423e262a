"""SCIP's finished tree, held against a second one that shares no presolving, cut or heuristic with it.

With SOS1 pairs on badly scaled rows, a tree can lose the optimum. The two rarely err together.
"""

import math
from collections.abc import Callable
from dataclasses import replace

from blsolvers.backends.formulation import Formulation
from blsolvers.backends.polynomial import Polynomial
from blsolvers.backends.scip import Ending, Findings, Settings, branch_and_bound

_TOLERANCE = 1e-9  # primal and dual: at SCIP's own, a slight gain along a ray passes for none
_WORK, _LEAST_NODES, _MOST_NODES = 100_000, 10, 200  # work is nodes times the rows' entries


def cross_checked_tree(
    formulation: Formulation,
    settings: Settings,
    margin: float,
    deadline: float,
    tick: Callable[[float], object],
) -> Findings:
    """The first tree's findings, or the second's if that finds a point more than `margin` below the bound."""
    first = branch_and_bound(formulation, settings, deadline, tick)
    if math.isfinite(first.bound):
        first.bound -= settings.optimality * abs(first.bound)  # its error, far from the reference point
    entries = sum(len(terms) for _, terms, _ in formulation.rows + formulation.definitions)
    nodes = min(_WORK // (1 + entries), _MOST_NODES)
    if first.ending is not Ending.FINISHED or nodes < _LEAST_NODES:
        return first
    bare = replace(
        settings,
        feasibility=_TOLERANCE,
        optimality=_TOLERANCE,
        cutoff=first.bound - margin,
        presolve=False,
        only_branching=True,
        nodes=nodes,
    )
    second = branch_and_bound(formulation, bare, deadline, lambda _: tick(first.bound))
    if second.ending is Ending.INTERRUPT:
        return replace(first, ending=Ending.INTERRUPT)
    objective = Polynomial(formulation.objective)
    better = [point for point in second.points if objective.at(point) < bare.cutoff]
    return replace(second, points=better + first.points) if better else first

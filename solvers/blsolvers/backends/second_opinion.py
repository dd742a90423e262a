"""SCIP's finished tree, held against a second one that shares no presolving, cut or heuristic with it.

A tree can lose the optimum: with SOS1 pairs on badly scaled rows, or where presolving probes a root or a
power at 0. The two rarely err together.
"""

import math
from dataclasses import replace

from blsolvers.backends.polynomial import Formulation, Polynomial
from blsolvers.backends.scip import Findings, Settings, Tick, branch_and_bound
from blsolvers.backends.scip_powers import with_safe_powers
from blsolvers.problem import Termination
from blsolvers.problem.tolerances import FEASIBILITY

_WORK, _LEAST_NODES, _MOST_NODES = 100_000, 10, 200  # work is nodes times the rows' entries


def cross_checked_tree(
    formulation: Formulation, settings: Settings, margin: float, deadline: float, tick: Tick = lambda _: None
) -> Findings:
    """The first tree's findings, or the second's if that finds a point more than `margin` below the bound."""
    formulation = with_safe_powers(formulation)
    first = branch_and_bound(formulation, settings, deadline, tick)
    if math.isfinite(first.bound):
        first.bound -= settings.optimality * abs(first.bound)  # its error, far from the reference point
    entries = sum(len(terms) for _, terms, _ in formulation.rows + formulation.definitions)
    nodes = min(_WORK // (1 + entries), _MOST_NODES)
    if first.status not in (Termination.SOLVED, Termination.INFEASIBLE) or nodes < _LEAST_NODES:
        return first
    cutoff = first.bound - margin if first.status is Termination.SOLVED else settings.cutoff
    bare = replace(settings, feasibility=FEASIBILITY, optimality=FEASIBILITY, nodes=nodes)
    bare = replace(bare, cutoff=cutoff, presolve=False, only_branching=True, is_wary=True)
    bare = replace(bare, watched=0, seeks_bound=False)
    second = branch_and_bound(formulation, bare, deadline, lambda _: tick(first.bound))
    if second.status is Termination.INTERRUPT:
        return replace(first, status=Termination.INTERRUPT)
    objective = Polynomial(formulation.objective)
    better = [point for point in second.points if objective.at(point) < bare.cutoff]
    return replace(second, points=better + first.points) if better else first

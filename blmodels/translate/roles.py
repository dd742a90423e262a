"""The roles of the leader's variables that no follower sees: totals, and those that are solved for."""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from blmodels.model.convexity import nonconvex_part
from blmodels.model.levels import Level
from blmodels.model.smooth_form import SmoothForm, smooth_form
from blsolvers.problem import Flags, Ints, Problem
from blsolvers.problem.compiled import entry_rows
from blsolvers.problem.components import linked
from blsolvers.problem.graph import Graph


class Roles(NamedTuple):
    totals: list[tuple[int, int]]  # a variable and the row that defines it, each after those that it uses
    completed: Ints  # the variables of the leader's own problem, given all else
    rows: Ints  # and its rows
    level: Level  # that problem
    form: SmoothForm


def roles_of(leader: Level, problem: Problem, graph: Graph, is_unseen: Flags) -> Roles:
    """`graph` has the leader's functions. A variable in which they are not convex is left to the search."""
    size, is_equation = is_unseen.size, problem.leader.row_lower == problem.leader.row_upper
    direct, within = graph.patterns(size)
    uses = (direct + within)[1:]
    is_open = is_unseen & (problem.lower < problem.upper)
    while True:
        totals = list(_totals(uses, within[1:], is_equation, is_open, problem.integer))
        is_left = is_open.copy()
        is_left[[j for j, _ in totals]] = False
        is_left &= _is_worth_solving(graph, direct + within, is_left, problem.integer)
        completed, rows = np.flatnonzero(is_left), np.flatnonzero(uses @ is_left)
        level = replace(
            leader, variables=[leader.variables[j] for j in completed], rows=[leader.rows[i] for i in rows]
        )
        degrees = graph.column_degrees(np.pad(is_left, (0, graph.size - size)))
        if not (degrees > 1).any():
            return Roles(totals, completed, rows, level, SmoothForm.unchanged(level))
        form = smooth_form(level)
        if (
            not form.has_cones
            and nonconvex_part(level) is None
            and (level.first_integer is None or _is_linear(level, form))
        ):
            return Roles(totals, completed, rows, level, form)
        is_curved = graph.reached(sparse.csr_array((degrees > 1)[None, :]))[1 : 1 + size]
        is_open &= ~(is_curved & is_left)


def _is_linear(level: Level, form: SmoothForm) -> bool:
    degree = form.degree(level)
    return all(degree(one) <= 1 for one in (form.objective, *(row.body for row in form.rows)))


def _totals(
    uses: sparse.csr_array, within: sparse.csr_array, is_equation: Flags, is_open: Flags, integer: Flags
) -> Iterator[tuple[int, int]]:
    """An equation defines its last open variable, if that is continuous and has a constant factor there."""
    is_open, by_variable = is_open.copy(), uses.tocsc()
    counts = (uses != 0) @ is_open.astype(int)
    waiting = deque(np.flatnonzero(is_equation & (counts == 1)).tolist())
    while waiting:
        i = waiting.popleft()
        variables, inside = (one.indices[one.indptr[i] : one.indptr[i + 1]] for one in (uses, within))
        for j in variables[is_open[variables]].tolist():
            if not integer[j] and j not in inside:
                yield j, i
                is_open[j], rows = (
                    False,
                    by_variable.indices[by_variable.indptr[j] : by_variable.indptr[j + 1]],
                )
                counts[rows] -= 1
                waiting += rows[is_equation[rows] & (counts[rows] == 1)].tolist()


def _is_worth_solving(graph: Graph, uses: sparse.csr_array, is_open: Flags, integer: Flags) -> Flags:
    """Integers and slacks that only shape the leader's own rows guide the search, and so stay in it."""
    size, rows, variables = is_open.size, entry_rows(uses), uses.indices
    count, group = linked(size, [(rows - 1, np.where(is_open[variables], variables, -1))])
    sees_followers = graph.degrees(np.arange(graph.size) >= size) > 0

    def some(chosen: Ints | Flags) -> Flags:
        return np.bincount(group[chosen], minlength=count) > 0

    meets_followers = some(variables[(rows > 0) & sees_followers[rows]])
    return (meets_followers | (some(variables[rows == 0]) & ~some(integer)))[group]

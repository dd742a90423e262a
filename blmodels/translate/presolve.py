"""The leader as a search sees it: without the variables that are solved for, and perhaps a sum of squares."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from pyomo.core.base import VarData
from scipy import sparse

from blmodels.model.rows import Row, box_of
from blmodels.translate.batching import (
    Member,
    batch_of,
    define_prices,
    forms_of,
    leader_forms,
    member_degrees,
    with_engine,
)
from blmodels.translate.graph_builder import Form, GraphBuilder, NoGraph
from blmodels.translate.kind import Bilevel, TranslatedFollower
from blmodels.translate.roles import Roles, roles_of
from blsolvers.problem import Bounds, Budget, Flags, Floats, Ints, Problem
from blsolvers.problem.bilevel import Completion, Presolve, Squares
from blsolvers.problem.compiled import only_entries, with_entries
from blsolvers.problem.graph import Graph
from blsolvers.problem.graph_levels import GraphLeader

_MOST_MARGIN = 1e5
_RISING = ("sqrt", "log", "log10")


def presolved(
    levels: Bilevel, problem: Problem, followers: Sequence[TranslatedFollower], budget: Budget
) -> Problem:
    """Raises NoGraph if the leader's expressions allow no analysis."""
    if any(one.dual_divisors for one in followers if one.numeric.shown_duals):
        raise NoGraph(f"{next(iter(levels.prices)).name} or another DualOf may be the dual of a cone.")
    if isinstance(problem.leader, GraphLeader):
        graph = problem.leader.source
    else:
        builder = _builder(levels, problem, budget)
        graph = builder.graph(leader_forms(levels.leader, builder), levels.leader.objective.name)
    is_unseen = np.array([id(one) not in levels.linking for one in levels.leader.variables], dtype=bool)
    if is_unseen.any():
        roles = roles_of(levels.leader, problem, graph, is_unseen)
        if roles.totals or roles.completed.size:
            problem = replace(problem, presolve=(presolve := _presolve(levels, problem, roles, budget)))
            graph = presolve.searched.smooth_leader.source
    has_more = graph.outputs.shape[0] > 1 or (problem.presolve and problem.presolve.completion)
    return problem if has_more else replace(problem, squares=_squares(graph, problem.lower.size))


def _builder(levels: Bilevel, problem: Problem, budget: Budget) -> GraphBuilder:
    """With the columns of x and z."""
    builder = GraphBuilder(budget)
    builder.declare(levels.leader.variables)
    for level, follower in zip(levels.followers, problem.followers, strict=True):
        builder.declare(decided := level.decided, follower.size - len(decided))
        define_prices(level, follower.shown_duals, builder)
    return builder


def _presolve(levels: Bilevel, problem: Problem, roles: Roles, budget: Budget) -> Presolve:
    leader, size, builder = levels.leader, problem.lower.size, _builder(levels, problem, budget)
    totals, given = np.array([j for j, _ in roles.totals], dtype=int), builder.size
    definitions = [_defined(leader.variables[j], 1 + j, leader.rows[i], builder) for j, i in roles.totals]
    builder.declare([*roles.level.variables, *roles.form.variables])  # anew, after all that is given
    others = np.setdiff1d(np.arange(len(leader.rows)), [*roles.rows, *(i for _, i in roles.totals)]).astype(
        int
    )
    cost, bodies = forms_of(roles.level, roles.form, builder)
    forms = [cost, *bodies, *(builder.form(leader.rows[i].body, leader.rows[i].owner) for i in others)]
    graph, count = builder.graph([*forms, *definitions], leader.objective.name), 1 + len(bodies)
    outputs, has_own = graph.outputs, graph.column_degrees(np.arange(graph.size) >= given) > 0
    own_part, given_part = (_only(outputs[:count], flags) for flags in (has_own, ~has_own))
    member, completion = Member.of(roles.level, roles.form), None
    if roles.completed.size:
        own = graph.part(sparse.vstack([own_part[:1], outputs[1:count]], format="csr"))
        completion = _completion(own, member, roles.completed)
        if (
            not _is_always_feasible(own_part[1:], member, given)
            and not completion.batch.program.integer.any()
        ):
            completion = replace(completion, margin=_completion(*_yielding(own, member), roles.completed))

    ends = (problem.leader.row_lower[others], problem.leader.row_upper[others])
    of_totals = box_of(leader.variables[j] for j in totals)
    lower, upper = map(
        np.concatenate, zip(_relaxed_limits(own_part[1:], member, given), ends, of_totals, strict=True)
    )
    rows = sparse.vstack([given_part[1:], outputs[count:]], format="csr")
    kept = np.flatnonzero((np.isfinite(lower) | np.isfinite(upper)) & (np.diff(rows[:, 1:].indptr) > 0))
    margins = int(bool(completion and completion.margin))
    functions = sparse.vstack(
        [given_part[:1], rows[kept], sparse.csr_array((margins, rows.shape[1]))], format="csr"
    )
    limits = np.r_[lower[kept], [-np.inf] * margins], np.r_[upper[kept], [0.0] * margins]
    searcher = GraphLeader(
        graph.part(functions, np.arange(given)), *limits, problem.smooth_leader.domain, size
    )
    is_solved = np.isin(np.arange(size), np.r_[totals, roles.completed])
    box = np.where(is_solved, np.clip(0.0, problem.lower, problem.upper), [problem.lower, problem.upper])
    searched = Problem(box[0], box[1], problem.integer & ~is_solved, searcher, problem.followers)
    least, most = map(np.concatenate, zip(member.bounds[2:], ends, of_totals, strict=True))
    whole = GraphLeader(graph, least, most, searcher.domain, size)
    return Presolve(searched, whole, totals, graph.part(outputs[len(forms) :], np.arange(given)), completion)


def _defined(total: VarData, column: int, row: Row, builder: GraphBuilder) -> Form:
    """What the equation makes of it, which from now on stands in its place."""
    rest = dict(builder.form(row.body, row.owner))
    rest[0], pivot = rest.get(0, 0.0) - row.lower, rest.pop(column)
    builder.define(total, definition := {j: -factor / pivot for j, factor in rest.items() if factor})
    builder.forget()
    return definition


def _completion(graph: Graph, member: Member, variables: Ints) -> Completion:
    given = graph.size - member.initial.size
    degrees = member_degrees(graph, [member], np.arange(graph.size) >= given)
    batch = batch_of(graph, [member], np.zeros(1, int), degrees, np.zeros(given))
    return Completion(variables, batch, with_engine(batch, 0))


def _is_always_feasible(own: sparse.csr_array, member: Member, given: int) -> bool:
    """Whether each row has a variable without a bound in a direction that no row stands against."""
    (lower, upper, row_lower, row_upper), count = member.bounds, member.initial.size
    if own[:, 1 + given + count :].nnz:
        return False
    matrix, is_met = own[:, 1 + given : 1 + given + count], np.isinf(row_lower) & np.isinf(row_upper)
    for end, rising in ((upper, matrix), (lower, -matrix)):
        stops = np.isfinite(row_upper) @ (rising > 0) | np.isfinite(row_lower) @ (rising < 0)
        is_met |= (matrix != 0) @ (np.isinf(end) & ~stops)
    return bool(is_met.all())


def _yielding(graph: Graph, member: Member) -> tuple[Graph, Member]:
    """With one more variable, which is minimised, and by which each inequality yields."""
    (lower, upper, row_lower, row_upper), place = member.bounds, 1 + graph.size

    def widened(matrix: sparse.csr_array, column: Floats) -> sparse.csr_array:
        return sparse.hstack(
            [matrix[:, :place], sparse.csr_array(column[:, None]), matrix[:, place:]], format="csr"
        )

    rows = sparse.vstack([sparse.csr_array((1, graph.outputs.shape[1])), graph.outputs[1:]], format="csr")
    outputs = widened(rows, np.r_[1.0, 1.0 * np.isinf(row_upper) - np.isinf(row_lower)])
    left, right = (widened(one, np.zeros(one.shape[0])) for one in (graph.left, graph.right))
    graph = replace(graph, size=graph.size + 1, left=left, right=right, outputs=outputs)
    bounds = Bounds(np.r_[lower, -_MOST_MARGIN], np.r_[upper, np.inf], row_lower, row_upper)
    return graph.part(outputs), member._replace(bounds=bounds, initial=np.r_[member.initial, 0.0])


def _only(matrix: sparse.csr_array, columns: Flags) -> sparse.csr_array:
    return only_entries(matrix, columns[matrix.indices])


def _relaxed_limits(own: sparse.csr_array, member: Member, given: int) -> tuple[Floats, Floats]:
    """What the completion's rows ask of their other terms, wherever its variables are in their bounds."""
    (lower, upper, row_lower, row_upper), count = member.bounds, member.initial.size
    free = np.full(own.shape[1] - 1 - given - count, np.inf)  # a node may take any value
    ends = [np.r_[np.zeros(1 + given), end, sign * free] for end, sign in ((lower, -1), (upper, 1))]
    least, most = (
        with_entries(own, own.data * np.where(own.data > 0, one[own.indices], other[own.indices])).sum(axis=1)
        for one, other in (ends, ends[::-1])
    )
    return row_lower - most, row_upper - least


def _squares(graph: Graph, size: int) -> Squares | None:
    first, terms = 1 + graph.size, graph.outputs[:1]
    varying = np.flatnonzero(terms.indices)
    if varying.size == 1 and (node := terms.indices[varying[0]] - first) >= 0 and terms.data[varying[0]] > 0:
        terms = graph.left[[node]] if graph.has(*_RISING)[node] else terms
    is_square = np.r_[np.zeros(first, dtype=bool), graph.has("square")] & (terms.toarray()[0] > 0)
    squares, remainder = _only(terms, is_square), _only(terms, ~is_square)
    part = graph.part(sparse.vstack([remainder, graph.left[squares.indices - first]], format="csr"))
    sees_followers = part.degrees(np.arange(graph.size) >= size) > 0
    return Squares(squares.data, part) if sees_followers.any() and not sees_followers[0] else None

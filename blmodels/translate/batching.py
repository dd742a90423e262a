"""A wide model's translation: one graph for both levels, and its followers in batches."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from pyomo.core.base.component import ComponentData
from scipy import sparse

from blmodels.model.convexity import convex_rows, nonconvex_part
from blmodels.model.levels import Level
from blmodels.model.rows import box_of, integrality, limits
from blmodels.model.smooth_form import SmoothForm, smooth_form
from blmodels.translate.algebraic import Algebraic
from blmodels.translate.graph_builder import Form, GraphBuilder, NoGraph
from blmodels.translate.kind import Bilevel, TranslatedFollower
from blmodels.translate.programs import initial_values
from blsolvers.backends.highs_scaling import typical_sizes
from blsolvers.lower_level.engines.highs import HighsEngine
from blsolvers.lower_level.engines.ipopt import IpoptEngine
from blsolvers.lower_level.engines.newton import NewtonEngine
from blsolvers.problem import Bounds, Budget, Flags, Floats, Follower, Ints, Problem, finite
from blsolvers.problem.arrays import in_sequence, maxima
from blsolvers.problem.batch import Batch, Blocks
from blsolvers.problem.compiled import entry_rows, only_entries, with_entries
from blsolvers.problem.domain import Domain
from blsolvers.problem.graph import Graph
from blsolvers.problem.graph_levels import MOST_SYMBOLIC, GraphLeader, GraphProgram
from blsolvers.problem.quadratic import Coefficients

FEWEST_FOLLOWERS = 8  # with fewer small ones, an engine each is as quick
_BATCH_VARIABLES = 25_000  # a batch is what one worker takes


class Member(NamedTuple):
    """A level in its smooth form."""

    level: Level
    form: SmoothForm
    bounds: Bounds
    initial: Floats

    @classmethod
    def of(cls, level: Level, form: SmoothForm) -> "Member":
        box = box_of([*level.variables, *form.variables])
        return cls(level, form, Bounds(*box, *limits(form.rows)), initial_values(*box))


class Wide(NamedTuple):
    problem: Problem
    followers: list[TranslatedFollower]
    too_high: ComponentData | None  # the leader's first part of a degree above 2


def wide_translation(levels: Bilevel, box: tuple[Floats, Floats], budget: Budget) -> Wide:
    """Raises NoGraph unless the followers are convex and continuous, and many or large."""
    builder, members, costs, rows, starts = GraphBuilder(budget), list[Member](), [], [], []
    builder.declare(levels.leader.variables)
    for level in _plain_followers(levels):
        budget.seconds_left()
        starts.append(builder.size)
        form, cost, bodies = _walked(level, builder)
        members.append(Member.of(level, form))
        costs.append(cost)
        rows += bodies
        define_prices(level, len(form.rows), builder)
    count, size, name = len(members), box[0].size, levels.followers[0].name
    graph = builder.graph([*costs, *rows, *leader_forms(levels.leader, builder)], "The model")
    del builder
    is_seen = np.arange(graph.size) >= size
    costs_and_rows = _mattering(graph, count, len(rows), is_seen)
    followers = graph.part(costs_and_rows)
    degrees = member_degrees(followers, members, is_seen)
    if count < FEWEST_FOLLOWERS and (degrees.max() <= 1 or followers.entries <= MOST_SYMBOLIC):
        raise NoGraph(f"{name} is linear or small, and a batch needs {FEWEST_FOLLOWERS} such followers.")
    integer = integrality(levels.leader.variables)
    if degrees.max() <= 1 and (followers.degrees()[count:] > 1).any() and integer.any():
        raise NoGraph(f"The rows of {name} or another follower have products that may be switches.")
    for k in np.flatnonzero(~_is_plainly_convex(followers, degrees, is_seen)).tolist():
        if (part := nonconvex_part(members[k].level, budget)) is not None:
            raise NoGraph(f"{part.name} is not known to be convex.")

    centre = np.where(np.isfinite(box[1] - box[0]), (finite(box[0]) + finite(box[1])) / 2, np.clip(1.0, *box))
    batches = list(_batches(followers, members, degrees, np.array(starts), centre, budget))
    numeric: dict[int, Follower] = {}
    for batch in batches:
        budget.seconds_left()
        for k, i in enumerate(batch.members.tolist()):
            numeric[i] = with_engine(batch, k, bool(members[i].level.prices))
    each = tuple(numeric[i] for i in range(count))
    leader_graph = graph.part(graph.outputs[count + len(rows) :])
    leader = GraphLeader(leader_graph, *limits(levels.leader.rows), seen_domain(box, integer, each), size)
    too_high = _too_high(followers, members)
    known = (
        None if any(one is not None for one in too_high) else _coefficients(followers, count, leader_graph)
    )
    problem = Problem(*box, integer, leader, each, known, switched=known, batches=tuple(batches))
    translated = [
        TranslatedFollower(numeric[i], partial(level.load, members[i].form), {}, too_high[i])
        for i, level in enumerate(_plain_followers(levels))
    ]
    of_leader = np.flatnonzero(leader_graph.degrees() > 2) - (not levels.leader.objectives)
    return Wide(
        problem, translated, levels.leader.bodies[of_leader[0]][0] if known and of_leader.size else None
    )


def _plain_followers(levels: Bilevel) -> list[Algebraic]:
    for variable in levels.coupling:
        raise NoGraph(f"{variable.name} is used by another follower.")
    for level in levels.followers:
        if reason := level.why_no_kkt_conditions():
            raise NoGraph(f"{reason}.")
    return [level for level in levels.followers if isinstance(level, Algebraic)]


def _walked(level: Level, builder: GraphBuilder) -> tuple[SmoothForm, Form, list[Form]]:
    """Only a level that may have kinks is worth the search for its smooth form."""
    builder.declare(level.variables)
    kinks, form = builder.kinks, SmoothForm.unchanged(level)
    cost, bodies = forms_of(level, form, builder)
    if builder.kinks > kinks or any(min(body, default=0) < 0 for body in bodies):  # a row may be a cone
        if (form := smooth_form(level)).has_cones:
            raise NoGraph(f"Follower {level.name} has a Euclidean norm.")
        builder.declare(form.variables)
        cost, bodies = forms_of(level, form, builder) if form.kinks else (cost, bodies)
    builder.forget()
    return form, cost, bodies


def forms_of(level: Level, form: SmoothForm, builder: GraphBuilder) -> tuple[Form, list[Form]]:
    """The objective, to be minimised, and the rows."""
    cost = builder.form(form.objective, level.objective)
    cost = cost if level.sign > 0 else {j: -factor for j, factor in cost.items()}
    return cost, [builder.form(row.body, row.owner) for row in form.rows]


def leader_forms(leader: Level, builder: GraphBuilder) -> list[Form]:
    if not leader.objectives:
        return [{}, *(builder.form(row.body, row.owner) for row in leader.rows)]
    cost, bodies = forms_of(leader, SmoothForm.unchanged(leader), builder)
    return [cost, *bodies]


def define_prices(level: Level, rows: int, builder: GraphBuilder) -> None:
    """The duals of all the follower's rows get the next columns, if the leader uses any."""
    if level.prices:
        meanings: dict[int, Form] = {}
        for column, row in enumerate(level.rows, builder.size + 1):
            meanings.setdefault(id(row.owner), {})[column] = level.sign
        for price, constraint in level.prices.items():
            builder.define(price, meanings[id(constraint)])
        builder.declare([], rows)


def _mattering(graph: Graph, count: int, rows: int, is_own: Flags) -> sparse.csr_array:
    """An objective's terms that its follower cannot change are left out: they could hide small gains."""
    outputs = graph.outputs[: count + rows]
    is_idle = (entry_rows(outputs) < count) & (graph.column_degrees(is_own)[outputs.indices] == 0)
    return only_entries(outputs, ~is_idle)


def _row_owners(members: Sequence[Member]) -> Ints:
    return np.repeat(np.arange(len(members)), [len(one.form.rows) for one in members])


def member_degrees(graph: Graph, members: Sequence[Member], is_own: Flags) -> Floats:
    """As in GraphProgram."""
    of_costs, of_rows = np.split(graph.degrees(is_own), [len(members)])
    return np.where(maxima(_row_owners(members), of_rows, len(members)) > 1, np.inf, of_costs)


def _is_plainly_convex(graph: Graph, degrees: Floats, is_own: Flags) -> Flags:
    """Per follower: whether it has linear rows, and no curved term but squares with positive factors."""
    costs, is_square = (
        graph.outputs[: degrees.size],
        np.r_[np.zeros(1 + graph.size, bool), graph.has("square")],
    )
    is_doubtful = (graph.column_degrees(is_own)[costs.indices] > 1) & ~(
        is_square[costs.indices] & (costs.data > 0)
    )
    return (degrees <= 2) & (np.bincount(entry_rows(costs), is_doubtful, degrees.size) == 0)


def _batches(
    graph: Graph, members: Sequence[Member], degrees: Floats, starts: Ints, centre: Floats, budget: Budget
) -> Iterator[Batch]:
    """Linear followers and curved ones apart, each in batches of about one size."""
    sizes, owners = np.array([one.initial.size for one in members]), _row_owners(members)
    for kind in (np.flatnonzero(degrees <= 1), np.flatnonzero(degrees > 1)):
        count = min(-(-sizes[kind].sum() // _BATCH_VARIABLES), kind.size)
        for chosen in np.array_split(kind, count) if count else ():
            budget.seconds_left()
            functions = np.r_[chosen, len(members) + np.flatnonzero(np.isin(owners, chosen))]
            shifts = starts[chosen] - (np.cumsum(sizes[chosen]) - sizes[chosen])
            variables = np.r_[
                : centre.size, np.arange(sizes[chosen].sum()) + np.repeat(shifts, sizes[chosen])
            ]
            part = graph.part(graph.outputs[functions], variables)
            yield batch_of(part, [members[i] for i in chosen], chosen, degrees[chosen], centre)


def batch_of(
    graph: Graph, members: Sequence[Member], numbers: Ints, degrees: Floats, centre: Floats
) -> Batch:
    """`centre` is a typical value of what is given."""
    bounds, initial = (
        in_sequence(one.bounds for one in members),
        np.concatenate([one.initial for one in members]),
    )
    is_convex = [
        convex_rows(one.form.rows, one.form.degree(one.level)) if degree > 2 else [True] * len(one.form.rows)
        for one, degree in zip(members, degrees.tolist(), strict=True)
    ]
    integer = np.zeros(initial.size, dtype=bool)
    if members[0].level.first_integer is not None:  # only the leader's own batch, which has one member
        integer[: len(members[0].level.variables)] = integrality(members[0].level.variables)
    flags = np.array([flag for own in is_convex for flag in own], dtype=bool)
    program = GraphProgram(graph, *bounds, integer, initial, True, flags, (), float(degrees.max()))
    with np.errstate(all="ignore"):
        at = program.at(centre, initial)
        matrix = at.jacobian(slice(len(members), None))[:, centre.size :]
        matrix = with_entries(matrix, finite(matrix.data))
        shift = finite(program.at(centre, 0 * initial).values[len(members) :])
        units = typical_sizes(matrix, Bounds(*bounds[:2], *(end - shift for end in bounds[2:])), integer)[0]
    blocks = Blocks.of([one.initial.size for one in members], [len(one.form.rows) for one in members])
    return Batch(program, numbers, blocks, degrees, units)


def with_engine(batch: Batch, k: int, shows_duals: bool = False) -> Follower:
    """Member k. Its engine is built only if the batch's own methods leave it unsolved, or for the check."""
    program, is_large = batch.member(k), batch.program.graph.entries > MOST_SYMBOLIC * batch.members.size
    engine = (
        HighsEngine(program)
        if program.linear
        else NewtonEngine(program, batch, k)
        if is_large
        else IpoptEngine(program)
    )
    return Follower(engine, program.lower.size, program, program.row_lower.size * shows_duals)


def seen_domain(box: tuple[Floats, Floats], integer: Flags, followers: Sequence[Follower]) -> Domain:
    """The domain of all that the leader sees: its variables, then each follower's and its shown duals."""
    parts = [(*box, integer)]
    for follower in followers:
        if (program := follower.program) is not None:
            parts.append((program.lower, program.upper, program.integer))
        if count := follower.shown_duals + (follower.size if program is None else 0):
            parts.append((-(free := np.full(count, np.inf)), free, free < 0))
    lower, upper, is_whole = map(np.concatenate, zip(*parts, strict=True))
    return Domain(lower, upper, is_whole)


def _too_high(graph: Graph, members: Sequence[Member]) -> list[ComponentData | None]:
    """Per follower, its objective if not quadratic in both levels' variables, or a row that is not linear."""
    (of_costs, of_rows), owners = np.split(graph.degrees(), [len(members)]), _row_owners(members)
    parts = [
        one.level.objective if degree > 2 else None for one, degree in zip(members, of_costs, strict=True)
    ]
    for i in np.flatnonzero(of_rows > 1).tolist():
        if parts[k := owners[i]] is None:
            parts[k] = members[k].form.rows[i - np.searchsorted(owners, k)].owner
    return parts


def _coefficients(graph: Graph, count: int, leader: Graph) -> Coefficients | None:
    total = sparse.csr_array(np.ones((1, count))) @ graph.outputs[:count]
    objectives, rows = (graph.part(outputs).quadratics() for outputs in (total, graph.outputs[count:]))
    return Coefficients(objectives, rows, leader.quadratics()) if objectives and rows else None

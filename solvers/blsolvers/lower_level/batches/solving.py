"""A batch's best responses: by the quickest method first, and by surer ones for the members left."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from blsolvers.backends.milp import least_violation
from blsolvers.lower_level.batches.barrier import near_optimum
from blsolvers.lower_level.batches.conditions import Conditions
from blsolvers.lower_level.batches.newton import newton
from blsolvers.lower_level.batches.simplex import at_origin, group_of, groups, linear_rows, vertices
from blsolvers.problem import Budget, Flags, Floats, Response, Termination
from blsolvers.problem.arrays import totals
from blsolvers.problem.batch import Batch
from blsolvers.problem.tolerances import EPSILON, FEASIBILITY, PRECISION

_FIRST_STEPS, _MORE_STEPS, _MORE_CURVED_STEPS = 5, 12, 40
_Method = Callable[[Conditions], Conditions]


def respond(
    batch: Batch, x: Floats, start: Response | None, budget: Budget, defend: bool = False
) -> Response:
    """It counts no run. Its state tells which members are `precise`; the others must be solved alone.

    With `defend`, a member keeps its start if that is a best response.
    """
    program, state = batch.program, dict[str, Flags]()
    y, duals = program.initial, np.zeros(batch.row_block.size)
    if start is not None:
        y, duals = np.clip(start.y, program.lower, program.upper), start.duals
    if not program.linear:
        now = Conditions(batch, x, y, duals)
    else:
        now, state = vertices(batch, x, start, budget)
        if defend and start is not None:
            given = Conditions(batch, x, y, duals)
            now = given.where(given.errors <= PRECISION, now.y, now.duals)
    for i, method in enumerate(_methods(batch, budget)):
        if (left := now.errors > PRECISION).all() or (i == 0 and not program.linear):
            now = method(now)
        elif left.any():
            (columns, rows), y, duals = batch.places(left), now.y.copy(), now.duals.copy()
            reached = method(Conditions(batch.part(left), x, y[columns], duals[rows]))
            y[columns], duals[rows] = reached.y, reached.duals
            now = Conditions(batch, x, y, duals)
    now = now.cleaned(EPSILON)
    return now.response(precise=now.errors <= PRECISION, **state)


def _methods(batch: Batch, budget: Budget) -> Iterator[_Method]:
    yield partial(newton, steps=_FIRST_STEPS, budget=budget)
    if not batch.program.linear:
        more = _MORE_STEPS if batch.program.quadratic else _MORE_CURVED_STEPS
        yield partial(newton, steps=more, budget=budget)
        yield lambda now: newton(near_optimum(now.batch, now.x, budget), more, budget)


def least_violations(batch: Batch, x: Floats, budget: Budget) -> Floats:
    """Per member, by how much its rows must be broken in all; 0 if that is not known."""
    program, excess = batch.program, np.zeros(batch.row_block.size)
    if not program.linear_rows.all():
        return np.zeros(batch.members.size)
    origin = at_origin(batch, x)
    lp, y = linear_rows(origin), np.clip(0.0, program.lower, program.upper)
    for columns, rows in groups(batch):
        if (
            rows.start < rows.stop
            and (found := least_violation(group_of(lp, columns, rows), budget)[0]).solved
        ):
            y[columns] = found.point
    levels = origin.rows + origin.jacobian @ y
    excess = np.maximum(program.row_lower - levels, levels - program.row_upper)
    is_broken = excess > FEASIBILITY * (origin.magnitudes @ np.abs(y) + np.abs(origin.rows))
    return totals(batch.row_block, np.where(is_broken, excess, 0.0), batch.members.size)


def with_members(batch: Batch, whole: Response, own: dict[int, Response]) -> Response:
    """The batch's response, with these solved ones for some members. No basis goes with it."""
    y, duals, bound_duals, objectives = map(
        np.copy, (whole.y, whole.duals, whole.bound_duals, whole.state["objectives"])
    )
    for k, one in own.items():
        columns, rows = batch.blocks.slices(k)
        y[columns], objectives[k] = one.y, one.objective
        duals[rows], bound_duals[columns] = (
            (one.duals, one.bound_duals) if one.bound_duals.size else (0.0, 0.0)
        )
    joined = Response(Termination.SOLVED, y, float(objectives.sum()), duals, bound_duals)
    return replace(
        joined, is_rough=any(one.is_rough for one in own.values()), state={"objectives": objectives}
    )

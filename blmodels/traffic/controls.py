"""Mistakes in a block's tolls, added capacities, roads and trips."""

import math
from collections.abc import Iterator
from itertools import islice, product

import pyomo.core as pyo
from pyomo.core.expr.visitor import replace_expressions

from blmodels.errors import ModelError
from blmodels.model.expressions import Expression, variables_in
from blmodels.model.follower import follower_around
from blmodels.traffic.block import UserEquilibriumData, class_tolls, controls

_MOST_CORNERS = 64


def require_leader_controls(block: UserEquilibriumData) -> None:
    for control in controls(block):
        for variable in variables_in(control):
            if follower_around(variable) is not None:
                raise ModelError(
                    f"{control.name} uses {variable.name}, which a follower decides. Tolls, capacities, "
                    "roads and trips may use only the leader's variables: give the leader a variable for it, "
                    "and tie the two with a leader constraint."
                )


def require_valid_ranges(block: UserEquilibriumData) -> None:
    """Refuse bounds at which a cost or a pair's trips are negative, or a capacity is gone."""
    graph, links = block.network.graph, block.network.links
    subsidy = graph.free_cost * graph.classes.value_of_time[:, None]
    for (kind, i), (factor, toll) in class_tolls(block).items():
        if (least := _least_found(toll)) + (cost := subsidy[kind, i] / factor) < 0:
            raise ModelError(
                f"{toll.name} can be {least:g}, which makes the cost of link {links[i]} "
                f"negative. Tighten the bounds so that the toll is at least {0 - cost:g}."
            )
    for i, link in enumerate(links):
        if link in block.added and graph.delay[i] > 0:
            least = _least_found(block.added[link])
            if least + graph.capacity[i] <= 0:
                raise ModelError(
                    f"{block.added[link].name} can be {least:g}, which leaves link {link} no capacity. "
                    f"Tighten the bounds so that it stays above {-graph.capacity[i]:g}, or close the link "
                    "with built=."
                )
    for trips in block._own("given_trips").values():
        if (least := _least_found(trips)) < 0:
            raise ModelError(f"{trips.name} can be {least:g}. Tighten the bounds so that it is at least 0.")
    for built in block._own("built").values():
        variables = variables_in(built)
        if loose := [one for one in variables if not one.is_integer()]:
            raise ModelError(
                f"{built.name} uses {loose[0].name}, but a road is built or not. Make it Binary."
            )
        # With several variables, the leader's constraints may rule some corners out.
        if len(variables) < 2 and (
            wrong := [v for v in _at_corners(built) if min(abs(v), abs(v - 1)) > 1e-6]
        ):
            raise ModelError(f"{built.name} can be {wrong[0]:g}, but a road is built or not. Make it 1 or 0.")


def _least_found(control: Expression) -> float:
    return min(_at_corners(control), default=math.inf)


def _at_corners(control: Expression) -> Iterator[float]:
    """Its values at corners of the box. Interval arithmetic would refuse sound models too.

    Whatever this misses is a failed trial vector in the search.
    """
    variables = variables_in(control)
    ends = [[bound for bound in variable.bounds if bound is not None] for variable in variables]
    if all(ends):
        for corner in (*islice(product(*ends), _MOST_CORNERS), [bounds[-1] for bounds in ends]):
            try:
                amount = pyo.value(
                    replace_expressions(control.expr, dict(zip(map(id, variables), corner, strict=True))),
                    exception=False,
                )
            except (ArithmeticError, ValueError):
                continue
            if amount is not None and not isinstance(amount, complex):
                yield amount

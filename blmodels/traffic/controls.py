"""Mistakes in a block's tolls and added capacities."""

import math
from itertools import islice, product

import pyomo.environ as pyo
from pyomo.core.expr.visitor import replace_expressions

from blmodels.errors import ModelError
from blmodels.model.expressions import Expression, variables_in
from blmodels.model.follower import follower_around
from blmodels.traffic.block import UserEquilibriumData

_MOST_CORNERS = 64


def require_leader_controls(block: UserEquilibriumData) -> None:
    for control in (*block.toll.values(), *block.added.values()):
        for variable in variables_in(control):
            if follower_around(variable) is not None:
                raise ModelError(
                    f"{control.name} uses {variable.name}, which a follower decides. Tolls and capacities "
                    "may use only the leader's variables: give the leader a variable for it, and tie "
                    "the two with a leader constraint."
                )


def require_valid_ranges(block: UserEquilibriumData) -> None:
    """Refuse bounds at which a cost is negative or a capacity is gone."""
    graph = block.network.graph
    for i, link in enumerate(block.network.links):
        if link in block.toll:
            least, cost = _least_found(block.toll[link]), graph.free_time[i] + graph.fixed_cost[i]
            if least + cost < 0:
                raise ModelError(
                    f"{block.toll[link].name} can be {least:g}, which makes the cost of link {link} "
                    f"negative. Tighten the bounds so that the toll is at least {0 - cost:g}."
                )
        if link in block.added and graph.delay[i] > 0:
            least = _least_found(block.added[link])
            if least + graph.capacity[i] <= 0:
                raise ModelError(
                    f"{block.added[link].name} can be {least:g}, which leaves link {link} no capacity. "
                    f"Tighten the bounds so that it stays above {-graph.capacity[i]:g}, or close the link "
                    "with a high toll."
                )


def _least_found(control: Expression) -> float:
    """The least value at corners of the box. Interval arithmetic would refuse sound models too.

    Whatever this misses is a failed trial vector in the search.
    """
    variables = variables_in(control)
    ends = [[bound for bound in variable.bounds if bound is not None] for variable in variables]
    least = math.inf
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
                least = min(least, amount)
    return least

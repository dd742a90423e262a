"""Splitting a node whose integer point no cut has removed."""

import numpy as np

from blsolvers.backends.scip_node import Decision, Node, Row
from blsolvers.exact.branch_and_cut.free_sets import FreeSet, Functions
from blsolvers.exact.branch_and_cut.wide_rows import as_cut, is_narrow, narrowed
from blsolvers.problem import Flags, Floats

_VISIBLE = 1e-5  # to SCIP, beside a row's limit


def branch_out_of(
    free: FreeSet, node: Node, point: Floats, functions: Functions, tops: Floats, integer: Flags
) -> bool:
    """On a condition of a response's set: it fails in one child, and holds all over the other.

    Tells whether there was one to branch on.
    """
    gaps = free.edge - functions.matrix[free.function] @ point
    is_open = (tops[free.function] > free.last)[:-1]
    k = int(np.where(is_open, gaps[:-1], np.inf).argmin()) if is_open.any() else -1
    function, edge, (lower, upper) = int(free.function[k]), float(free.edge[k]), node.box
    factors, is_integer = functions.row(function), bool(functions.is_integer[function])
    if k < 0:  # the response is feasible all over the node, so the follower does at least as well
        cut = as_cut(Row(factors, edge), point, node.box)
        if cut is None or any(_is_same(cut, one.row) for one in node.decisions):
            return False
        node.branch_on_rows(Decision(cut, None))
        return True
    used, most = (factors != 0) & (lower < upper), edge - is_integer
    is_visible = is_integer and gaps[k] > _VISIBLE * max(abs(edge), 1.0)
    is_safe, are_binary = is_narrow(factors[used]), (upper - lower)[used].max(initial=0.0) <= 1
    if integer[used].all() and (are_binary or not (is_visible and is_safe)):
        rises = np.abs(factors) * np.where(factors > 0, upper - point, point - lower).clip(max=1e9)
        if rises[j := int(rises.argmax())] <= 0:  # only rounding leaves the condition open
            return False
        node.branch_on_variable(j, point[j] + np.sign(factors[j]) / 2)
    elif is_safe:
        fails = narrowed(Row(factors, edge, is_strict=not is_integer), node.box)
        holds = narrowed(Row(-factors, -most), node.box)
        node.branch_on_rows(Decision(fails, None), Decision(holds, (function, most)))
    else:
        return branch_on_largest(node, point, factors * integer)
    return True


def branch_on_largest(node: Node, point: Floats, factors: Floats) -> bool:
    """Branches on the integer variable with the largest factor. Tells whether any was free."""
    sizes = np.abs(factors) * (node.box[0] < node.box[1])
    return branch_on_any(node, point, (sizes == sizes.max()) & (sizes > 0))


def branch_on_any(node: Node, point: Floats, among: Flags) -> bool:
    """On the integer variable that is least whole. Tells whether any of these was free."""
    (lower, upper), whole = node.box, np.round(point)
    if not (places := np.flatnonzero(among & (lower < upper))).size:
        return False
    j = int(places[np.abs(point - whole)[places].argmax()])
    value = np.clip(whole[j], lower[j], upper[j])
    rises = value < upper[j] and (point[j] >= value or value == lower[j])
    node.branch_on_variable(j, value + (0.5 if rises else -0.5))
    return True


def _is_same(row: Row, other: Row) -> bool:
    return row.least == other.least and np.array_equal(row.factors, other.factors)

"""Where the functions in an expression are defined."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from pyomo.core import value

from blmodels.model.analysis import value_range
from blmodels.model.expressions import Expression, bottom_up, is_leaf, is_variable, operation, variables_in


class Domain(NamedTuple):
    argument: Expression
    lower: float
    upper: float
    excludes_zero: bool


_OF_FUNCTION = {
    **dict.fromkeys(("log", "log10"), (0.0, math.inf, True)),
    **dict.fromkeys(("asin", "acos", "atanh"), (-1.0, 1.0, False)),
    "sqrt": (0.0, math.inf, False),
    "acosh": (1.0, math.inf, False),
}


def domains(*expressions: Expression) -> Iterator[Domain]:
    """The domains that the variables' bounds do not already ensure. Ends that are ensured are infinite."""
    seen: dict[int, tuple[Expression, bool]] = {}  # each node, and whether it varies

    def counted(node: Expression) -> Sequence[Expression]:
        """Not a branch that may go untaken, nor what is multiplied by 0, which Pyomo's writers drop."""
        kind, parts = operation(node), node.args
        if kind == "if":
            return parts[:1] if variables_in(parts[0]) else [parts[1] if value(parts[0]) else parts[2]]
        if kind == "product" and any(_is_zero(part) for part in parts):
            return ()
        return parts

    def varies(node: Expression) -> bool:
        return id(node) in seen and seen[id(node)][1]

    for expression in expressions:
        for node in bottom_up(expression, seen, counted):
            seen[id(node)] = (node, is_variable(node) if is_leaf(node) else any(map(varies, node.args)))
            if varies(node) and (domain := _domain_of(node)) is not None and varies(domain.argument):
                least, most = value_range(domain.argument)
                is_ensured = domain.lower <= least and most <= domain.upper
                excludes_zero = domain.excludes_zero and least <= 0 <= most
                if is_ensured and excludes_zero:
                    yield Domain(domain.argument, -math.inf, math.inf, True)
                elif not is_ensured:
                    yield domain._replace(excludes_zero=excludes_zero)


def _is_zero(node: Expression) -> bool:
    is_fixed = not is_variable(node) if is_leaf(node) else not node.is_potentially_variable()
    return is_fixed and value(node, exception=False) == 0


def _domain_of(node: Expression) -> Domain | None:
    kind = operation(node)
    if kind == "division":
        return Domain(node.args[1], -math.inf, math.inf, True)
    if kind == "power":
        least, most = value_range(node.args[1])
        is_whole = least == most and least % 1 == 0
        if not is_whole or least < 0:
            return Domain(node.args[0], -math.inf if is_whole else 0.0, math.inf, least < 0)
    return Domain(node.args[0], *_OF_FUNCTION[kind]) if kind in _OF_FUNCTION else None

"""Digests of expressions that ignore the order of a sum's terms.

A component indexed by a dict or a set of strings is iterated in another order in every Python process.
"""

import hashlib
from collections.abc import Callable

from pyomo.core import value

from blmodels.model.expressions import Expression, bottom_up, is_leaf, is_variable, operation


class Digests:
    def __init__(self, name_of: Callable[[Expression], str] = lambda variable: variable.name) -> None:
        self._name_of = name_of
        # It keeps each node alive, or its id could be reused.
        self._known: dict[int, tuple[Expression, bytes]] = {}

    def of(self, expression: Expression) -> bytes:
        known = self._known
        if id(expression) not in known:
            for node in bottom_up(expression, known):
                known[id(node)] = (node, hashlib.blake2b(self._describe(node), digest_size=12).digest())
        return known[id(expression)][1]

    def _describe(self, node: Expression) -> bytes:
        if is_variable(node):
            return b"variable " + self._name_of(node).encode(errors="backslashreplace")
        if is_leaf(node):
            number = value(node, exception=False)
            return ascii(float(number) if isinstance(number, int | float) else number).encode()
        kind, parts = operation(node), [self._known[id(part)][1] for part in node.args]
        name = node.getname() if kind == "other" else kind
        return ascii(name).encode() + b"".join(sorted(parts) if kind in ("sum", "max", "min") else parts)

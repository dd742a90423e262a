"""A digest of what a model means. The values that its variables happen to hold play no part."""

import hashlib
from typing import Any

import numpy as np
from pyomo.core import value

from blmodels.model.expressions import bottom_up, is_leaf, is_variable, operation
from blmodels.model.levels import Levels
from blmodels.traffic.equilibrium import PATH_PARTS


def fingerprint(levels: Levels) -> str:
    digest = hashlib.sha256()
    numbered: dict[int, tuple[Any, int]] = {}

    def describe(node: Any) -> object:
        if is_variable(node):
            return node.name, [None if end is None else float(end) for end in node.bounds], node.is_integer()
        if is_leaf(node):
            number = value(node, exception=False)
            return float(number) if isinstance(number, int | float) else number
        kind = operation(node)
        return node.getname() if kind == "other" else kind, [mention(part) for part in node.args]

    def mention(node: Any) -> object:
        """Whether two equal numbers are one object is an accident, so constants are spelt out."""
        return numbered[id(node)][1] if id(node) in numbered else describe(node)

    def is_known(node: Any) -> bool:
        return id(node) in numbered or (is_leaf(node) and not is_variable(node))

    for level in (levels.leader, *levels.followers):
        parts = [*level.objectives, *level.constraints]
        if level.is_equilibrium:
            parts = [part for part in parts if part.parent_component().local_name not in PATH_PARTS]
            for array in vars(level.block.network.graph).values():
                digest.update(np.asarray(array, dtype="<f8").tobytes())
        digest.update(repr([objective.is_minimizing() for objective in level.objectives]).encode())
        for part in parts:
            for node in bottom_up(part.expr, is_known):
                digest.update(repr(describe(node)).encode())
                numbered[id(node)] = (node, len(numbered))
            digest.update(repr(mention(part.expr)).encode())
    return digest.hexdigest()

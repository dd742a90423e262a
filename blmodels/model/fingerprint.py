"""A digest of what a model means. The values that its variables happen to hold play no part."""

import hashlib

import numpy as np

from blmodels.model.levels import Levels
from blmodels.model.rows import bounds_of, expression_of
from blmodels.model.structure import Digests
from blmodels.traffic.equilibrium import PATH_PARTS


def fingerprint(levels: Levels) -> str:
    """It covers the order of variables and constraints, since stored answers follow that order."""
    whole, digests = hashlib.sha256(), Digests()
    for level in (levels.leader, *levels.followers):
        parts, variables = [*level.objectives, *level.constraints], level.variables
        if level.is_equilibrium:
            parts = [part for part in parts if part.parent_component().local_name not in PATH_PARTS]
            variables = list(level.block.flow.values())
            for array in vars(level.block.network.graph).values():
                whole.update(np.asarray(array, dtype="<f8").tobytes())
        whole.update(ascii([objective.is_minimizing() for objective in level.objectives]).encode())
        for variable in (*variables, *(levels.prices if level is levels.leader else ())):
            whole.update(
                digests.of(variable) + ascii((bounds_of(variable)[2:], variable.is_integer())).encode()
            )
        for part in parts:
            whole.update(digests.of(expression_of(part)))
    whole.update(ascii([constraint.name for constraint in levels.prices.values()]).encode())
    return whole.hexdigest()

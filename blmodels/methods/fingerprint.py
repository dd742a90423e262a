"""A digest of what a model means. The values that its variables happen to hold play no part."""

import hashlib

from blmodels.io.labels import name_by_number
from blmodels.model.digests import Digests
from blmodels.model.rows import declared_bounds, expression_of
from blmodels.translate.kind import Bilevel


def fingerprint(levels: Bilevel) -> str:
    """A digest of the model, and of the order of its parts, which stored responses follow."""
    whole, digests, leader = hashlib.sha256(), Digests(name_by_number), levels.leader
    stated = [(leader, [*leader.variables, *levels.prices], b"", [*leader.objectives, *leader.constraints])]
    stated += [(level, level.decided, *level.statement()) for level in levels.followers]
    for level, variables, data, parts in stated:
        whole.update(data + ascii([objective.is_minimizing() for objective in level.objectives]).encode())
        for one in variables:
            whole.update(digests.of(one) + ascii((declared_bounds(one)[2:], one.is_integer())).encode())
        for part in parts:
            whole.update(digests.of(expression_of(part)))
    whole.update(ascii([constraint.name for constraint in levels.prices.values()]).encode())
    return whole.hexdigest()

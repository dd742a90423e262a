"""The block that holds a follower's problem."""

from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.core.base.block import BlockData, declare_custom_block


@declare_custom_block(name="Follower", new_ctype=True)
class FollowerData(BlockData):
    """One follower: the variables, constraints and objective declared in it are its own."""

    def __init__(self, component: Any) -> None:
        super().__init__(component)
        self._duals = ComponentMap()  # constraint or variable -> shadow price at the loaded answer


# The decorator above has put these classes in this module.
Follower: Any
ScalarFollower: Any


def follower_around(component: Any) -> Any:
    """The follower that the component is declared in, or None."""
    block = component.parent_block()
    while block is not None and not isinstance(block, FollowerData):
        block = block.parent_block()
    return block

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

"""The block that holds a follower's problem."""

from typing import Any, ClassVar

from pyomo.common.collections import ComponentMap
from pyomo.core.base.block import Block, BlockData, declare_custom_block
from pyomo.core.base.component import ComponentData


@declare_custom_block(name="Follower", new_ctype=True)
class FollowerData(BlockData):
    """One follower: the variables, constraints and objective declared in it are its own."""

    _kind: ClassVar[type | None] = None  # its FollowerKind, unless it is algebraic
    _is_replaced = False  # by its KKT conditions
    # On the first follower: the leader's values before the last solve, and those that it left.
    _leader_values: tuple[list[float | None], list[float | None]] = ([], [])

    def __init__(self, component: Block) -> None:
        super().__init__(component)
        self._duals = ComponentMap()  # constraint or variable -> shadow price at the loaded response

    def _decides(self, variable: ComponentData) -> bool:
        """Once it has duals, which tell of the variables that a SubModel takes from outside."""
        return variable in self._duals or follower_around(variable) is self


# The decorator above has put these classes in this module.
Follower: type[Block]
"""A Pyomo block that holds one follower: `Follower(*indexes, rule=None)`.

The variables, constraints and objective declared in it are the follower's own. Like any block, it takes
indexes and `rule=`, clones, pickles and works in an `AbstractModel`. Each member of an indexed one is a
follower.

It has a component type of its own, so an ordinary solver refuses the model instead of merging the levels.
"""
ScalarFollower: Any


def follower_around(component: ComponentData) -> FollowerData | None:
    """The follower that the component is declared in, or None."""
    block = component.parent_block()
    while block is not None and not isinstance(block, FollowerData):
        block = block.parent_block()
    return block

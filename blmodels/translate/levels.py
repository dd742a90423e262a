"""A model's levels, with each follower as its kind."""

from pyomo.common.gc_manager import PauseGC
from pyomo.core.base import BlockData

from blmodels.model.follower import FollowerData
from blmodels.model.levels import clear_values
from blmodels.model.splitting import ANY_NUMBER, split_levels
from blmodels.translate.algebraic import Algebraic
from blmodels.translate.kind import Bilevel, FollowerKind
from blsolvers.problem import Budget


def split(model: BlockData, leader_objectives: range = ANY_NUMBER, budget: Budget | None = None) -> Bilevel:
    with PauseGC():  # it would walk the whole model again and again
        return split_levels(model, _as_its_kind, leader_objectives, budget)


def _as_its_kind(block: FollowerData) -> FollowerKind:
    return (block._kind or Algebraic)(block)


def clear(levels: Bilevel) -> None:
    """Remove any answer from the model."""
    clear_values(levels.leader.variables)
    for level in levels.followers:
        level.clear()
    levels.publish_duals()

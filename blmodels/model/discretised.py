"""Refusing a model that `pyomo.dae` has discretised at one level and not at another."""

from collections.abc import Sequence

import pyomo.core as pyo
from pyomo.core.base import BlockData
from pyomo.core.base.indexed_component import IndexedComponent
from pyomo.dae import ContinuousSet

from blmodels.errors import ModelError
from blmodels.model.follower import FollowerData
from blmodels.model.levels import Level


def require_discretised(blocks: Sequence[tuple[BlockData, Level]]) -> None:
    axes = [
        (axis, level)
        for block, level in blocks
        if block.contains_component(ContinuousSet)
        for axis in block.component_objects(ContinuousSet, descend_into=False)
    ]
    was_tried = bool(axes) and "_transformation_data" in vars(blocks[0][0])
    is_any_done = any(axis.get_discretization_info() for axis, _ in axes)
    for axis, level in axes:
        is_skipped = isinstance(level.block, FollowerData) and not axis.get_discretization_info()
        if was_tried and is_skipped and (is_any_done or len(axis) == 2):
            raise ModelError(
                f"{axis.name} is not discretised: a transformation of the model skips the followers. "
                f"Apply it to {level.name} too."
            )
    grown = {id(axis) for axis, _ in axes if axis.get_changed()}
    for block, level in blocks if grown else ():
        for component in block.component_objects(active=True, descend_into=False):
            if (point := _missed_point(component, grown)) is not None:
                place = level.name if isinstance(level.block, FollowerData) else "the model"
                raise ModelError(
                    f"{component.name} lacks the index {point}, because the discretisation did not reach "
                    f"{place}. Apply the transformation there too, or declare {component.name} after it."
                )


def _missed_point(component: IndexedComponent, grown: set[int]) -> object:
    """An index at which its rule makes a member that it does not have, or None."""
    is_stated = component.ctype is pyo.Constraint or isinstance(component, pyo.Block)
    if not (is_stated and component.is_indexed()) or component.is_reference():
        return None
    rule, indices = getattr(component, "_rule", None), component.index_set()
    has_rule = isinstance(component, pyo.Piecewise) or not (rule is None or rule.contains_indices())
    if not has_rule or not indices.isfinite() or len(component) == len(indices):
        return None
    place, ends = 0, {}
    for factor in indices.subsets():
        if id(factor) in grown:
            ends[place] = (factor.first(), factor.last())
        if not isinstance(factor.dimen, int):
            break
        place += factor.dimen
    for index in indices if ends else ():
        labels = index if isinstance(index, tuple) else (index,)
        # The ends were always there, so what is missing at them was deleted.
        is_new = any(labels[k] not in pair for k, pair in ends.items())
        if is_new and index not in component and not _is_skipped(component, index):
            return index
    return None


def _is_skipped(component: IndexedComponent, index: object) -> bool:
    if component.ctype is not pyo.Constraint:
        return False
    try:
        return component._rule(component.parent_block(), index) is pyo.Constraint.Skip
    except Exception:  # the user's rule has never seen this index
        return False

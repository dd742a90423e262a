"""The parts of a model that Pyomo would solve, each at its level. What cannot be taken is refused by name."""

from collections.abc import Callable, Iterable, Mapping
from typing import Generic

import pyomo.core as pyo
from pyomo.core.base import BlockData
from pyomo.core.base.component import ActiveComponent, ComponentData
from pyomo.core.base.indexed_component import IndexedComponent

from blmodels.errors import ModelError
from blmodels.model.follower import FollowerData, follower_around
from blmodels.model.levels import FollowerLevel, Level
from blsolvers.problem import Budget

TRANSFORM = (
    "Write it with ordinary constraints, or apply the Pyomo transformation that does. "
    "One applied to the model skips the followers, so name a follower's disjunctions in "
    "apply_to(model, targets=[...]), and apply other transformations to the follower itself."
)
_IN_ORDER = pyo.SortComponents.ORDERED_INDICES  # an unordered index would differ from process to process


class Collection(Generic[FollowerLevel]):
    def __init__(
        self, model: BlockData, level_of: Callable[[FollowerData], FollowerLevel], budget: Budget
    ) -> None:
        self._budget = budget
        self.leader, self.followers = Level(model), list[FollowerLevel]()
        self.blocks: list[tuple[BlockData, Level]] = []  # the active ones
        self.idle_blocks: list[BlockData] = []
        self._level_of, self._levels = level_of, {id(model): self.leader}
        self._taken, self._referenced = {id(model)}, list[tuple[ComponentData, Level]]()
        self._take_block(model, self.leader)
        for part, level in self._referenced:  # the list grows meanwhile
            if id(part) not in self._taken and (home := self._home_of(part, level)) is not None:
                self._take(part, home, is_on=True)

    def _take_block(self, block: BlockData, level: Level, is_on: bool = True) -> None:
        if is_on:
            self.blocks.append((block, level))
        else:
            self.idle_blocks.append(block)
        for component in block.component_objects(descend_into=False):
            is_active = is_on and component.active  # its members may be active although it is not
            if is_active:
                _require_plain(component)
            is_stated = isinstance(component, ActiveComponent) or component.ctype is pyo.Var
            if is_stated and isinstance(component, IndexedComponent):
                for part in _parts(component):
                    if part.parent_component() is component:
                        self._take(part, level, is_active)
                    elif is_active:
                        self._referenced.append((part, level))

    def _home_of(self, part: ComponentData, referrer: Level) -> Level | None:
        """A Reference belongs where its target is declared, unless that is outside the model."""
        model, block = self.leader.block, part
        while block is not None and block is not model and id(block) not in self._taken:
            block = block.parent_block()
        if block is None:
            return referrer
        follower = follower_around(part)
        return self.leader if follower is None else self._levels.get(id(follower))

    def _take(self, part: ComponentData, level: Level, is_on: bool) -> None:
        ctype = part.ctype
        if id(part) in self._taken:
            return
        if ctype is not pyo.Var and not (is_on and part.active):
            # A deactivated block's variables may still be used, as a transformed Disjunct's are.
            if isinstance(part, BlockData) and not isinstance(part, FollowerData):
                self._take_block(part, level, is_on=False)
            return
        self._taken.add(id(part))
        if ctype is pyo.Var:
            level.declared.append(part)
        elif ctype is pyo.Constraint:
            level.constraints.append(part)
        elif ctype is pyo.Objective:
            level.objectives.append(part)
        elif isinstance(part, FollowerData):
            self._take_follower(part, level)
        elif ctype is pyo.Block:
            self._take_block(part, level)
        else:
            repair = "For a Piecewise, choose pw_repn='INC'." if ctype is pyo.SOSConstraint else TRANSFORM
            raise ModelError(f"{part.name} is a {ctype.__name__}, which cannot be translated. {repair}")

    def _take_follower(self, block: FollowerData, above: Level) -> None:
        if block._is_replaced:
            raise ModelError(
                f"The model is single-level already: follower {block.name} was replaced by its KKT "
                "conditions. Give it to an ordinary solver, or start again from the bi-level model."
            )
        if isinstance(above.block, FollowerData):
            raise ModelError(
                f"Follower {block.name} is inside follower {above.name}, which would make three levels. "
                "Only two are solved. Followers that are declared side by side move at the same time, "
                "which is a different problem."
            )
        self._budget.seconds_left()
        self.followers.append(level := self._level_of(block))
        self._levels[id(block)] = level
        self._take_block(block, level)


def _parts(component: IndexedComponent) -> Iterable[ComponentData]:
    is_matrix = isinstance(component, Mapping)  # a MatrixConstraint is in order, and cannot be asked to be
    return component.values() if is_matrix else component.values(_IN_ORDER)


def _require_plain(component: IndexedComponent | pyo.Suffix) -> None:
    """A suffix, or a mark on a constraint, can tell a solver of conditions that no expression shows."""
    if component.ctype is pyo.Constraint:
        if vars(component).keys() & {"_complementarity", "_complementarity_type"}:
            raise ModelError(
                f"{component.parent_block().name} is a Complementarity that mpec.nl or mpec.standard_form "
                "has left to the solver. Apply mpec.simple_nonlinear or mpec.simple_disjunction instead."
            )
    elif component.ctype is pyo.Suffix and component.export_enabled():
        if component.local_name in ("sosno", "sos") and any(component.values()):
            raise ModelError(
                f"The suffix {component.name} declares special ordered sets, which cannot be translated. "
                "Write them with binary variables."
            )
        if component.local_name == "relax" and any(component.values()):
            raise ModelError(
                f"The suffix {component.name} asks for integer variables to be relaxed. "
                "Delete it, and give those variables a continuous domain."
            )

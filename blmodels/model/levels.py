"""A model as a leader and its followers."""

from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Generic, TypeVar

import pyomo.core as pyo
from pyomo.common.collections import ComponentMap
from pyomo.core.base import BlockData, ConstraintData, ObjectiveData, VarData
from pyomo.core.base.component import ComponentData

from blmodels.model.analysis import Degrees
from blmodels.model.expressions import Expression
from blmodels.model.rows import Row, rows_of
from blmodels.model.signs import about_unclear_signs, has_unclear_sign, warn_of_unclear_signs
from blsolvers.problem import Floats


@dataclass(eq=False)
class Level:
    block: BlockData
    objectives: list[ObjectiveData] = field(default_factory=list)
    constraints: list[ConstraintData] = field(default_factory=list)
    declared: list[VarData] = field(default_factory=list)  # every variable it owns, fixed and unused ones too
    variables: list[VarData] = field(default_factory=list)  # those that it decides
    rows: list[Row] = field(default_factory=list)
    prices: ComponentMap = field(default_factory=ComponentMap)  # DualOf variable -> its constraint here
    vast_limits: list[Row] = field(default_factory=list)  # they stand for none, so no solver is given them

    @cached_property
    def name(self) -> str:
        return self.block.name

    @cached_property
    def first_integer(self) -> VarData | None:
        return next((one for one in self.variables if one.is_integer()), None)

    @property
    def objective(self) -> ObjectiveData:
        return self.objectives[0]

    @cached_property
    def sign(self) -> float:
        """The factor that turns the objective into one to minimise, and a minimiser's results back."""
        return 1.0 if self.objective.is_minimizing() else -1.0

    @cached_property
    def degree(self) -> Degrees:
        """In its own variables. All is worked out at once, or it would depend on what is held at the time."""
        degree = Degrees(self.variables)
        for expression in (self.objective.expr, *(row.body for row in self.rows)):
            degree(expression)
        return degree

    @property
    def parts(self) -> list[ComponentData]:
        """Whatever has an expression that belongs to its problem."""
        return [*self.objectives, *self.constraints]

    @property
    def bodies(self) -> list[tuple[ComponentData, Expression]]:
        """The objectives' expressions and the rows', each with its component."""
        return [*((one, one.expr) for one in self.objectives), *((row.owner, row.body) for row in self.rows)]

    @property
    def nonlinear_part(self) -> ComponentData:
        """The first that is not linear in its own variables, or else the objective."""
        return next((owner for owner, body in self.bodies if self.degree(body) > 1), self.objective)

    def unclear_signs(self, constraints: Iterable[ConstraintData]) -> list[ConstraintData]:
        own = set(map(id, self.variables))
        return [one for one in constraints if has_unclear_sign(one, lambda variable: id(variable) in own)]

    def write_rows(self) -> None:
        own = set(map(id, self.variables))
        self.rows = [
            row for one in self.constraints for row in rows_of(one, lambda variable: id(variable) in own)
        ]


FollowerLevel = TypeVar("FollowerLevel", bound=Level, covariant=True)


@dataclass(frozen=True, eq=False)
class Levels(Generic[FollowerLevel]):
    leader: Level
    followers: Sequence[FollowerLevel]
    prices: ComponentMap  # of all the followers, in the order declared
    coupling: Sequence[VarData] = ()  # of one follower and used by another, which makes a game
    linking: Container[int] = ()  # the ids of the leader's variables that some follower uses
    _names: dict[int, tuple[ComponentData, str]] = field(default_factory=dict)  # keeps each id in use

    def name(self, component: ComponentData) -> str:
        """Pyomo works a name out afresh each time, and slowly."""
        if id(component) not in self._names:
            self._names[id(component)] = (component, self._new_name(component))
        return self._names[id(component)][1]

    def _new_name(self, component: ComponentData) -> str:
        """Whole numbers as indices need none of Pyomo's rules for quoting."""
        if (parent := component.parent_component()) is not component and parent is not None:
            if type(index := component.index()) is int:
                return f"{self.name(parent)}[{index}]"
            if type(index) is tuple and len(index) > 1 and {*map(type, index)} == {int}:
                return f"{self.name(parent)}[{','.join(map(str, index))}]"
        return component.name

    @property
    def all(self) -> list[Level]:
        return [self.leader, *self.followers]

    def variables_by_name(self) -> dict[str, VarData]:
        return {variable.name: variable for level in self.all for variable in level.declared}

    def _unclear_duals(self) -> list[ConstraintData]:
        """The constraints whose loaded duals are not 0, and whose sign is unclear."""
        return [
            one
            for level in self.followers
            for one in level.unclear_signs(filter(level.block._duals.get, level.constraints))
        ]

    def notes_on_signs(self) -> list[str]:
        """For a result, which lists duals unasked. An inequality's sign at least follows a fixed rule."""
        unclear = [one for one in self._unclear_duals() if one.equality]
        return [about_unclear_signs(unclear)] if unclear else []

    def publish_duals(self) -> None:
        """Copy the duals to the DualOf variables, and to the model's `dual` Suffix if it has one."""
        duals = ComponentMap(pair for level in self.followers for pair in level.block._duals.items())
        for price, constraint in self.prices.items():
            price.set_value(duals.get(constraint), skip_validation=True)
        if isinstance(suffix := self.leader.block.component("dual"), pyo.Suffix):
            suffix.clear()
            suffix.update((owner, dual) for owner, dual in duals.items() if owner.ctype is pyo.Constraint)
            warn_of_unclear_signs(self._unclear_duals())


def set_values(variables: Iterable[VarData], values: Iterable[float | None]) -> None:
    for variable, number in zip(variables, values, strict=True):
        variable.set_value(number, skip_validation=True)


def clear_values(variables: Iterable[VarData]) -> None:
    for variable in variables:
        variable.set_value(None)


def load_values(variables: Sequence[VarData], values: Floats) -> None:
    """A solver's: whole where they must be, and with no -0."""
    pairs = zip(variables, values.tolist(), strict=True)
    set_values(variables, (round(number) if one.is_integer() else number + 0.0 for one, number in pairs))

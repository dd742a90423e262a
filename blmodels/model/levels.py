"""Splitting a model into its leader and followers, and finding the mistakes in that structure."""

import itertools
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap, ComponentSet
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ActiveComponent
from pyomo.core.base.indexed_component import IndexedComponent

from blmodels.errors import ModelError
from blmodels.model.algebraic import Degrees
from blmodels.model.dual_of import DualOf
from blmodels.model.expressions import variables_in
from blmodels.model.follower import FollowerData
from blmodels.model.rows import Row, bounds_of, expression_of, rows_of
from blmodels.model.submodel import SubModel
from blmodels.traffic.equilibrium import UserEquilibriumData

ANY_NUMBER = range(2**31)
_IN_ORDER = pyo.SortComponents.ORDERED_INDICES  # an unordered index would differ from process to process
_TRANSFORM = (
    "Write it with ordinary constraints, or apply the Pyomo transformation that does. "
    "One applied to the model skips the followers, so name a follower's disjunctions in "
    "apply_to(model, targets=[...]), and apply other transformations to the follower itself."
)


@dataclass(eq=False)
class Level:
    block: Any
    objectives: list[Any] = field(default_factory=list)
    constraints: list[Any] = field(default_factory=list)
    declared: list[Any] = field(default_factory=list)  # every variable it owns, fixed and unused ones too
    variables: list[Any] = field(default_factory=list)  # those that it decides
    rows: list[Row] = field(default_factory=list)
    referenced: list[Any] = field(default_factory=list)  # what its References point to

    @property
    def objective(self) -> Any:
        return self.objectives[0]

    @property
    def sign(self) -> float:
        """The factor that turns the objective into one to minimise, and a minimiser's results back."""
        return 1.0 if self.objective.is_minimizing() else -1.0

    @property
    def is_equilibrium(self) -> bool:
        return isinstance(self.block, UserEquilibriumData)

    @cached_property
    def degree(self) -> Degrees:
        """In its own variables. All is worked out at once, or it would depend on what is held at the time."""
        degree = Degrees(self.variables)
        for expression in (self.objective.expr, *(row.body for row in self.rows)):
            degree(expression)
        return degree

    def expressions(self) -> list[Any]:
        return [expression_of(part) for part in (*self.objectives, *self.constraints)]


@dataclass(eq=False)
class Levels:
    leader: Level
    followers: list[Level]
    prices: ComponentMap  # DualOf variable -> the follower's constraint
    _names: dict[int, tuple[Any, str]] = field(default_factory=dict)  # keeps each component, and so its id

    def name(self, component: Any) -> str:
        """Pyomo works a name out afresh each time, and slowly."""
        if id(component) not in self._names:
            self._names[id(component)] = (component, component.name)
        return self._names[id(component)][1]

    def variables_by_name(self) -> dict[str, Any]:
        return {
            variable.name: variable for level in (self.leader, *self.followers) for variable in level.declared
        }


def split(model: Any, *, leader_objectives: range = range(1, 2)) -> Levels:
    _require_instance(model)
    leader = Level(model)
    followers: list[Level] = []
    _collect(model, leader, followers)
    _collect_referenced(leader, followers)
    if not followers:
        raise ModelError(
            "The model has no active follower. Declare one with model.follower = bl.Follower(), "
            "and put the follower's variables, constraints and objective in it."
        )
    _require_objectives(leader, "The leader", leader_objectives)
    for level in followers:
        _require_objectives(level, f"Follower {level.block.name}", range(1, 2))
    used = {level: variables_in(*level.expressions()) for level in (leader, *followers)}
    _adopt_outside_variables(leader, followers, used)
    owner = ComponentMap((variable, level) for level in (leader, *followers) for variable in level.declared)
    for level, variables in used.items():
        _require_reachable(level, variables, owner, leader)
    anywhere = ComponentSet(variable for variables in used.values() for variable in variables)
    prices = _prices(leader, followers, anywhere)
    for level in (leader, *followers):
        level.variables = [v for v in level.declared if v in anywhere and v not in prices]
        if not level.is_equilibrium:
            own = ComponentSet(level.variables)
            level.rows = [
                row for constraint in level.constraints for row in rows_of(constraint, own.__contains__)
            ]
    for level in followers:
        if not level.variables:
            raise ModelError(
                f"Follower {level.block.name} has no variable to decide. "
                "A variable belongs to the level that "
                f"it is declared in, so declare the follower's inside it: {level.block.name}.y = pyo.Var()."
            )
    for price in prices:
        row = bounds_of(price)
        if price.fixed:
            raise ModelError(f"{price.name} is a dual and cannot be fixed. Give it equal bounds instead.")
        if price.has_lb() or price.has_ub():
            leader.rows.append(row)
    return Levels(leader, followers, prices)


def _require_instance(model: Any) -> None:
    if not isinstance(model, BlockData):
        raise ModelError(
            f"Expected a Pyomo model, not a {type(model).__name__}. For files, use bl.load(...)."
        )
    if not model.is_constructed():
        raise ModelError(
            "The model is abstract and has no data yet. "
            "Use bl.load('model.py', 'data.dat') or model.create_instance(...), and solve what that returns."
        )


def _collect(block: Any, level: Level, followers: list[Level]) -> None:
    for component in block.component_objects(descend_into=False):
        is_stated = isinstance(component, ActiveComponent) or component.ctype is pyo.Var
        if is_stated and isinstance(component, IndexedComponent):
            for part in _parts(component):
                if part.parent_component() is component:
                    _collect_part(part, level, followers)
                else:
                    level.referenced.append(part)


def _parts(component: Any) -> Iterable[Any]:
    is_matrix = isinstance(component, Mapping)  # a MatrixConstraint is in order, and cannot be asked to be
    return component.values() if is_matrix else component.values(_IN_ORDER)


def _collect_referenced(leader: Level, followers: list[Level]) -> None:
    """A Reference belongs where its target is declared, unless that is outside the model."""
    taken = ComponentSet([leader.block])
    for level in itertools.chain([leader], followers):
        for part in level.referenced:
            home = part
            while home is not None and home not in taken:
                home = home.parent_block()
            if home is None:
                taken.add(part)
                _collect_part(part, level, followers)


def _collect_part(part: Any, level: Level, followers: list[Level]) -> None:
    component = part.parent_component()
    if component.ctype is pyo.Var:
        level.declared.append(part)
    elif not part.active:
        # A deactivated block's variables may still be used, as a transformed Disjunct's are.
        if isinstance(part, BlockData) and not isinstance(part, FollowerData):
            for block in part.block_data_objects(descend_into=(pyo.Block, component.ctype), sort=_IN_ORDER):
                variables = block.component_data_objects(pyo.Var, descend_into=False, sort=_IN_ORDER)
                level.declared.extend(v for v in variables if v.parent_block() is block)
    elif isinstance(part, FollowerData):
        if isinstance(level.block, FollowerData):
            raise ModelError(
                f"Follower {part.name} is inside follower {level.block.name}, which would make three levels. "
                "Only two are solved: declare each follower in the leader's model."
            )
        followers.append(Level(part))
        _collect(part, followers[-1], followers)
    elif component.ctype is pyo.Block:
        _collect(part, level, followers)
    elif component.ctype is pyo.Constraint:
        level.constraints.append(part)
    elif component.ctype is pyo.Objective:
        level.objectives.append(part)
    else:
        raise ModelError(
            f"{part.name} is a {component.ctype.__name__}, which cannot be translated. "
            + (
                "For a Piecewise, choose pw_repn='INC'."
                if component.ctype is pyo.SOSConstraint
                else _TRANSFORM
            )
        )


def _require_objectives(level: Level, who: str, allowed: range) -> None:
    count = len(level.objectives)
    if count in allowed:
        return
    names = " and ".join(objective.name for objective in level.objectives[:5])
    is_follower = isinstance(level.block, FollowerData)
    if count == 0:
        place = level.block.name if is_follower else "model"
        raise ModelError(f"{who} has no active objective. Add one: {place}.cost = pyo.Objective(expr=...).")
    if count < allowed.start:
        raise ModelError(f"{who} has only the objective {names}. Add another, or use bl.solve.")
    hint = "" if is_follower else ", or trace the trade-off with bl.pareto"
    raise ModelError(
        f"{who} has {count} active objectives: {names}. Call .deactivate() on all but one{hint}."
    )


def _adopt_outside_variables(leader: Level, followers: list[Level], used: dict[Level, list[Any]]) -> None:
    for level in followers:
        if isinstance(level.block, SubModel):
            adopted = ComponentSet(used[level]) - ComponentSet(level.block.given_variables())
            adopted = ComponentSet(v for v in adopted if not isinstance(v.parent_component(), DualOf))
            outside = [variable for variable in leader.declared if variable in adopted]
            leader.declared = [variable for variable in leader.declared if variable not in adopted]
            leaves_no_leader = len(outside) > 1 and all(variable.fixed for variable in leader.declared)
            if not level.block.has_fixed and outside and (level.declared or leaves_no_leader):
                raise ModelError(
                    f"SubModel {level.block.name} has no `fixed`, so it would decide {outside[0].name} too. "
                    f"List the leader's variables, as in SubModel(fixed=[model.{outside[0].name}]), "
                    "or write fixed=[] if it uses none."
                )
            level.declared += outside


def _require_reachable(level: Level, variables: list[Any], owner: ComponentMap, leader: Level) -> None:
    for variable in variables:
        home = owner.get(variable)
        is_price = isinstance(variable.parent_component(), DualOf)
        if home is not None and (level is leader or (home in (level, leader) and not is_price)):
            continue
        user = next(
            p
            for p in (*level.objectives, *level.constraints)
            if any(v is variable for v in variables_in(expression_of(p)))
        )
        if home is None and variable.ctype is not pyo.Var:
            raise ModelError(f"{user.name} uses {variable.name}, a {variable.ctype.__name__}. {_TRANSFORM}")
        if home is None:
            raise ModelError(
                f"{user.name} uses {variable.name}, which is in no active part of this model. "
                "Activate its follower, add it to the model, or fix it."
            )
        if is_price:
            raise ModelError(
                f"{user.name} uses the dual {variable.name}. Only the leader's objective and constraints may."
            )
        raise ModelError(
            f"{user.name} uses {variable.name}, which follower {home.block.name} decides. "
            "Followers that depend "
            "on each other play a game, which is not solved here. If one objective describes their joint "
            "answer, merge them into one follower."
        )


def _prices(leader: Level, followers: list[Level], used: ComponentSet) -> ComponentMap:
    priceable = ComponentSet(c for level in followers for c in level.constraints)
    prices = ComponentMap()
    for variable in _duals_declared(leader, followers):
        constraint = variable.parent_component().constraint_of(variable)
        if constraint is not None and constraint in priceable:
            prices[variable] = constraint
        elif variable in used:
            raise ModelError(
                f"{variable.name} is the dual of "
                f"{'a skipped constraint' if constraint is None else constraint.name}, "
                "which is not an active constraint of a follower. Give DualOf one that is."
            )
    return prices


def _duals_declared(leader: Level, followers: list[Level]) -> Iterator[Any]:
    for level in (leader, *followers):
        for variable in level.declared:
            if isinstance(variable.parent_component(), DualOf):
                if level is not leader:
                    raise ModelError(
                        f"{variable.name} is a DualOf inside a follower. Declare it in the leader's model."
                    )
                yield variable

"""Refusing a model that a Pyomo transformation has changed at one level and not at another.

Transformations do not look into a Follower, nor out of one. Each is known here by what it leaves on a block.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cached_property

import pyomo.core as pyo
from pyomo.common.collections import ComponentMap
from pyomo.core.base import BlockData, ConstraintData, VarData
from pyomo.core.base.component import ComponentData
from pyomo.core.expr import identify_variables
from pyomo.network import Port
from pyomo.repn import generate_standard_repn

from blmodels.errors import ModelError
from blmodels.model.collecting import TRANSFORM, Collection
from blmodels.model.expressions import Expression, bottom_up, is_leaf, variables_in
from blmodels.model.follower import follower_around
from blmodels.model.levels import Level
from blmodels.model.rows import expression_of

_WITHOUT = "Build the model without that transformation."


def require_whole_transformations(found: Collection, owner: Mapping[int, Level]) -> None:
    for fault in _Traces(found, owner).faults():
        raise ModelError(fault)


class _Traces:
    def __init__(self, found: Collection, owner: Mapping[int, Level]) -> None:
        self._found, self._owner = found, owner
        self._leader, self._followers = found.leader, found.followers

    def faults(self) -> Iterator[str]:
        for block, level in self._found.blocks:
            for mark, faults_of in _FAULTS.items():
                if mark in vars(block) if isinstance(mark, str) else block.contains_component(mark):
                    yield from faults_of(self, block, level)
        for block in self._found.idle_blocks:
            if "_transformed_exprs" in vars(block):
                yield from self.of_piecewise(block)

    @cached_property
    def _users(self) -> ComponentMap:
        """For each leaf, such as a variable that may be fixed: a part of each level that uses it."""
        users = ComponentMap()
        for level in (self._leader, *self._followers):
            seen: dict[int, Expression] = {}
            for part in level.parts:
                for node in bottom_up(expression_of(part), seen):
                    seen[id(node)] = node
                    if is_leaf(node) and isinstance(node, ComponentData):
                        users.setdefault(node, {})[level] = part
        return users

    def _foreign(self, variables: Iterable[VarData], level: Level) -> list[VarData]:
        return [one for one in variables if self._owner.get(id(one), level) is not level]

    def of_scaling(self, block: BlockData, level: Level) -> Iterator[str]:
        for variable, factor in block.component_scaling_factor_map.items():
            for other, user in self._users.get(variable, {}).items() if factor != 1 else ():
                if other is not level:
                    yield (
                        f"core.scale_model has rescaled {variable.name}, but not in {user.name}, which is "
                        "at another level. Give no scaling factor to a variable that two levels use."
                    )

    def of_aggregation(self, block: BlockData, level: Level) -> Iterator[str]:
        merged = block._var_aggregator_info.var_to_z
        opening = "contrib.aggregate_vars has replaced"
        for variable in self._foreign(merged, level):
            yield f"{opening} {variable.name} by a variable of another level. {_WITHOUT}"
        for variable in merged:
            for other, user in self._users.get(variable, {}).items():
                if other is not level:
                    yield f"{opening} {variable.name}, but not in {user.name}, at another level. {_WITHOUT}"

    def of_relaxing(self, block: BlockData, level: Level) -> Iterator[str]:
        relaxed = [variable for variable, _ in block._relaxed_integer_vars.get(None, {}).values()]
        return self._of_integers("core.relax_integer_vars", "_relaxed_integer_vars", relaxed, block, level)

    def of_fixing(self, block: BlockData, level: Level) -> Iterator[str]:
        fixed = block._fixed_integer_vars.get(None, [])
        return self._of_integers("core.fix_integer_vars", "_fixed_integer_vars", fixed, block, level)

    def _of_integers(
        self, name: str, mark: str, changed: list[VarData], block: BlockData, level: Level
    ) -> Iterator[str]:
        """Nothing is amiss if it was undone, or was plainly given targets."""
        is_left = any(one.is_integer() and not one.fixed for one in changed)
        if block is level.block is self._leader.block and not (is_left or level.first_integer is not None):
            reached = {self._owner.get(id(variable)) for variable in changed}
            for follower in self._followers:
                whole = follower.first_integer
                if whole is not None and follower not in reached and mark not in vars(follower.block):
                    yield (
                        f"{name} has skipped follower {follower.name}, so {whole.name} is still an integer "
                        f"to choose. Apply it to the follower too, or if only the leader was meant, call "
                        f"model.del_component({mark!r})."
                    )

    def of_presolving(self, block: BlockData, level: Level) -> Iterator[str]:
        """A limit that the leader must respect has become one that the follower knows."""
        if level is not self._leader:
            return
        for part in block.block_data_objects(active=True):
            for row in part.component_data_objects(pyo.Constraint, descend_into=False):
                if row.active and not row.equality:
                    continue
                variables = list(identify_variables(expression_of(row)))
                foreign = self._foreign(variables, level)
                if row.active and (len(variables) > 2 or not all(one.fixed for one in variables)):
                    continue
                if len(foreign) == 1 and _is_limited_by(row, foreign[0]):
                    yield (
                        f"A transformation seems to have turned the leader's constraint {row.name} into a "
                        f"bound or a fixed value of {foreign[0].name}, which changes the follower's problem. "
                        f"{_WITHOUT} If that limit is the follower's own, delete {row.name}."
                    )

    def of_logic(self, block: BlockData, level: Level) -> Iterator[str]:
        for boolean in block.component_data_objects(pyo.BooleanVar, descend_into=False):
            binary = boolean.get_associated_binary()
            is_made = binary is not None and "_logical_to_disjunctive" in binary.parent_block().local_name
            if is_made and boolean.parent_block() is block and self._foreign([binary], level):
                yield (
                    f"contrib.logical_to_disjunctive has replaced {boolean.name} by {binary.name}, at "
                    "another level. Use core.logical_to_linear instead."
                )

    def of_connectors(self, block: BlockData, level: Level) -> Iterator[str]:
        for connector in block.component_data_objects(pyo.Connector, descend_into=False):
            for user in self._users.get(connector, {}).values():
                yield f"{user.name} uses {connector.name}, a Connector. {TRANSFORM}"

    def of_ports(self, block: BlockData, level: Level) -> Iterator[str]:
        """The balance of an extensive port is written beside the port, and its flows beside the arcs."""
        for port in block.component_data_objects(Port, descend_into=False):
            for arcs in (port.sources(), port.dests()) if any(map(port.is_extensive, port.vars)) else ():
                for arc in arcs if len(arcs) > 1 else ():
                    if arc.expanded_block is not None and follower_around(arc) is not follower_around(port):
                        yield (
                            f"network.expand_arcs has put the balance of {port.name} at one level, and the "
                            f"flows of {arc.name} at another. Write that balance as a Constraint instead."
                        )

    def of_piecewise(self, function: BlockData) -> Iterator[str]:
        for call, index in function._expression_ids.items():
            choosers = {self._owner.get(id(variable)) for variable in variables_in(call)} - {self._leader}
            for stand_in in variables_in(function._expressions[index]):
                for level, user in self._users.get(stand_in, {}).items():
                    if level in choosers and self._foreign([stand_in], level):
                        yield (
                            f"{user.name} uses {function.name}, which was transformed into variables of "
                            f"another level. Declare the function inside {level.name}, and transform that."
                        )


def _is_limited_by(row: ConstraintData, variable: VarData) -> bool:
    """Whether the row is linear in that variable alone, and says what its bound or its fixed value does."""
    was_fixed, variable.fixed = variable.fixed, False
    try:
        form = generate_standard_repn(row.body, quadratic=False)
        if not form.is_linear() or len(form.linear_vars) != 1 or form.linear_vars[0] is not variable:
            return False
        ends = [(end - form.constant) / form.linear_coefs[0] for end in (row.lb, row.ub) if end is not None]
        limits = [variable.value] if was_fixed else [end for end in variable.bounds if end is not None]
        whole = 1 - 1e-9 if variable.is_integer() else 0.0  # an integer's bound is rounded
        return any(math.isclose(end, limit, abs_tol=whole) for end in ends for limit in limits)
    except (ArithmeticError, TypeError, ValueError):  # a deactivated row need not make sense
        return False
    finally:
        variable.fixed = was_fixed


# By the name of what is left on a block, or by the type of a component in it.
_FAULTS: dict[str | type, Callable[[_Traces, BlockData, Level], Iterator[str]]] = {
    "component_scaling_factor_map": _Traces.of_scaling,
    "_var_aggregator_info": _Traces.of_aggregation,
    "_relaxed_integer_vars": _Traces.of_relaxing,
    "_fixed_integer_vars": _Traces.of_fixing,
    "_transformation_data": _Traces.of_presolving,
    pyo.BooleanVar: _Traces.of_logic,
    pyo.Connector: _Traces.of_connectors,
    Port: _Traces.of_ports,
}

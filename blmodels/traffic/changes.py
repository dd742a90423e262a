"""What a user has done to a UserEquilibrium block since it was built."""

from dataclasses import dataclass
from typing import NoReturn

import pyomo.core as pyo
from pyomo.core.base import ObjectiveData, VarData
from pyomo.core.base.component import ComponentData

from blmodels.errors import ModelError
from blmodels.model.expressions import Expression
from blmodels.traffic.block import UserEquilibriumData, flow_variables
from blmodels.traffic.path_parts import PATH_CONSTRAINTS, PATH_PARTS

_UNDERSTOOD = {pyo.Var, pyo.Constraint, pyo.Objective, pyo.Block}
_HARMLESS = {pyo.Expression, pyo.Param, pyo.Set, pyo.RangeSet, pyo.Suffix, pyo.BuildAction, pyo.BuildCheck}


@dataclass(frozen=True, eq=False)
class Limit:
    """One side of a constraint or bound on the link flows: `body SENSE bound`."""

    name: str
    owner: ComponentData  # the constraint, or the bounded variable
    body: Expression
    bound: float
    sense: str  # "<=", ">=" or "=="


@dataclass(frozen=True, eq=False)
class DriversProblem:
    """What the drivers solve, beside carrying the trips."""

    objective: ObjectiveData
    is_beckmann: bool
    limits: list[Limit]

    @property
    def sign(self) -> float:
        """The objective times this is minimised."""
        return 1.0 if self.objective.is_minimizing() else -1.0

    @property
    def changes(self) -> list[str]:
        """The names of whatever makes this other than the plain user equilibrium."""
        names = [] if self.is_beckmann else [self.objective.name]
        return list(dict.fromkeys(names + [limit.name for limit in self.limits]))


def drivers_problem(block: UserEquilibriumData) -> DriversProblem:
    """Raises ModelError for a change that is not an objective or a limit."""
    _refuse_foreign_parts(block)
    _refuse_changed_paths(block)
    objectives = list(block.component_data_objects(pyo.Objective, active=True))
    if not objectives:
        raise ModelError(f"{block.name} has no active objective. Activate {block.name}.beckmann.")
    if len(objectives) > 1:
        names = " and ".join(objective.name for objective in objectives)
        raise ModelError(f"{block.name} has more than one objective: {names}. Deactivate all but one.")
    [objective] = objectives
    is_beckmann = block._is_as_declared(objective) and objective.is_minimizing()
    if is_beckmann and has_own_times(block):
        changed = next(time for time in block.time.values() if not block._is_as_declared(time))
        raise ModelError(
            f"{changed.name} was changed, but the drivers still minimise {objective.name}, which follows the "
            "network's data. Change the data, use toll= or added=, or give the block a matching objective."
        )
    limits = [limit for flow in block.flow.values() for limit in _bounds(flow)]
    for constraint in block.component_data_objects(pyo.Constraint, active=True):
        if constraint not in block._declared:
            lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
            limits += _sides(constraint, body, lower, upper, (constraint.name, constraint.name))
    problem = DriversProblem(objective, is_beckmann, limits)
    _refuse_beyond_link_flows(block, problem)
    return problem


def has_own_times(block: UserEquilibriumData) -> bool:
    return not all(block._is_as_declared(time) for time in block.time.values())


def _refuse_beyond_link_flows(block: UserEquilibriumData, problem: DriversProblem) -> None:
    """The engine for changed blocks has one class, fixed trips and a fixed set of links."""
    features = {
        "classes": block.network.classes,
        "elastic trips": block.network.graph.slope is not None,
        "built=": block._own("built"),
        "demand=": block._own("given_trips"),
    }
    for feature in (name for name, is_present in features.items() if is_present):
        for change in problem.changes:
            raise ModelError(
                f"{change} changes the drivers' problem, which is not solved together with {feature}. "
                "A limit that the leader must meet belongs outside the block."
            )
    for variable in (*flow_variables(block)[len(block.flow) :], *block._own_by_class("cost").values()):
        if variable.fixed or variable.lb or variable.ub is not None or not variable.is_continuous():
            _refuse(
                variable, "was fixed or restricted", "Write a constraint for the leader, outside the block"
            )


def _bounds(flow: VarData) -> list[Limit]:
    if not flow.is_continuous():
        _refuse(flow, "is not continuous", "Give it the domain NonNegativeReals")
    if flow.fixed and flow.value is None:
        _refuse(flow, "is fixed without a value", "Give it one, or unfix it")
    lower, upper = (flow.value, flow.value) if flow.fixed else flow.bounds
    if lower is not None and lower <= 0 and not flow.fixed:
        lower = None  # flows are sums of path flows
    if lower is None and upper is None:
        return []
    return _sides(flow, flow, lower, upper, (f"{flow.name}.lb", f"{flow.name}.ub"))


def _sides(
    owner: ComponentData, body: Expression, lower: float | None, upper: float | None, names: tuple[str, str]
) -> list[Limit]:
    if lower is not None and lower == upper:
        return [Limit(owner.name, owner, body, float(lower), "==")]
    sides = zip(names, (lower, upper), (">=", "<="), strict=True)
    return [
        Limit(name, owner, body, float(bound), sense) for name, bound, sense in sides if bound is not None
    ]


def _refuse_foreign_parts(block: UserEquilibriumData) -> None:
    for part in block.component_objects(active=True):
        own = part.parent_block() is block
        if own and part.local_name in (*PATH_PARTS, "pairs") and part.local_name not in block._made:
            _refuse(part, "has a name that the block needs for its paths", "Rename it")
        if part.ctype not in _UNDERSTOOD | _HARMLESS:
            _refuse(part, f"is a {part.ctype.__name__}", "Move it out of the block")
        is_added_variable = part.ctype is pyo.Var and not (own and part.local_name in block._made)
        if is_added_variable and not all(variable.fixed for variable in part.values()):
            _refuse(part, "is an extra variable", "If the leader sets it, declare it outside the block")


def _refuse_changed_paths(block: UserEquilibriumData) -> None:
    """The paths change with every solve, so nothing said about them could be kept."""
    if block._path_links is None:
        return
    sizes = {"demand": len(block.network.graph.demand), "definition": len(block.links)}
    for name in PATH_PARTS:
        if block.component(name) is None or sizes.get(name, 0) > len(block.component(name)):
            raise ModelError(f"{block.name}.{name} was removed, in whole or part. Build the block again.")
    for part in (row for name in PATH_CONSTRAINTS for row in block._own(name).values()):
        if not (part.active and block._is_as_declared(part)):
            _refuse(part, "was changed or deactivated", "Change the trips in the network's data")
    for variable in block.path_flow.values():
        if variable.fixed or variable.bounds != (0, None) or not variable.is_continuous():
            _refuse(variable, "was fixed or restricted", "Limit the flow on links instead")


def _refuse(part: ComponentData, fault: str, repair: str) -> NoReturn:
    raise ModelError(
        f"{part.name} {fault}. A UserEquilibrium can take only another objective, and constraints and "
        f"bounds, on its link flows. {repair}."
    )

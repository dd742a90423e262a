"""Splitting a model into its leader and followers, and finding the mistakes in that structure."""

from collections.abc import Callable, Container, Iterator, Mapping, Sequence

import pyomo.core as pyo
from pyomo.common.collections import ComponentMap, ComponentSet
from pyomo.core.base import BlockData, VarData

from blmodels.errors import ModelError
from blmodels.model.collecting import TRANSFORM, Collection
from blmodels.model.discretised import require_discretised
from blmodels.model.dual_of import DualOf
from blmodels.model.expressions import variables_in
from blmodels.model.follower import FollowerData
from blmodels.model.levels import FollowerLevel, Level, Levels
from blmodels.model.rows import bounds_of, expression_of
from blmodels.model.signs import warn_of_unclear_signs
from blmodels.model.submodel import SubModel
from blmodels.model.transformed import require_whole_transformations
from blmodels.model.vast_limits import set_vast_limits_aside
from blsolvers.problem import Budget

ONLY_ONE, ANY_NUMBER = range(1, 2), range(2**31)  # of objectives


def split_levels(
    model: BlockData,
    level_of: Callable[[FollowerData], FollowerLevel],
    leader_objectives: range,
    budget: Budget | None = None,
) -> Levels[FollowerLevel]:
    _require_instance(model)
    budget = budget or Budget()
    found, timed = Collection(model, level_of, budget), budget.timed
    leader, followers = found.leader, found.followers
    if not followers:
        raise ModelError(
            "The model has no active follower. Declare one with model.follower = bl.Follower(), "
            "and put the follower's variables, constraints and objective in it."
        )
    require_discretised(found.blocks)
    _require_objectives(leader, "The leader", leader_objectives)
    for follower in followers:
        _require_objectives(follower, f"Follower {follower.name}", ONLY_ONE)
    levels: list[Level] = [leader, *followers]
    used = {level: variables_in(*map(expression_of, level.parts)) for level in timed(levels)}
    _adopt_outside_variables(leader, followers, used)
    # By id, since Pyomo's own maps and sets take several times as long.
    owner = {id(variable): level for level in levels for variable in level.declared}
    for level in timed(levels):
        _require_reachable(level, used[level], owner, leader)
    foreign = {key for level in timed(followers) for key in map(id, used[level]) if owner[key] is not level}
    anywhere = {key for level in timed(levels) for key in map(id, used[level])}
    prices = _prices(leader, followers, anywhere)
    decided = anywhere.difference(map(id, prices))
    for level in timed(levels):
        level.variables = [variable for variable in level.declared if id(variable) in decided]
        level.write_rows()
    set_vast_limits_aside(levels, budget)
    require_whole_transformations(found, owner)
    idle = ComponentSet(found.idle_blocks)
    for variable in (one for level in timed(levels) for one in level.declared if id(one) not in anywhere):
        if not (variable.fixed or variable.parent_block() in idle):
            _require_possible(variable)
    for level in followers:
        if not level.variables:
            raise ModelError(
                f"Follower {level.name} has no variable to decide. A variable belongs to the level that it "
                f"is declared in, so declare the follower's inside it: {level.name}.y = pyo.Var()."
            )
    for price in prices:
        row = bounds_of(price)
        if price.fixed:
            raise ModelError(f"{price.name} is a dual and cannot be fixed. Give it equal bounds instead.")
        if price.is_integer():
            raise ModelError(
                f"{price.name} is a dual and cannot have an integer domain. "
                "Make it equal to an integer variable in a constraint of the leader's."
            )
        if price.has_lb() or price.has_ub():
            leader.rows.append(row)
    for level in timed(followers):
        if level.prices:
            warn_of_unclear_signs(level.unclear_signs(level.prices.values()))
    coupling = [variable for level in followers for variable in level.variables if id(variable) in foreign]
    return Levels(leader, followers, prices, coupling, foreign)


def _require_instance(model: object) -> None:
    if not isinstance(model, BlockData):
        is_kernel = type(model).__module__.startswith("pyomo.core.kernel")
        repair = "Use pyo.ConcreteModel, not pyomo.kernel." if is_kernel else "For files, use bl.load(...)."
        raise ModelError(f"Expected a Pyomo model, not a {type(model).__name__}. {repair}")
    if not model.is_constructed():
        raise ModelError(
            "The model is abstract and has no data yet. "
            "Use bl.load('model.py', 'data.dat') or model.create_instance(...), and solve what that returns."
        )


def _require_possible(variable: VarData) -> None:
    """Refuses a variable that nothing uses only on a proof that it can take no value."""
    try:
        lower, upper = variable.bounds
    except (TypeError, ValueError):  # its domain holds no numbers, or a parameter has no value
        return
    if variable.is_continuous() or variable.is_integer():
        bounds_of(variable)
    elif variable.domain.isfinite() and not any(
        (lower is None or lower <= one) and (upper is None or one <= upper) for one in variable.domain
    ):
        raise ModelError(f"{variable.name} has no value of its domain within its bounds. Widen either.")


def _require_objectives(level: Level, who: str, allowed: range) -> None:
    count = len(level.objectives)
    if count in allowed:
        return
    names = " and ".join(objective.name for objective in level.objectives[:5])
    is_follower = isinstance(level.block, FollowerData)
    if count == 0:
        place = level.name if is_follower else "model"
        raise ModelError(f"{who} has no active objective. Add one: {place}.cost = pyo.Objective(expr=...).")
    if count < allowed.start:
        raise ModelError(f"{who} has only the objective {names}. Add another, or use bl.solve.")
    hint = "" if is_follower else ", or trace the trade-off with bl.pareto"
    raise ModelError(
        f"{who} has {count} active objectives: {names}. Call .deactivate() on all but one{hint}."
    )


def _adopt_outside_variables(
    leader: Level, followers: Sequence[Level], used: dict[Level, list[VarData]]
) -> None:
    for level in followers:
        if isinstance(level.block, SubModel):
            adopted = ComponentSet(used[level]) - ComponentSet(level.block.given_variables())
            adopted = ComponentSet(v for v in adopted if not isinstance(v.parent_component(), DualOf))
            outside = [variable for variable in leader.declared if variable in adopted]
            leader.declared = [variable for variable in leader.declared if variable not in adopted]
            leaves_no_leader = len(outside) > 1 and all(variable.fixed for variable in leader.declared)
            if not level.block.has_fixed and outside and (level.declared or leaves_no_leader):
                name = outside[0].parent_component().name
                raise ModelError(
                    f"SubModel {level.name} has no `fixed`, so it would decide {name} too. "
                    f"List the leader's variables, as in SubModel(fixed=[model.{name}]), "
                    "or write fixed=[] if it uses none."
                )
            level.declared += outside


def _require_reachable(
    level: Level, variables: list[VarData], owner: Mapping[int, Level], leader: Level
) -> None:
    given = ComponentSet(level.block.given_variables()) if isinstance(level.block, SubModel) else None
    for variable in variables:
        if (home := owner.get(id(variable))) is level or (level is leader and home is not None):
            continue
        is_given = home in (level, leader) or given is None or variable in given
        is_price = home is not None and isinstance(variable.parent_component(), DualOf)
        if home is not None and is_given and not is_price:
            continue
        user = next(one for one in level.parts if variable in ComponentSet(variables_in(expression_of(one))))
        if home is None and variable.ctype is not pyo.Var:
            raise ModelError(f"{user.name} uses {variable.name}, a {variable.ctype.__name__}. {TRANSFORM}")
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
            f"{user.name} uses {variable.name}, so SubModel {level.name} would decide it, but follower "
            f"{home.name} does. For a game between the two, list it in the `fixed` of {level.name}."
        )


def _prices(leader: Level, followers: Sequence[Level], used: Container[int]) -> ComponentMap:
    level_of = {id(one): level for level in followers for one in level.constraints}
    prices = ComponentMap()
    for variable in _duals_declared(leader, followers):
        constraint = variable.parent_component().constraint_of(variable)
        if constraint is not None and id(constraint) in level_of:
            prices[variable] = level_of[id(constraint)].prices[variable] = constraint
        elif id(variable) in used:
            raise ModelError(
                f"{variable.name} is the dual of "
                f"{'a skipped constraint' if constraint is None else constraint.name}, "
                "which is not an active constraint of a follower. Give DualOf one that is."
            )
    return prices


def _duals_declared(leader: Level, followers: Sequence[Level]) -> Iterator[VarData]:
    for level in (leader, *followers):
        for variable in level.declared:
            if isinstance(variable.parent_component(), DualOf):
                if level is not leader:
                    raise ModelError(
                        f"{variable.name} is a DualOf inside a follower. Declare it in the leader's model."
                    )
                yield variable


def private_copy(levels: Levels[Level]) -> Levels[Level]:
    return split_levels(levels.leader.block.clone(), Level, ANY_NUMBER)

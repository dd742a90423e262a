"""A solved model's values and duals, kept by name so that they can be put into a copy of it."""

from dataclasses import dataclass
from typing import Any, Self

import pyomo.environ as pyo

from blmodels.errors import ModelError
from blmodels.model.levels import Level, Levels
from blmodels.traffic.equilibrium import Routing


@dataclass(frozen=True, eq=False)
class State:
    values: dict[str, float | None]
    duals: dict[str, dict[str, float]]  # by follower
    routings: dict[str, Routing | None]

    @classmethod
    def of(cls, levels: Levels) -> Self:
        return cls(
            {name: variable.value for name, variable in _variables(levels).items()},
            {
                level.block.name: {owner.name: dual for owner, dual in level.block._duals.items()}
                for level in levels.followers
            },
            {level.block.name: level.block._routing for level in levels.followers if level.is_equilibrium},
        )

    def load(self, levels: Levels) -> None:
        variables, followers = _variables(levels), {level.block.name for level in levels.followers}
        if strangers := sorted((variables.keys() ^ self.values.keys()) | (followers ^ self.duals.keys())):
            raise ModelError(
                f"This model and the front's differ in {strangers[0]}. Load the point into the model that "
                "bl.pareto was given, with the same variables fixed."
            )
        for name, variable in variables.items():
            variable.set_value(self.values[name], skip_validation=True)
        for level in levels.followers:
            block, duals = level.block, self.duals[level.block.name]
            block._duals.clear()
            if level.is_equilibrium:
                block._load_routing(self.routings[block.name])
            owners = (*level.constraints, *level.variables)
            block._duals.update((owner, duals[owner.name]) for owner in owners if owner.name in duals)
        if isinstance(suffix := levels.leader.block.component("dual"), pyo.Suffix):
            suffix.clear()
            for level in levels.followers:
                suffix.update(pair for pair in level.block._duals.items() if pair[0].ctype is pyo.Constraint)


def _variables(levels: Levels) -> dict[str, Any]:
    decided = (variable for level in (levels.leader, *levels.followers) for variable in _decided(level))
    return {variable.name: variable for variable in (*decided, *levels.prices) if not variable.fixed}


def _decided(level: Level) -> list[Any]:
    """An equilibrium's path flows come and go with its routing."""
    return list(level.block.flow.values()) if level.is_equilibrium else level.variables

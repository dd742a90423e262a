"""A solved model's values and duals, kept by name so that they can be put into a copy of it."""

from dataclasses import dataclass
from typing import Self

from pyomo.core.base import VarData

from blmodels.errors import ModelError
from blmodels.model.levels import set_values
from blmodels.translate.kind import Bilevel


@dataclass(frozen=True, eq=False)
class State:
    values: dict[str, float | None]
    duals: dict[str, dict[str, float]]  # by follower
    snapshots: dict[str, object]

    @classmethod
    def of(cls, levels: Bilevel) -> Self:
        return cls(
            {name: variable.value for name, variable in _variables(levels).items()},
            {one.name: {owner.name: d for owner, d in one.block._duals.items()} for one in levels.followers},
            {level.name: level.snapshot() for level in levels.followers},
        )

    def load(self, levels: Bilevel) -> None:
        variables, followers = _variables(levels), {level.name for level in levels.followers}
        if strangers := sorted((variables.keys() ^ self.values.keys()) | (followers ^ self.duals.keys())):
            raise ModelError(
                f"This model and the front's differ in {strangers[0]}. Load the point into the model that "
                "bl.pareto was given, with the same variables fixed."
            )
        for level in levels.followers:
            level.restore(self.snapshots[level.name])
            owners, duals = (*level.constraints, *level.variables), self.duals[level.name]
            level.block._duals.update((owner, duals[owner.name]) for owner in owners if owner.name in duals)
        levels.publish_duals()
        set_values(variables.values(), (self.values[name] for name in variables))


def _variables(levels: Bilevel) -> dict[str, VarData]:
    decided = (*levels.leader.variables, *(one for level in levels.followers for one in level.decided))
    return {variable.name: variable for variable in (*decided, *levels.prices) if not variable.fixed}

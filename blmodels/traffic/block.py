"""What a UserEquilibrium holds, besides its Pyomo components."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.core import value
from pyomo.core.base import VarData
from pyomo.core.base.component import ComponentData
from pyomo.core.expr.numvalue import NumericConstant

from blmodels.model import follower
from blmodels.model.expressions import Expression
from blmodels.model.levels import Level, Levels
from blmodels.traffic.network import Network, doing_nothing
from blmodels.traffic.parts import Label
from blsolvers.assignment.graph import Scheme
from blsolvers.assignment.path_flows import PathFlows
from blsolvers.problem import Floats, Ints

CONTROLS = ("toll", "class_toll", "added", "built", "given_trips")


@dataclass(frozen=True, eq=False)
class Routing:
    """The paths behind the loaded link flows, and the costs that go with them."""

    paths: PathFlows
    pair_cost: Floats
    link_cost: Floats  # by class and then link


class UserEquilibriumData(follower.FollowerData):
    network: Network
    _made: set[str]  # the names of its own components; one that is made when first used may be the user's
    _declared: ComponentMap  # component -> the expression it was given here, to notice changes
    _given_pairs: Ints  # of the graph, in the order of `given_trips`
    _routing: Routing | None = None
    _path_links: dict[tuple[Label, ...], tuple[Label, ...]] | None = None  # None until they are built

    def _make(self, name: str, component: Any) -> Any:
        self.add_component(name, component)
        self._made.add(name)
        return component

    def _own(self, name: str) -> Mapping[Any, Any]:
        """That component if it has been made, and else an empty mapping."""
        component = self.component(name) if name in self._made else None
        return {} if component is None else component

    def _own_by_class(self, name: str) -> Mapping[Any, Any]:
        """The form of `flow`, `trips` or `cost` that has an entry for each class."""
        return self._own(f"class_{name}" if self.network.classes else name)

    def _declare(self, component: Any, index: object, expression: Expression) -> None:
        component[index] = expression
        self._declared[component[index]] = component[index].expr

    def _is_as_declared(self, part: ComponentData) -> bool:
        if part not in self._declared:
            return False
        now, then = part.expr, self._declared[part]
        is_number = all(isinstance(one, float | NumericConstant) for one in (now, then))  # a clone has copies
        return now is then or (is_number and value(now) == value(then))


def controls(block: UserEquilibriumData) -> list[ComponentData]:
    """All that the leader sets, as Expressions."""
    return [part for name in CONTROLS for part in block._own(name).values()]


def class_tolls(block: UserEquilibriumData) -> dict[tuple[int, int], tuple[float, ComponentData]]:
    """By the numbers of a class and a link: a factor, and the toll that the class pays so many times."""
    network, tolls, own = block.network, {}, block._own("class_toll")
    factors = {name: one.toll_factor for name, one in network.classes.items()} or {"": 1.0}
    for kind, (name, factor) in enumerate(factors.items()):
        for i, link in enumerate(network.links if len(block.toll) or own else ()):
            if (name, link) in own:
                tolls[kind, i] = (1.0, own[name, link])
            elif factor and link in block.toll:
                tolls[kind, i] = (factor, block.toll[link])
    return tolls


def flow_variables(block: UserEquilibriumData) -> list[VarData]:
    """The link flows, then those of each class, then the trips if they are elastic."""
    trips = block._own_by_class("trips") if block.network.graph.slope is not None else {}
    return [*block.flow.values(), *block._own("class_flow").values(), *trips.values()]


def potential_trips(block: UserEquilibriumData) -> list[Expression]:
    """Per pair, the trips if they cost nothing: a number, or the leader's expression."""
    demand = block.network.graph.demand.tolist()
    for pair, given in zip(block._given_pairs.tolist(), block._own("given_trips").values(), strict=True):
        demand[pair] = given
    return demand


def do_nothing_scheme(block: UserEquilibriumData) -> Scheme:
    return doing_nothing(block.network, list(block._own("built")))


def networks_in(levels: Levels[Level]) -> list[UserEquilibriumData]:
    return [level.block for level in levels.followers if isinstance(level.block, UserEquilibriumData)]

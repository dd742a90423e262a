"""A road network with its trips and the leader's options on it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from blsolvers.assignment.graph import RoadGraph
from blsolvers.problem import Floats

Label = int | float | str


class TollRange(NamedTuple):
    toll_min: float
    toll_max: float


class Expansion(NamedTuple):
    add_min: float
    add_max: float
    unit_cost: float


@dataclass(frozen=True, eq=False)
class Network:
    """What `read_network` returns. The arrays of `graph` follow the order of `links` and `nodes`."""

    links: tuple[Label, ...]
    nodes: tuple[Label, ...]
    graph: RoadGraph
    length: Floats
    fixed_toll: Floats
    tolled: Mapping[Label, TollRange] = field(default_factory=dict)
    expandable: Mapping[Label, Expansion] = field(default_factory=dict)
    theta: float = 1.0
    cost_power: float = 1.0
    budget: float | None = None
    coordinates: Floats | None = None  # x and y per node; NaN where a node has none
    distance_weight: float = 0.0  # the two weights are already in `graph.fixed_cost`
    toll_weight: float = 0.0
    first_thru_node: float | None = None  # already in `graph.through`

"""Each link's traffic before and after the leader's tolls and added capacity."""

import time
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from blmodels.display.tables import Table
from blmodels.model.expressions import variables_in
from blmodels.traffic.assigners import choose_assigner
from blmodels.traffic.baselines import do_nothing
from blmodels.traffic.block import UserEquilibriumData
from blmodels.traffic.network import Network
from blsolvers.backends.threads import one_thread
from blsolvers.problem import Budget, Flags, Floats, Ints, OutOfTime
from blsolvers.problem.interrupts import remembering_interrupts

_NEGLIGIBLE = 1e-4  # of the largest toll or addition: a search leaves such crumbs where the best is 0
_BUSIEST = 10


class Load(NamedTuple):
    flow: Floats
    ratio: Floats  # flow over capacity; NaN where a link's time does not depend on its flow


@dataclass(frozen=True, eq=False)
class LinkLoads:
    """Arrays follow `network.links`."""

    network: Network
    toll: Floats
    added: Floats
    before: Load | None  # None if there is nothing to compare, or it was not solved in time
    after: Load | None  # None if the block holds no flows
    ran_out_of_time: bool

    @property
    def is_tolled(self) -> Flags:
        return _is_set(self.toll)

    @property
    def is_widened(self) -> Flags:
        return _is_set(self.added)

    @property
    def states(self) -> dict[str, Load]:
        both = {"before": self.before, "after": self.after}
        return {name: load for name, load in both.items() if load is not None}


def link_loads(block: UserEquilibriumData, engine: str, seconds: float) -> LinkLoads:
    """The block's current values, and an equilibrium solved without them. The block is left as it is."""
    network = block.network
    flow = np.array([variable.value for variable in block.flow.values()], dtype=float)
    toll, added = _amounts(network, block.toll), _amounts(network, block.added)
    after = None if np.isnan(flow).any() else _load(network, flow, added)
    before, needs_before = None, after is None or bool(len(block.toll) or len(block.added))
    if needs_before:
        with one_thread(), remembering_interrupts(), suppress(OutOfTime):
            budget = Budget(deadline=time.monotonic() + seconds)
            _, assigner = choose_assigner(engine, network.graph)
            plain = do_nothing(network.graph, assigner, budget)
            before = _load(network, plain.flow, np.zeros_like(added))
    return LinkLoads(network, toll, added, before, after, needs_before and before is None)


def link_tables(loads: LinkLoads) -> list[Table]:
    if not loads.states:
        return []
    ratio = np.nan_to_num(list(loads.states.values())[-1].ratio)
    by_load = np.argsort(-ratio, kind="stable")
    changed = np.flatnonzero(loads.is_tolled | loads.is_widened)
    return [
        _table("Links with a toll or added capacity", loads, changed),
        _table("The most congested links", loads, by_load[ratio[by_load] > 0][:_BUSIEST]),
    ]


def _table(caption: str, loads: LinkLoads, links: Ints) -> Table:
    network, graph = loads.network, loads.network.graph
    columns: dict[str, Any] = {
        "Link": [str(network.links[i]) for i in links],
        "Nodes": [f"{network.nodes[graph.tail[i]]} → {network.nodes[graph.head[i]]}" for i in links],
    }
    for heading, amounts in (("Toll", loads.toll), ("Added", loads.added)):
        if amounts.any():
            columns[heading] = np.where(_is_set(amounts), amounts, np.nan)[links]
    states = {(f" {name}" if len(loads.states) > 1 else ""): load for name, load in loads.states.items()}
    columns |= {f"Flow{when}": load.flow[links] for when, load in states.items()}
    columns |= {f"Flow / capacity{when}": load.ratio[links] for when, load in states.items()}
    decimals = {heading: _decimals(column) for heading, column in list(columns.items())[2:]}
    decimals |= {f"Flow / capacity{when}": 2 for when in states}
    return Table(
        caption, list(columns), list(zip(*columns.values(), strict=True)), open_rows=20, decimals=decimals
    )


def _decimals(column: Floats) -> int:
    """As many as give the largest entry three digits."""
    top = np.abs(np.nan_to_num(column)).max(initial=0) or 1.0
    return int(np.clip(2 - np.floor(np.log10(top)), 0, 12))


def _load(network: Network, flow: Floats, added: Floats) -> Load:
    capacity = network.graph.capacity + added
    can_congest = (network.graph.delay > 0) & (capacity > 0)
    return Load(flow, np.divide(flow, capacity, out=np.full(len(flow), np.nan), where=can_congest))


def _amounts(network: Network, controls: pyo.Expression) -> Floats:
    known = {
        link: pyo.value(control)
        for link, control in controls.items()
        if all(variable.value is not None for variable in variables_in(control.expr))
    }
    return np.array([known.get(link, 0.0) for link in network.links], dtype=float)


def _is_set(amounts: Floats) -> Flags:
    return np.abs(amounts) > max(_NEGLIGIBLE * np.abs(amounts).max(initial=0), 1e-9)

"""Each link's traffic before and after the leader's tolls, added capacity and new roads."""

import time
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from blmodels.display.tables import Table
from blmodels.traffic.baselines import do_nothing, present_scheme
from blmodels.traffic.block import UserEquilibriumData, controls, do_nothing_scheme
from blmodels.traffic.network import Network
from blmodels.traffic.parts import Label
from blsolvers.assignment.graph import Scheme
from blsolvers.backends.threads import one_thread
from blsolvers.problem import Budget, Flags, Floats, Ints, OutOfTime
from blsolvers.problem.interrupts import remembering_interrupts

_NEGLIGIBLE = 1e-4  # of the largest toll or addition: a search leaves as much where the best is 0
_BUSIEST = 10


class Load(NamedTuple):
    flow: Floats
    ratio: Floats  # flow over capacity; NaN where a link's time does not depend on its flow
    exists: Flags


@dataclass(frozen=True, eq=False)
class LinkLoads:
    """Arrays follow `network.links`."""

    network: Network
    toll: Floats  # the highest of any class
    added: Floats
    is_built: Flags
    by_class: dict[Label, tuple[Floats, Floats]]  # its tolls and its vehicles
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
    scheme, nothing = present_scheme(block), do_nothing_scheme(block)
    after = None if np.isnan(flow).any() else _load(network, flow, scheme)
    before, needs_before, is_late = None, after is None or bool(controls(block)), True
    if needs_before:
        with one_thread(), remembering_interrupts(), suppress(OutOfTime):
            plain, is_late = do_nothing(block, engine, Budget(deadline=time.monotonic() + seconds)), False
            before = _load(network, plain.flow, nothing) if plain.converged else None
    toll = np.take_along_axis(scheme.toll, abs(scheme.toll).argmax(axis=0)[None], axis=0)[0]
    class_flow = np.array([one.value for one in block._own("class_flow").values()], dtype=float)
    by_class = dict(
        zip(network.classes, zip(scheme.toll, class_flow.reshape(-1, len(flow)), strict=False), strict=False)
    )
    is_built = scheme.is_open & ~nothing.is_open
    return LinkLoads(network, toll, scheme.added, is_built, by_class, before, after, needs_before and is_late)


def link_tables(loads: LinkLoads) -> list[Table]:
    if not loads.states:
        return []
    ratio = np.nan_to_num(list(loads.states.values())[-1].ratio)
    by_load = np.argsort(-ratio, kind="stable")
    changed = np.flatnonzero(loads.is_tolled | loads.is_widened | loads.is_built)
    return [
        _table(
            "Links with a toll or added capacity" + ", and new links" * bool(loads.is_built.any()),
            loads,
            changed,
        ),
        _table("The most congested links", loads, by_load[ratio[by_load] > 0][:_BUSIEST]),
    ]


def _table(caption: str, loads: LinkLoads, links: Ints) -> Table:
    network, graph = loads.network, loads.network.graph
    columns: dict[str, Any] = {
        "Link": [str(network.links[i]) for i in links],
        "Nodes": [f"{network.nodes[graph.tail[i]]} → {network.nodes[graph.head[i]]}" for i in links],
    }
    if loads.is_built[links].any():
        columns["Built"] = np.where(loads.is_built, "yes", "")[links].tolist()
    labels, tolls = len(columns), {f"Toll: {name}": own for name, (own, _) in loads.by_class.items()}
    are_alike = all((own == loads.toll).all() for own in tolls.values())
    for heading, amounts in (({"Toll": loads.toll} if are_alike else tolls) | {"Added": loads.added}).items():
        if amounts.any():
            columns[heading] = np.where(_is_set(amounts), amounts, np.nan)[links]
    states = {(f" {name}" if len(loads.states) > 1 else ""): load for name, load in loads.states.items()}
    columns |= {f"Flow{when}": load.flow[links] for when, load in states.items()}
    if loads.after is not None:
        columns |= {f"Vehicles: {name}": own[links] for name, (_, own) in loads.by_class.items()}
    columns |= {f"Flow / capacity{when}": load.ratio[links] for when, load in states.items()}
    decimals = {heading: _decimals(column) for heading, column in list(columns.items())[labels:]}
    decimals |= {f"Flow / capacity{when}": 2 for when in states}
    return Table(
        caption, list(columns), list(zip(*columns.values(), strict=True)), open_rows=20, decimals=decimals
    )


def _decimals(column: Floats) -> int:
    """As many as give the largest entry three digits."""
    top = np.abs(np.nan_to_num(column)).max(initial=0) or 1.0
    return int(np.clip(2 - np.floor(np.log10(top)), 0, 12))


def _load(network: Network, flow: Floats, scheme: Scheme) -> Load:
    capacity = network.graph.capacity + scheme.added
    can_congest = (network.graph.delay > 0) & (capacity > 0) & scheme.is_open
    ratio = np.divide(flow, capacity, out=np.full(len(flow), np.nan), where=can_congest)
    return Load(flow, ratio, scheme.is_open)


def _is_set(amounts: Floats) -> Flags:
    return np.abs(amounts) > max(_NEGLIGIBLE * np.abs(amounts).max(initial=0), 1e-9)

"""One equilibrium on a network, with no leader and no Pyomo model."""

import time
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from blmodels.errors import ModelError, require_whole
from blmodels.traffic.assigners import choose_assigner
from blmodels.traffic.lookup import ByLabel
from blmodels.traffic.network import Network, doing_nothing
from blmodels.traffic.parts import Label
from blmodels.traffic.results.handover import Handover
from blmodels.traffic.results.traffic import Traffic
from blsolvers.assignment import measures
from blsolvers.assignment.costs import Costs
from blsolvers.problem import Budget, Floats


class _Held(Handover):
    """Keeps the arrays in a slot, so that an `Assignment`'s own attributes are plain data, fit for JSON."""

    __slots__ = ("_held",)
    _held: Traffic

    def _traffic(self) -> Traffic:
        if not hasattr(self, "_held"):
            raise ModelError("This Assignment has no network. Use the one that bl.traffic.assign returned.")
        return self._held

    def __setstate__(self, state: Any) -> None:
        for part in state if isinstance(state, tuple) else [state]:
            for name, value in part.items():
                object.__setattr__(self, name, value)


@dataclass(frozen=True)
class Assignment(_Held):
    """What `assign` found.

    Attributes:
        beckmann: The drivers' objective.
        total_time: The time of all vehicles.
        relative_gap: The gap that was reached. At a system optimum, it is measured in marginal times.
        converged: Whether that is the gap that was asked for.
        seconds: The time for solving alone.
        engine: The one that was used.
        flow: By link, in car equivalents.
        time: By link.
        weighted_time: The sum of each class's time times its value; `None` without classes.
        class_flow: Vehicles, as `class_flow[class][link]`; `None` without classes.
        welfare: `None` unless trips are elastic.
        total_trips: `None` unless trips are elastic.
    """

    beckmann: float
    total_time: float
    relative_gap: float
    converged: bool
    seconds: float
    engine: str
    flow: dict[Label, float] = field(repr=False)
    time: dict[Label, float] = field(repr=False)
    weighted_time: float | None = None
    class_flow: dict[Label, dict[Label, float]] | None = field(default=None, repr=False)
    welfare: float | None = None
    total_trips: float | None = None


def assign(
    network: Network,
    *,
    gap: float = 1e-10,
    engine: str = "auto",
    system_optimum: bool = False,
    workers: int = 1,
) -> Assignment:
    """Find the user equilibrium with no tolls and nothing added or built. No Pyomo model is made.

    Args:
        network: From `read_network` or `Network.from_tables`.
        gap: The relative gap to reach.
        engine: `"auto"`, `"ipopt"`, `"paths"` or `"pyomo:NAME"`.
        system_optimum: Find the flows of least total time instead. With classes, that is the time of the
            car equivalents; with elastic trips, it is their greatest welfare.
        workers: The cores that the `paths` engine shares a large network among, with the same result.
    """
    if not 0 < gap < 1:
        raise ModelError(f"The relative gap must lie between 0 and 1, such as 1e-10, not {gap}.")
    require_whole("workers", workers, 1)
    graph, scheme = network.graph, doing_nothing(network)
    name, assigner = choose_assigner(engine, graph)
    solved = measures.system_optimum(graph, None).graph if system_optimum else graph
    started = time.perf_counter()
    found = assigner(solved, scheme, None, gap, Budget(threads=int(workers)))
    seconds = time.perf_counter() - started
    if found.stranded:
        raise ModelError(
            f"{found.stranded:.6g} trips have no route unless some candidate is built. "
            "Take that link out of CANDIDATES, or solve the model to choose one."
        )
    costs = Costs(graph, scheme)
    totals, waits = measures.measured(costs, found.class_flow, found.trips), costs.waits.at(found.flow).cost

    def by_link(amounts: Floats) -> dict[Label, float]:
        return ByLabel(zip(network.links, amounts.tolist(), strict=True))

    is_elastic, times = graph.slope is not None, np.where(scheme.is_open, graph.free_time + waits, np.inf)
    assignment = Assignment(
        beckmann=costs.beckmann(found.class_flow, found.trips),
        total_time=totals["total_time"],
        relative_gap=float(found.relative_gap),
        converged=bool(found.converged),
        seconds=seconds,
        engine=name,
        flow=by_link(found.flow),
        time=by_link(times),
        weighted_time=totals["weighted_time"] if network.classes else None,
        class_flow=ByLabel(zip(network.classes, map(by_link, found.class_flow), strict=False)) or None,
        welfare=totals["welfare"] if is_elastic else None,
        total_trips=float(found.trips.sum()) if is_elastic else None,
    )
    traffic = Traffic(network, scheme, found.flow, times, found.class_flow, found.trips)
    object.__setattr__(assignment, "_held", traffic)
    return assignment

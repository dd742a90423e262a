"""What a block offers the leader besides flows and times. Each is made when it is first used."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator

import numpy as np
import pyomo.core as pyo

from blmodels.model.expressions import Expression
from blmodels.traffic.block import UserEquilibriumData, class_tolls, potential_trips
from blmodels.traffic.lookup import LabelSet
from blmodels.traffic.parts import Label
from blmodels.traffic.path_parts import show_costs
from blmodels.traffic.programme import pair_set, worths

Pair = tuple[Label, ...]


def make(block: UserEquilibriumData, name: str) -> None:
    """Adds the component of this name, if the block has one to offer."""
    prefix = "class_" if block.network.classes else ""
    if name in _TOTALS:
        total = block._make(name, pyo.Expression(expr=_TOTALS[name](block)))
        block._declared[total] = total.expr
    elif name == f"{prefix}pairs":
        pair_set(block)
    elif name == f"{prefix}trips":
        pairs = pair_set(block)
        block._make(
            name, pyo.Expression(pairs, initialize=dict(zip(pairs, potential_trips(block), strict=True)))
        )
    elif name == f"{prefix}cost":
        block._make(name, pyo.Var(pair_set(block)))
        show_costs(block)
    elif name == "pairs":
        block._make(name, LabelSet(dict.fromkeys(key[1:] for key in pair_set(block)), dimen=2))
    elif name == "trips":
        block._make(name, pyo.Expression(block.pairs, initialize=_over_classes(block.class_trips.items())))
    elif name == "cost":
        block._make(name, pyo.Expression(block.pairs, initialize=_mean_costs(block)))


def _over_classes(entries: Iterable[tuple[Pair, Expression]]) -> dict[Pair, Expression]:
    parts = defaultdict(list)
    for key, amount in entries:
        parts[key[1:]].append(amount)
    return {pair: sum(amounts) for pair, amounts in parts.items()}


def _mean_costs(block: UserEquilibriumData) -> dict[Pair, Expression]:
    """Weighted by the classes' trips in the data; alike, for a pair that has none."""
    keys, demand = list(block.class_pairs), block.network.graph.demand.tolist()
    whole = _over_classes(zip(keys, demand, strict=True))
    weights = [trips if whole[key[1:]] else 1.0 for key, trips in zip(keys, demand, strict=True)]
    whole = _over_classes(zip(keys, weights, strict=True))
    return _over_classes(
        (key, weight / whole[key[1:]] * block.class_cost[key])
        for key, weight in zip(keys, weights, strict=True)
    )


def _travel_costs(block: UserEquilibriumData, with_fixed: bool) -> Iterator[Expression]:
    graph, times = block.network.graph, list(block.time.values())
    flows = list(block._own_by_class("flow").values())
    is_usable = np.isfinite(graph.free_cost)
    fixed = np.where(is_usable & with_fixed, graph.fixed_cost + graph.classes.extra_cost, 0.0)
    for kind, link in np.argwhere(is_usable).tolist():
        cost = times[link] + fixed.item(kind, link)
        yield graph.classes.value_of_time.item(kind) * flows[kind * len(times) + link] * cost


def _revenue(block: UserEquilibriumData) -> Expression:
    flows, links = list(block._own_by_class("flow").values()), len(block.links)
    return sum(factor * toll * flows[k * links + i] for (k, i), (factor, toll) in class_tolls(block).items())


def _welfare(block: UserEquilibriumData) -> Expression:
    value = block.network.graph.classes.value_of_time.tolist()
    return sum(value[kind] * worth for kind, worth in worths(block)) - sum(_travel_costs(block, True))


_TOTALS: dict[str, Callable[[UserEquilibriumData], Expression]] = {
    "weighted_time": lambda block: sum(_travel_costs(block, False)),
    "revenue": _revenue,
    "welfare": _welfare,
    "surplus": lambda block: _welfare(block) - _revenue(block),
}
OFFERS = (*_TOTALS, *(prefix + name for name in ("pairs", "trips", "cost") for prefix in ("", "class_")))

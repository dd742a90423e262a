"""The mappings that a UserEquilibrium is given, checked and put in its own terms."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from pyomo.core.base import BlockData

from blmodels.errors import ModelError
from blmodels.model.expressions import Expression
from blmodels.traffic.formats.reachability import unroutable
from blmodels.traffic.lookup import ByLabel
from blmodels.traffic.network import Network, pair_keys
from blmodels.traffic.parts import Label

Controls = Mapping[Any, Expression] | Callable[[BlockData], Mapping[Any, Expression]] | None
Pair = tuple[Label, ...]


class Argument(NamedTuple):
    block: BlockData
    name: str
    given: Any

    def entries(self, keys: str, example: str) -> dict[Any, Expression]:
        given, name = self.given, self.name
        if callable(given) and not hasattr(given, "items"):
            given = given(self.block.parent_block())
        if given is None:
            return {}
        if not hasattr(given, "items") or (hasattr(given, "is_indexed") and not given.is_indexed()):
            raise self.error(f" must map {keys} to expressions: {name}={{{example}: ...}}.")
        for key, amount in given.items():
            if not _is_one_number(amount):
                raise self.error(
                    f"[{key!r}] is a {type(amount).__name__}. "
                    "Give one number or one expression of the leader's variables."
                )
        return dict(given.items())

    def error(self, complaint: str) -> ModelError:
        return ModelError(f"{self.block.name}: {self.name}{complaint}")

    def label(self, noun: str, label: object, known: Mapping[Any, Label], attribute: str) -> Label:
        """As the network spells it."""
        if label not in known:
            examples = ", ".join(map(repr, list(known)[:3]))
            repair = (
                f"Use the labels in network.{attribute}, such as {examples}." if known else "It has none."
            )
            raise self.error(f" names {noun} {label!r}, which the network does not have. {repair}")
        return known[label]

    def add(self, entries: dict[Any, Expression], key: object, amount: Expression) -> None:
        if key in entries:
            raise self.error(f" has {key!r} twice, in two spellings. Keep one.")
        entries[key] = amount


def _own(labels: Iterable[Label]) -> ByLabel[Label]:
    return ByLabel((label, label) for label in labels)


def by_link(argument: Argument, network: Network, may_have_class: bool = False) -> dict[Any, Expression]:
    entries, links, classes = dict[Any, Expression](), _own(network.links), _own(network.classes)
    for key, amount in argument.entries("links", "LINK").items():
        if may_have_class and isinstance(key, tuple) and len(key) == 2:
            name = argument.label("class", key[0], classes, "classes")
            argument.add(entries, (name, argument.label("link", key[1], links, "links")), amount)
        else:
            argument.add(entries, argument.label("link", key, links, "links"), amount)
    return entries


def by_pair(argument: Argument, network: Network) -> tuple[Network, dict[Pair, Expression]]:
    """The network with any pairs that it lacked, and the trips by its own pairs."""
    entries, nodes, classes = dict[Pair, Expression](), _own(network.nodes), _own(network.classes)
    for key, amount in argument.entries("pairs", "(ORIGIN, DESTINATION)").items():
        if not isinstance(key, tuple) or len(key) not in (2, 3):
            raise argument.error(
                f" has the key {key!r}. Write (origin, destination), or the class before them."
            )
        names = [argument.label("class", name, classes, "classes") for name in key[:-2]]
        origin, destination = (argument.label("node", node, nodes, "nodes") for node in key[-2:])
        if origin == destination:
            raise argument.error(f"[{key!r}] is for trips that use no link. Leave that pair out.")
        argument.add(entries, (*names, origin, destination), amount)
    if not entries:
        return network, {}
    known = dict(zip(pair_keys(network), network.graph.demand.tolist(), strict=True))
    if network.classes:
        entries = _shared_among_classes(entries, known, list(network.classes))
    if new := [key for key in entries if key not in known]:
        network = _with_pairs(network, new)
        graph = network.graph
        lost = np.concatenate([unroutable(graph.roads_of(kind)) for kind in range(graph.class_count)])
        if lost.any():
            key = pair_keys(network)[int(lost.argmax())]
            raise argument.error(f" gives trips to {key!r}, which has no route. Leave that pair out.")
    return network, entries


def _shared_among_classes(
    entries: dict[Pair, Expression], known: dict[Pair, float], classes: list[Label]
) -> dict[Pair, Expression]:
    """As the pair's trips are shared in the data, or else as all are. A class's own entry comes first."""
    overall, shared = defaultdict[Label, float](float), dict[Pair, Expression]()
    for key, trips in known.items():
        overall[key[0]] += trips
    for pair, amount in entries.items():
        if len(pair) == 2:
            own = {name: known[name, *pair] for name in classes if (name, *pair) in known} or overall
            shared |= {(name, *pair): trips / sum(own.values()) * amount for name, trips in own.items()}
    return shared | {key: amount for key, amount in entries.items() if len(key) == 3}


def _with_pairs(network: Network, new: list[Pair]) -> Network:
    """The network with these pairs too, which have no trips of their own."""
    graph, nothing = network.graph, np.zeros(len(new))
    node, kind = ({label: i for i, label in enumerate(own)} for own in (network.nodes, network.classes))
    pair_class = np.r_[graph.pair_class, [kind[key[0]] if kind else 0 for key in new]]
    origin = np.r_[graph.origin, [node[key[-2]] for key in new]]
    destination = np.r_[graph.destination, [node[key[-1]] for key in new]]
    order = np.lexsort((destination, origin, pair_class))
    per_pair = {"demand": graph.demand, "slope": graph.slope, "decay": graph.decay}
    longer: dict[str, Any] = {
        name: np.r_[own, nothing][order] for name, own in per_pair.items() if own is not None
    }
    classes = graph.classes._replace(
        first_pair=np.searchsorted(pair_class[order], np.arange(graph.class_count))
    )
    wider = replace(graph, origin=origin[order], destination=destination[order], classes=classes, **longer)
    return replace(network, graph=wider)


def _is_one_number(amount: Expression) -> bool:
    if hasattr(amount, "is_numeric_type"):
        return amount.is_numeric_type() and not amount.is_indexed()
    return isinstance(amount, int | float | np.integer | np.floating)

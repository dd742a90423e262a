"""Decides which spellings of a number, such as `0012` and `12`, are one label, and writes it in one way."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import chain
from operator import call
from typing import Any

from blmodels.io.data import Entries, Key, shown
from blmodels.io.labels import Matching, Spelt, plain
from blmodels.traffic.formats.format import TrafficData
from blmodels.traffic.formats.tables import TABLES

_PADDED = re.compile(r"[-+]?\d+(?:\.0*)?")
_KEYS = {  # what each label of a table's keys names
    "LINKS": ("link",),
    "TRIPS": ("node", "node"),
    "CLASSES": ("class",),
    "CLASS_TRIPS": ("class", "node", "node"),
    "BARRED": ("class", "link"),
    "TOLLED": ("link",),
    "EXPANDABLE": ("link",),
    "CANDIDATES": ("link",),
    "NODES": ("node",),
    "CENTROIDS": ("node",),
}
_VALUES = {"tail": "node", "head": "node", "project": "project"}


class Spellings:
    """Turns a label of one kind, however it is spelt, into the one that the network has.

    `used` are those that make up the kind. Those that are `listed`, each in a row of its own, differ.
    """

    def __init__(
        self,
        data: TrafficData,
        noun: str,
        used: Iterable[Key],
        listed: Iterable[Key] = (),
        first: Iterable[Key] = (),
    ) -> None:
        """A label is spelt as in `first`, if that has it."""
        self._by_number: dict[Key, Key] = {}
        if str(data.stated("id_type")).lower() == "string":
            return
        apart, preferred = _by_number(listed), _by_number(first)
        for number, spelt in (apart | _by_number(used)).items():
            if len(apart.get(number, ())) > 1 or (len(spelt) > 1 and not _are_one(spelt, noun, data)):
                continue
            label = preferred.get(number, spelt)[0]
            self._by_number[number] = Matching(label, label.plain) if isinstance(label, Spelt) else label

    def __call__(self, label: Key) -> Key:
        return self._by_number.get(plain(label), label)


def _by_number(labels: Iterable[Key]) -> dict[Key, list[Key]]:
    spellings = defaultdict(list)
    for label in dict.fromkeys(labels):
        spellings[plain(label)].append(label)
    return spellings


def _are_one(spelt: list[Key], noun: str, data: TrafficData) -> bool:
    """Whole numbers get padded, but `1.1` and `1.10` are more likely two parts of 1."""
    are_one = all(_PADDED.fullmatch(str(label)) for label in spelt)
    if are_one and len({str(label).partition(".")[0] for label in spelt}) == 1:
        return True  # as a data frame writes a column of whole numbers with gaps
    advice = "If they differ, set `id_type` to string" if are_one else "If they are one, spell it one way"
    ending = f" are taken for {'one' if are_one else 'different'} {noun}{'s' * (not are_one)}, as is"
    if not any(ending in warning for warning in data.account.warnings):
        data.account.warnings.append(
            f"The labels {shown(spelt[0])} and {shown(spelt[1])}{ending} any such pair. {advice}."
        )
    return are_one


def match_labels(data: TrafficData) -> Spellings:
    """In all the tables. Returns the nodes' spellings."""
    ends, projects = _values(data, "tail") + _values(data, "head"), _values(data, "project")
    if not any(map(_has_spelt, (ends, projects, *(entries.values for _, _, entries in _tables(data))))):
        return Spellings(data, "node", ends)
    links, classes = _keys(data, "LINKS", "tail"), _keys(data, "CLASSES", *TABLES["CLASSES"])
    kinds = {
        "link": Spellings(data, "link", links, links),
        "class": Spellings(data, "class", classes, classes),
        "node": Spellings(data, "node", ends, _keys(data, "NODES", "x", "y") + _joined(data)),
        "project": Spellings(data, "project", projects, links, projects),
    }
    for table, name, entries in _tables(data):
        own = [kinds[noun] for noun in _KEYS[table]]
        keys = {key: tuple(map(call, own, key)) if own[1:] else own[0](key) for key in entries.values}
        entries.rename(name, keys, None if name == table else data.faults)
        if name in _VALUES:
            entries.default = kinds[_VALUES[name]](entries.default)
            entries.values = {key: kinds[_VALUES[name]](label) for key, label in entries.values.items()}
    link, node = kinds["link"], kinds["node"]
    data.reverse_of = {link(one): link(row) for one, row in data.reverse_of.items()}
    data.shapes = {link(one): shape for one, shape in data.shapes.items()}
    data.zones = {zone: node(one) for zone, one in data.zones.items()}
    data.zone_nodes = {node(one): is_sure for one, is_sure in data.zone_nodes.items()}
    return node


def _tables(data: TrafficData) -> Iterator[tuple[str, str, Entries]]:
    """Each table's set and columns, with their names."""
    for table, columns in TABLES.items():
        if (members := data.members(table)) is not None:
            yield table, table, members
        yield from ((table, name, data.params[name]) for name in columns if name in data.params)


def _has_spelt(keys: Any) -> bool:
    labels = chain.from_iterable(keys) if type(next(iter(keys), None)) is tuple else keys
    return not {Spelt, Matching}.isdisjoint(map(type, labels))


def _keys(data: TrafficData, table: str, *columns: str) -> list[Key]:
    """Its set's members, or else those of the first of these columns that is given."""
    given = (data.members(table), *map(data.params.get, columns))
    return next((list(entries.values) for entries in given if entries is not None), [])


def _values(data: TrafficData, column: str) -> list[Key]:
    entries = data.params.get(column)
    labels = () if entries is None else (*entries.values.values(), entries.default)
    return [label for label in labels if label is not None]


def _joined(data: TrafficData) -> list[Key]:
    """The ends of links from one spelling to another, which so are two nodes."""
    tails, heads = (data.params[end].values if end in data.params else {} for end in ("tail", "head"))
    pairs = ((tail, heads.get(link)) for link, tail in tails.items())
    return [end for pair in pairs if plain(pair[0]) == plain(pair[1]) and pair[0] != pair[1] for end in pair]

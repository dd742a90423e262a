"""Warns of nodes that may be other nodes misspelt."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import chain

import numpy as np

from blmodels.display.text import listed
from blmodels.io.data import shown
from blmodels.io.labels import plain
from blmodels.traffic.formats.format import TrafficData
from blmodels.traffic.formats.reachability import can_be_passed
from blmodels.traffic.parts import Label
from blsolvers.problem import Ints

_MOST_NAMED = 5
_SHORTEST_NAME = 4  # shorter labels, such as `a` and `A` or `NE` and `NW`, are alike on purpose
_LONGEST_NAME = 60


def likeness(label: Label) -> str:
    """The same for labels that differ only in case, by a full stop, or in how a number is spelt."""
    label = plain(label)
    return label.casefold().replace(".", "").strip() if isinstance(label, str) else f"{label:.15g}"


def _letters(label: Label) -> str:
    """Without accents, spaces and punctuation, but for that between digits."""
    text = unicodedata.normalize("NFKD", likeness(label))
    return re.sub(r"(?<!\d)[\W_]|[\W_](?!\d)", "", text) if isinstance(plain(label), str) else text


def alike_to(node: Label, others: Iterable[Label]) -> Label | None:
    """One that it may be a slip for."""
    own, slips = _letters(node), set(_slips(node))
    return next((one for one in others if _letters(one) == own or not slips.isdisjoint(_slips(one))), None)


def _slips(label: Label) -> Iterator[str]:
    """Two names share one if they differ by a letter more, another letter, or two in turn."""
    name = _letters(label)
    if isinstance(plain(label), str) and _SHORTEST_NAME <= len(name) <= _LONGEST_NAME:
        yield name
        yield from (name[:at] + name[at + 1 :] for at, char in enumerate(name) if char.isalpha())


def doubt_labels(
    data: TrafficData, nodes: Sequence[Label], tail: Ints, head: Ints, pairs: Iterable[tuple[Label, ...]]
) -> None:
    """`pairs` have trips. A node that they or the table of nodes name too is spelt as it was meant."""
    links = dict(zip(nodes, np.bincount(np.r_[tail, head]).tolist(), strict=True))  # how many each has
    loose = {nodes[at] for at in np.flatnonzero(~can_be_passed(tail, head)).tolist()}
    named = _doubt_alike(data, links, loose)
    table = next((one.values for one in (data.members("NODES"), data.params.get("x")) if one is not None), {})
    is_nearly_whole = 2 * sum(node in table for node in nodes) > len(nodes)
    strays = [node for node in nodes if node not in table and (is_nearly_whole or node in loose)]
    excused = named.union(chain.from_iterable(pairs if strays else ()))
    strays = [node for node in strays if node not in excused]
    if is_nearly_whole:
        _warn(data, "Links name nodes that the table of nodes lacks", map(shown, strays))
    else:
        strays = [
            node for node in strays if isinstance(at := plain(node), str) or not 0 < at <= data.node_count
        ]
        _warn(data, "These nodes are dead ends with no trips", _dead_ends(strays, links))


def _doubt_alike(data: TrafficData, nodes: Collection[Label], loose: set[Label]) -> set[Label]:
    """Returns those that it names."""
    alike = defaultdict[str, list[Label]](list)
    for node in nodes if any(isinstance(node, str) for node in nodes) else ():
        alike[_letters(node)].append(node)
    groups = [
        group
        for name, group in alike.items()
        if len(set(plain(tuple(group)))) > 1
        and (not loose.isdisjoint(group) or sum(map(str.isalpha, name)) >= _SHORTEST_NAME)
    ]
    each = (" and ".join(map(_as_written, group)) for group in groups)
    _warn(data, "These nodes' labels differ only in case, accents, quotes or punctuation", each)
    return set(chain.from_iterable(groups))


def _dead_ends(nodes: list[Label], links: dict[Label, int]) -> Iterator[str]:
    """A street may well end, so only those of a single link, or with a name close to another's."""
    by_slip = defaultdict[str, list[Label]](list)
    for node in links if nodes else ():
        for slip in _slips(node):
            by_slip[slip].append(node)
    for node in nodes:
        meant = next((one for slip in _slips(node) for one in by_slip[slip] if one != node), None)
        if meant is not None or links[node] == 1:
            yield shown(node) + f" (is it {shown(meant)}?)" * (meant is not None)


def _warn(data: TrafficData, complaint: str, nodes: Iterable[str]) -> None:
    if named := list(nodes):
        more = f"; and {len(named) - _MOST_NAMED:,} more" * (len(named) > _MOST_NAMED)
        data.account.warnings.append(
            f"{complaint}: {'; '.join(named[:_MOST_NAMED])}{more}. If one is another node, spell it one way."
        )


def doubt_centroids(data: TrafficData, unlinked: Sequence[Label], nodes: Iterable[Label]) -> None:
    if unlinked:
        data.account.unused.append(f"the centroids {listed(unlinked, _MOST_NAMED)}, which no link touches")
        alike = {_letters(node): node for node in nodes}
        if meant := next((node for node in unlinked if _letters(node) in alike), None):
            data.account.warnings.append(
                f"No link touches the centroid {shown(meant)}, so routes may pass "
                f"{shown(alike[_letters(meant)])}. If they are one node, spell it one way."
            )


def _as_written(label: Label) -> str:
    return shown(f'"{label}"' if type(label) is str and label.isdigit() else label)

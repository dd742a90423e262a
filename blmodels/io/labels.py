"""Labels that are kept as they were written, although they look like numbers."""

import operator
from collections.abc import Callable, Mapping
from typing import Any, Self

from pyomo.core.base import VarData
from pyomo.core.base.component import ComponentData
from pyomo.core.base.component_namer import index_repr


class Spelt(str):
    """Text such as `0012` or `5.10`. `plain` is its number, or for `0012_ba` the text `12_ba`."""

    plain: Any

    def __new__(cls, text: str, plain: Any) -> Self:
        label = super().__new__(cls, text)
        label.plain = plain
        return label

    def __reduce__(self) -> tuple[type[Self], tuple[str, Any]]:
        return type(self), (str(self), self.plain)


def _ordering(compare: Callable[[Any, Any], bool]) -> Callable[[Any, Any], bool]:
    def ordered(label: Spelt, other: Any) -> bool:
        if isinstance(label.plain, str) == isinstance(plain(other), str):
            return compare(label.plain, plain(other))
        return compare(str(label), str(other)) if isinstance(other, str) else NotImplemented

    return ordered


class Matching(Spelt):
    """One that no other label shares its number with. It equals that number, and is the same key."""

    def __hash__(self) -> int:
        return hash(self.plain)

    def __eq__(self, other: object) -> bool:
        if isinstance(other, Matching):
            return bool(self.plain == other.plain)
        return str.__eq__(self, other) is True or self.plain == other

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __int__(self) -> int:
        return int(self.plain)

    __lt__, __le__, __gt__, __ge__ = map(_ordering, (operator.lt, operator.le, operator.gt, operator.ge))


def as_written(word: str, label: Any) -> Any:
    """The label that was read from the word, unless it would print otherwise. `12.0` must differ from 12."""
    is_plain = isinstance(label, str) or (repr(label) == word and not word.endswith(".0"))
    return label if is_plain else Spelt(word, label)


def plain(key: Any) -> Any:
    """The plain value of a label, or of each in a tuple."""
    return key.plain if isinstance(key, Spelt) else tuple(map(plain, key)) if type(key) is tuple else key


def label_order(label: Any) -> tuple[bool, Any, str]:
    """Numbers by their size, and then words."""
    return isinstance(plain(label), str), plain(label), str(label)


def derived(pattern: str, *labels: object) -> str:
    """A label that is made of others."""
    text, simple = pattern.format(*labels), pattern.format(*plain(labels))
    return text if text == simple else Spelt(text, simple)


def name_by_number(part: ComponentData, name: str = "") -> str:
    """The name with `toll[12]` for `toll['0012']`, as stored results and checkpoints may have it."""
    name, within = name or part.name, part
    while within is not None:
        index = within.index()
        if any(isinstance(label, Spelt) for label in (index if type(index) is tuple else [index])):
            name = name.replace(index_repr(index), index_repr(plain(index)))
        within = within.parent_block()
    return name


def with_names_by_number(named: Mapping[str, ComponentData]) -> dict[str, ComponentData]:
    """Each under its name by number too, unless that would stand for two."""
    others: dict[str, list[ComponentData]] = {}
    for name, part in named.items():
        others.setdefault(name_by_number(part, name), []).append(part)
    return {name: part for name, (part, *rest) in others.items() if not rest} | dict(named)


class _ByName(dict[str, float]):
    other_names: dict[str, str]

    def __missing__(self, name: str) -> float:
        return self[self.other_names[name]]


def values_by_name(named: Mapping[str, VarData]) -> dict[str, float]:
    """In which `toll[12]` and `toll[0012]` find `toll['0012']`."""
    values = {name: one.value for name, one in named.items()}
    spelt = {name: one for name, one in named.items() if name_by_number(one, name) != name}
    if not spelt:
        return values
    found, names = _ByName(values), {id(one): name for name, one in spelt.items()}
    found.other_names = {other: names[id(one)] for other, one in with_names_by_number(spelt).items()}
    found.other_names |= {name.replace("'", ""): name for name in spelt}
    return found

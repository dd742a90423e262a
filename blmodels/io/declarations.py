"""What a user's abstract model says about its data: names, dimensions and kinds of value."""

import re
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

import pyomo.core as pyo
from pyomo.core.base import BlockData, Component
from pyomo.core.base.set import SetOperator, UnknownSetDimen

from blmodels.io.data import Data, Declared, Key, Schema
from blmodels.io.values import (
    WordReader,
    any_number,
    mistyped_number,
    not_a_number,
    read_label,
    read_number,
)

_TRUTH = {"True": True, "true": True, "TRUE": True, "False": False, "false": False, "FALSE": False}
_MEANT_AS_NUMBER = re.compile(r"[-+\u2212$\u20ac\u00a3]?\.?\d|(?:nan|na|n/a|[-+?])$", re.IGNORECASE)


def components(block: BlockData, kinds: type | tuple[type, ...]) -> Iterator[Component]:
    """Components of these types in the block and all below it, followers and unbuilt blocks included."""
    for component in block.component_map().values():
        if isinstance(component, kinds):
            yield component
        if isinstance(component, pyo.Block):
            built = component.values() if component.is_constructed() else []
            for inner in built if component.is_indexed() else [component]:
                yield from components(inner, kinds)


def factors(index: pyo.Set) -> Iterable[pyo.Set]:
    """The sets whose product this is; any other set is its own only factor."""
    return index.subsets(expand_all_set_operators=False)


def schema_of(model: BlockData, visible: list[Data]) -> Schema:
    """`visible` holds the sets read so far, which tell the dimensions that the model leaves open."""
    declared = {component.name: component for component in components(model, (pyo.Set, pyo.Param))}
    ruled = {block.name for block in components(model, pyo.Block) if block._rule is not None}

    def find(name: str, kind: str) -> Declared | None:
        component = declared.get(name)
        if isinstance(component, pyo.Set):
            is_ragged = not component.is_indexed() and component.dimen is None
            return Declared("set", _declared_dimension(component), is_ragged=is_ragged)
        if component is not None:
            dimension = _dimension(component.index_set(), visible) if component.is_indexed() else 0
            return Declared("param", dimension, _value_reader(component.domain))
        # What a rule will declare is unknown until it runs; the names are checked then.
        inside = model._rule is not None or any(name.startswith((f"{b}.", f"{b}[")) for b in ruled)
        return Declared(kind, None, _read_likely_number) if inside else None

    return Schema(declared, find, read_model_label)


def read_model_label(word: str) -> Any:
    return _TRUTH[word] if word in _TRUTH else read_label(word)


def _declared_dimension(members: pyo.Set) -> int | None:
    if members.is_indexed():
        given = members._init_dimen
        dimension = given(None, None) if given.constant() else None
    else:
        dimension = members.dimen
    if dimension is not UnknownSetDimen:
        return dimension
    if not members._init_domain.constant():
        return None
    domain = members._init_domain(None, None, members)
    return None if domain is pyo.Any else _dimension(domain, [])


def _dimension(index: pyo.Set, visible: list[Data]) -> int | None:
    parts = [_factor_dimension(factor, visible) for factor in factors(index)]
    return None if None in parts else sum(filter(None, parts))


def _factor_dimension(factor: pyo.Set, visible: list[Data]) -> int | None:
    if factor.dimen is not UnknownSetDimen:
        return factor.dimen
    if isinstance(factor, SetOperator):  # a union or a difference is as wide as its first operand
        return _dimension(factor._sets[0], visible)
    if not isinstance(factor, pyo.Set):
        return None
    if (dimension := _declared_dimension(factor)) is not None:
        return dimension
    for data in visible:
        if (given := data.members(factor.name)) and given.values:
            return _width(given.values)
    if factor._init_values is None:
        return 1
    initial = factor._init_values(None, None) if factor._init_values.constant() else None
    return _width(initial) if isinstance(initial, list | tuple | set | range) else None


def _width(members: Iterable[Key]) -> int:
    first = next(iter(members), None)
    return len(first) if isinstance(first, tuple) else 1


def _value_reader(domain: pyo.Set) -> WordReader:
    if domain is pyo.Any or domain is pyo.AnyWithNone:
        return _read_anything
    if isinstance(domain, pyo.RangeSet):
        return lambda word: _TRUTH[word] if word in _TRUTH else read_number(word)
    return _read_likely_number if domain.local_name == "Any" else read_model_label  # no `within=` was given


def _read_number_or_text(is_spoilt_number: Callable[[str], object], word: str) -> Any:
    if (number := any_number(word)) is not None:
        return number
    if is_spoilt_number(word):
        raise ValueError(f"{not_a_number(word)} If it is text, quote it.")
    return read_model_label(word)


_read_anything = partial(_read_number_or_text, lambda word: word[0].isdigit() and mistyped_number(word))
_read_likely_number = partial(_read_number_or_text, _MEANT_AS_NUMBER.match)  # for a parameter with no domain

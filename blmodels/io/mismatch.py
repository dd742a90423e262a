"""Finds where data do not fit a model: wrong labels, values outside their domain, and gaps."""

import traceback
from collections.abc import Iterator
from itertools import islice
from typing import TypeVar

import pyomo.core as pyo
from pyomo.core.base import BlockData, Component
from pyomo.core.base.param import ParamData, ScalarParam
from pyomo.core.base.set import SetOperator
from pyomo.core.expr.visitor import identify_components

from blmodels.display.text import printable, quoted, suggestion
from blmodels.io.data import Data, Entries, Key, shown
from blmodels.io.declarations import components, factors
from blmodels.io.script import describe_failure, one_line
from blmodels.model.expressions import Expression

_Given = TypeVar("_Given")


def explain_failure(error: Exception, data: Data) -> None:
    """Add faults if the data are what stopped the model's construction."""
    for frame, _ in reversed(list(traceback.walk_tb(error.__traceback__))):
        owner: Component = frame.f_locals.get("self")
        match frame.f_code.co_name, owner:
            case "_getitem_when_not_present", pyo.Param() if owner.default() is pyo.Param.NoValue:
                return _report_missing(owner, frame.f_locals.get("index"), data, error)
            case "__call__", ParamData() if _is_unset(owner):
                return _report_missing(owner.parent_component(), _index_of(owner), data, error)
            case "construct", pyo.Param() if given := _given(owner, data.params):
                return _report_values(owner, given, data, error)
            case "construct", pyo.Set() if family := _given(owner, data.sets):
                return _report_members(owner, family, data, error)
    return None


def report_gaps(instance: BlockData, data: Data) -> None:
    """Add faults for data that nothing took, and for what the model uses but no file gave."""
    taken = {component.name: component for component in components(instance, (pyo.Set, pyo.Param))}
    places = [(name, entries.place, pyo.Param) for name, entries in data.params.items()]
    places += [(name, next(iter(family.values())).place, pyo.Set) for name, family in data.sets.items()]
    for name, place, kind in places:
        if not isinstance(taken.get(name) if name in taken else _find(instance, name), kind):
            known = [other for other, component in taken.items() if isinstance(component, kind)]
            data.faults.add(place, f"unknown name {quoted(name)}. {suggestion(name, known)}")
    for variable in components(instance, pyo.Var):
        _report_forgotten_sets(variable, data)
    unset = {id(entry) for param in components(instance, pyo.Param) for entry in _unset_entries(param)}
    for expression in _expressions(instance) if unset else []:
        for entry in identify_components(expression, {ParamData, ScalarParam}):
            if id(entry) in unset:
                _report_missing(entry.parent_component(), _index_of(entry), data)


def _find(instance: BlockData, name: str) -> Component | None:
    """Pyomo spells `firm["a"].cost` in its own way, so such a name needs looking up."""
    try:
        return instance.find_component(name)
    except (OSError, ValueError, TypeError, AssertionError):
        return None


def _given(component: Component, by_name: dict[str, _Given]) -> _Given | None:
    if component.name in by_name:
        return by_name[component.name]
    return next((by_name[name] for name in by_name if _find(component.model(), name) is component), None)


def _index_of(entry: ParamData) -> Key:
    return None if isinstance(entry, ScalarParam) else entry.index()


def _is_unset(entry: ParamData) -> bool:
    return entry._value is pyo.Param.NoValue


def _unset_entries(param: pyo.Param) -> list[ParamData]:
    if not param.is_indexed():
        return [param] if _is_unset(param) and param.default() is pyo.Param.NoValue else []
    return [entry for entry in param.sparse_values() if _is_unset(entry)] if param.mutable else []


def _expressions(instance: BlockData) -> Iterator[Expression]:
    for component in components(instance, (pyo.Constraint, pyo.Objective, pyo.Var)):
        for each in component.values():
            yield from (each.lower, each.upper) if isinstance(component, pyo.Var) else (each.expr,)


def _report_forgotten_sets(component: Component, data: Data) -> bool:
    """Among those that index it. Tells whether there were any."""
    faults_before = len(data.faults)
    for members in factors(component.index_set()) if component.is_indexed() else []:
        if _takes_data(members) and len(members) == 0 and not _given(members, data.sets):
            repair = f"Add {quoted(f'set {members.name} := ...;')}, with no members if it is empty."
            data.faults.add(None, f"the set {quoted(members.name)} is missing. {repair}")
    return len(data.faults) > faults_before


def _takes_data(members: pyo.Set) -> bool:
    """Not `Any`, the difference of two sets, or a `VarList`'s own index, none of which a file can give."""
    if not isinstance(members, pyo.Set) or isinstance(members, SetOperator) or members.is_indexed():
        return False
    block = members.parent_block()
    return (
        block is not None and block.component(members.local_name) is members and members._init_values is None
    )


def _report_missing(param: pyo.Param, index: Key, data: Data, error: Exception | None = None) -> None:
    name, given = quoted(param.name), _given(param, data.params)
    if given is None or index is None:
        statement = quoted(f"param {param.name} := ...;")
        message = f"the parameter {name} is missing. Add {statement}, or give it a default."
    else:
        message = f"{name} is missing a value for {shown(index)}. Add it, or give {name} a default."
    if error is not None and (use := describe_failure(error, "").partition(": "))[0]:
        message += f" It is needed in {use[0]}."
    data.faults.add(given.place_of(index) if given else None, message)
    if error is not None:  # construction stopped at the first, but others are as sure to be needed
        for other in components(param.model(), pyo.Param):
            if other is not param and other.is_constructed() and _is_absent(other, data):
                _report_missing(other, None, data)


def _is_absent(param: pyo.Param, data: Data) -> bool:
    is_valueless = param.default() is pyo.Param.NoValue and param._rule is None
    return is_valueless and _given(param, data.params) is None


def _outside(members: pyo.Set) -> str:
    """How to name a set in a complaint that something is not in it."""
    names = " * ".join(factor.name for factor in factors(members))
    if not members.isfinite():
        return quoted(names)
    first = [str(member) for member in islice(members, 6)]
    return f"{quoted(names)} ({printable(', '.join(first[:5])) or 'empty'}{', ...' * (len(first) > 5)})"


def _report_values(param: pyo.Param, given: Entries, data: Data, error: Exception) -> None:
    if _report_forgotten_sets(param, data):
        return
    name, faults_before = quoted(param.name), len(data.faults)
    index, values = param.index_set(), given.stated()
    if given.default is not None and given.default not in param.domain:
        data.faults.add(given.default_place, _not_in_domain(f"the default of {name}", given.default, param))
    for key, value in values.items():
        if key is not None and not param.is_indexed():
            complaint = (
                f"{name} takes one value, not {shown(key)} and {shown(value)}. Write it with no spaces."
            )
        elif key not in index:
            complaint = (
                f"{shown(key)} in {name} is not in {_outside(index)}. Correct the label, or add it there."
            )
        elif value not in param.domain:
            complaint = _not_in_domain(name if key is None else f"{name} at {shown(key)}", value, param)
        else:
            continue
        data.faults.add(given.place_of(key), complaint)
    if len(data.faults) > faults_before:
        return
    cause = error.__context__ or error
    if "validation rule" in str(cause):
        refused = next((key for key in values if f"index={key}, " in str(error)), None)
        what = name if refused is None else f"{name} at {shown(refused)}"
        data.faults.add(
            given.place_of(refused),
            f"{what} is {shown(values.get(refused))}, which its `validate` rule refuses. Correct the value.",
        )
    elif isinstance(cause, Exception) and cause is not error:
        data.faults.add(given.place, f"{name} cannot take these data. {describe_failure(cause, 'Pyomo')}")


def _not_in_domain(what: str, value: object, param: pyo.Param) -> str:
    domain = _outside(param.domain)
    return f"{what} is {shown(value)}, which is not in {domain}. Correct it, or widen `within=`."


def _report_members(members: pyo.Set, family: dict[Key, Entries], data: Data, error: Exception) -> None:
    name, faults_before = quoted(members.name), len(data.faults)
    for index, given in family.items():
        if (index is None) == members.is_indexed():
            form = f"set {members.name}{'[index]' * members.is_indexed()} := ...;"
            data.faults.add(
                given.place, f"{name} is {'not ' * (index is not None)}indexed. Write {quoted(form)}."
            )
        elif index not in members.index_set():
            outside = _outside(members.index_set())
            data.faults.add(given.place, f"{shown(index)} in {name} is not in {outside}. Correct the label.")
        elif index in members._data:
            domain = members._data[index].domain
            for member in given.values:
                if member not in domain:
                    complaint = f"{shown(member)} in {name} is not in {_outside(domain)}."
                    data.faults.add(given.place_of(member), f"{complaint} Correct it, or add it there.")
    if len(data.faults) == faults_before:
        first = next(iter(family.values()))
        data.faults.add(first.place, f"{name} cannot take these members: {one_line(error)}. Correct them.")

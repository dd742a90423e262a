"""Builds a user's abstract model from .dat files."""

import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import pyomo.core as pyo
from pyomo.core.base import BlockData

from blmodels.display.text import printable, quoted, suggestion
from blmodels.errors import DataError, ModelError
from blmodels.io.dat.reader import read_statement
from blmodels.io.dat.statements import Statement, split_statements
from blmodels.io.data import Data, keys_of
from blmodels.io.declarations import components, read_model_label, schema_of
from blmodels.io.faults import Faults, Place, Source
from blmodels.io.mismatch import explain_failure, report_gaps
from blmodels.io.script import describe_failure, users_code
from blmodels.io.text import FilePath, read_sources

_STEP = re.compile(r"([^.\[]+)(?:\[([^\]]*)\])?\.")


def instantiate(
    abstract_model: BlockData,
    files: Sequence[FilePath],
    namespaces: Sequence[str] = (),
    name_format: Callable[[Source], str] = lambda _: ".dat",
) -> BlockData:
    """A `ConcreteModel` built from the files. The first of `namespaces` that gives a name supplies it."""
    if abstract_model.is_constructed():
        raise ModelError(
            "The model is concrete, so it cannot take data files. Declare it as an AbstractModel, "
            "or leave them out."
        )
    model = abstract_model.clone()  # the files' defaults must not stay on the user's model
    faults = Faults(files)
    statements = _statements(read_sources(files, faults), name_format, faults)
    data = _read_data(model, statements, namespaces, faults)
    _set_defaults(model, data)
    nested = _nested(data)
    data.faults.raise_if_any()
    try:
        with users_code():
            instance = model.create_instance(data={None: nested})
    except DataError:
        raise
    except Exception as error:
        explain_failure(error, data)
        data.faults.raise_if_any()
        raise ModelError(describe_failure(error, "The model cannot be built from its data")) from None
    report_gaps(instance, data)
    data.faults.raise_if_any()
    return instance


def _read_data(
    model: BlockData, statements: list[Statement], namespaces: Sequence[str], faults: Faults
) -> Data:
    """What the files give the model, with the chosen namespaces laid over the rest."""
    spaces: dict[str | None, Data] = {None: Data(faults)}
    # Sets come first because their members tell how many labels a parameter's rows have.
    statements.sort(key=lambda statement: statement.words[0].lower() != "set")
    statements.reverse()
    schemas = {}
    while statements:
        statement = statements.pop()  # so that its words are freed once it has been read
        space = spaces.setdefault(statement.namespace, Data(faults))
        if statement.namespace not in schemas:
            schemas[statement.namespace] = schema_of(model, [space, spaces[None]])
        read_statement(statement, schemas[statement.namespace], space)
    data = spaces.pop(None)
    for name in reversed(namespaces):
        if name in spaces:
            _overlay(data, spaces[name])
        else:
            faults.add(None, f"there is no namespace {quoted(name)}. {suggestion(name, map(str, spaces))}")
    if spaces and not namespaces and not data.sets and not data.params:
        faults.add(
            None, f"all the data are in namespaces. Choose one of: {printable(', '.join(map(str, spaces)))}."
        )
    faults.raise_if_any()
    return data


def _statements(
    sources: Iterable[Source], name_format: Callable[[Source], str], faults: Faults
) -> list[Statement]:
    statements: list[Statement] = []
    for source in sources:
        if (found := name_format(source)) == ".dat":
            statements += split_statements(source, faults)
        else:
            faults.add(
                Place(source, 1),
                f"this looks like {'an' if found == 'XML' else 'a'} {found} file, "
                "but an abstract model takes .dat statements. "
                "Write the data as `param name := ...;`, or read a road network in the model with "
                "`bl.traffic.read_network`.",
            )
    return statements


def _overlay(data: Data, space: Data) -> None:
    data.sets |= space.sets
    for name, entries in space.params.items():
        if entries.default_place is None and name in data.params:
            below = data.params[name]
            entries.default, entries.default_place = below.default, below.default_place
        data.params[name] = entries


def _set_defaults(model: BlockData, data: Data) -> None:
    declared = {param.name: param for param in components(model, pyo.Param)}
    for name, entries in data.params.items():
        if entries.default_place is None:
            continue
        if name in declared:
            declared[name].set_default(entries.default)
        else:
            data.faults.add(
                entries.default_place,
                f"{quoted(name)} is declared by a block's rule, so a file cannot set its default. "
                "Give `default=` in the model.",
            )


def _nested(data: Data) -> dict[str, Any]:
    """The data as `create_instance` takes them: a dictionary for each block, by index and then by name."""
    given: dict[str, tuple[Place, dict[Any, Any]]] = {}
    for name, family in data.sets.items():
        members = {index: list(entries.values) for index, entries in family.items()}
        given[name] = (next(iter(family.values())).place, members)
    for name, entries in data.params.items():
        given[name] = (entries.place, entries.stated())
    root: dict[str, Any] = {}
    for name, (place, values) in given.items():
        level, position = root, 0
        try:
            while step := _STEP.match(name, position):
                labels = [[read_model_label(label)] for label in (step[2] or "").split(",") if label]
                level = level.setdefault(step[1], {}).setdefault(keys_of(labels, 1)[0], {})
                position = step.end()
            level[name[position:]] = values
        except (ValueError, AttributeError, TypeError):
            data.faults.add(
                place, f"{quoted(name)} does not lead through blocks. Write it as `block[index].name`."
            )
    return root

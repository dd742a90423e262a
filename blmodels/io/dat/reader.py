"""Reads `set` and `param` statements into `Data`. Nothing here opens a file or runs anything."""

from blmodels.display.text import counted, quoted, suggestion
from blmodels.io.dat.records import Records
from blmodels.io.dat.statements import Statement
from blmodels.io.dat.table import read_table
from blmodels.io.data import Data, Declared, Key, Origin, Schema, keys_of
from blmodels.io.faults import Fault
from blmodels.io.values import WordReader

_NEVER_RUN = ("include", "load", "store", "read", "write", "shell", "commands", "model", "import", "let")


def read_statement(statement: Statement, schema: Schema, data: Data) -> None:
    keyword = statement.words[0].lower()
    with data.faults.catching():
        if keyword == "set":
            _read_set(statement, schema, data)
        elif keyword == "param" and statement.word(1) in (":", "default"):
            _read_columns(statement, schema, data)
        elif keyword == "param":
            _read_param(statement, schema, data)
        elif keyword == "table":
            read_table(statement, schema, data)
        elif keyword != "namespace" or statement.words[1:] != [statement.namespace]:
            raise statement.fault(0, _not_a_statement(statement.words[0], schema))


def _not_a_statement(word: str, schema: Schema) -> str:
    if word.lower() in _NEVER_RUN:
        return (
            f"{quoted(word)} is never run: a data file cannot open other files or give commands. "
            "Remove it, and name each data file beside this one or paste its data here."
        )
    if word in schema.names:
        repair = "Put `param` or `set` before it."
    elif word[0].isalpha():
        repair = suggestion(word, ["set", "param", "table", "namespace"]) + " Comments begin with `#`."
    else:
        repair = "If it belongs to the statement above, remove the `;` before it. Comments begin with `#`."
    return f"{quoted(word)} does not begin a statement. {repair}"


def _read_set(statement: Statement, schema: Schema, data: Data) -> None:
    name, position = statement.name(1)
    declared = schema.declared(name, "set", statement.place(1))
    index: Key = None
    if statement.word(position) == "[":
        labels, position = statement.group(position)
        if not labels or "*" in labels:
            raise statement.unexpected(position - 1, "the labels of one set")
        index = keys_of([[_read_word(statement, label, schema.read_label, name)] for label in labels], 1)[0]
    if statement.word(position) not in (":=", "=", ":", "("):
        raise statement.unexpected(position, "`:=`")
    if declared.is_ragged and {"*", ":"}.isdisjoint(statement.words):
        ragged, lines = _ragged_members(statement, position + (statement.word(position) != "("), schema, name)
        data.add_set(name, index, ragged, Origin(statement.place(), lines, data.faults))
        return
    records = Records(statement, name, declared.dimension, [], data.faults)
    # Pyomo puts a plain matrix's column label first. Slices and (tr) are AMPL's alone, and keep its order.
    records.transposed = statement.word(position) == ":"
    position += statement.word(position) in (":=", "=")
    if declared.dimension is None and statement.next_punctuation(position) == len(statement.words):
        records.dimension = 1
    records.read_body(position)
    if (members := records.keys(schema.read_label)) is not None:
        data.add_set(name, index, members, records.origin)


def _ragged_members(
    statement: Statement, position: int, schema: Schema, name: str
) -> tuple[list[Key], list[int]]:
    """Each word or tuple is one. With their lines."""
    members, lines = [], []
    while position < len(statement.words):
        lines.append(statement.lines[position])
        if statement.words[position] in ("(", "["):
            statement.plain_word(position + 1, "a label")
            words, position = statement.group(position)
        else:
            words, position = [statement.plain_word(position, "a label or a tuple")], position + 1
        members += keys_of([[_read_word(statement, word, schema.read_label, name)] for word in words], 1)
    return members, lines


def _read_param(statement: Statement, schema: Schema, data: Data) -> None:
    name, position = statement.name(1)
    declared = schema.declared(name, "param", statement.place(1))
    has_default = statement.word(position) == "default"
    position = _read_default(statement, position, {name: declared}, data)
    position += statement.word(position) in (":=", "=")
    values = statement.words[position:]
    if declared.dimension == 0 and len(values) != 1 and (values or not has_default):
        raise _not_one_value(statement, name, position)
    dimension = 0 if declared.dimension is None and len(values) == 1 else declared.dimension
    records = Records(statement, name, dimension, [name], data.faults)
    records.read_body(position)
    _store(records, None, {name: declared}, schema, data)


def _not_one_value(statement: Statement, name: str, position: int) -> Fault:
    values = statement.words[position:]
    if not values:
        return statement.fault(0, f"{quoted(name)} has no value. Write one after `:=`.")
    if ":=" in values:
        return statement.unexpected(position + values.index(":="), "one value")
    return statement.fault(
        position,
        f"{quoted(name)} takes one value, but {quoted(' '.join(values[:40]))} is "
        f"{counted(len(values), 'word')}. "
        "Write one number, with no spaces, units or arithmetic, or quote a text.",
    )


def _read_columns(statement: Statement, schema: Schema, data: Data) -> None:
    """`param [default V] : [SET :] name name ... := rows`"""
    position = 3 if statement.word(1) == "default" else 1
    if statement.word(position) != ":":
        raise statement.unexpected(position, "`:`")
    names, position = _names(statement, position + 1)
    set_name, dimensions = None, []
    if statement.word(position) == ":" and len(names) == 1:
        set_name = names[0][0]
        dimensions.append(schema.declared(set_name, "set", statement.place(names[0][1])).dimension)
        names, position = _names(statement, position + 1)
    if statement.word(position) != ":=" or not (names or set_name):
        raise statement.unexpected(position, "the column names and then `:=`")
    columns: dict[str, Declared] = {}
    for name, at in names:
        with data.faults.catching():
            if name in columns:
                raise statement.fault(at, f"the column {quoted(name)} is given twice. Keep one.")
            columns[name] = schema.declared(name, "param", statement.place(at))
    if len(columns) < len(names):
        return
    known = {*dimensions, *(column.dimension for column in columns.values())} - {None}
    if len(known) > 1:
        raise statement.fault(
            0,
            "these columns are not indexed alike, so they cannot share a table. Give each its own statement.",
        )
    _read_default(statement, 1, columns, data)
    if known == {0}:
        _read_scalars(statement, position + 1, columns, data)
        return
    records = Records(statement, set_name or names[0][0], next(iter(known), None), list(columns), data.faults)
    records.read_body(position + 1)
    _store(records, set_name, columns, schema, data)


def _read_scalars(statement: Statement, position: int, columns: dict[str, Declared], data: Data) -> None:
    if (count := len(statement.words) - position) != len(columns):
        complaint = f"{counted(count, 'value')} for {counted(len(columns), 'parameter')} with no index."
        raise statement.fault(position, f"{complaint} Give each one value.")
    for at, (name, declared) in enumerate(columns.items(), position):
        origin = Origin(statement.place(at), [statement.lines[at]], data.faults)
        values = origin.column([statement.plain_word(at, "a value")], declared.read_value, name, ".")
        data.add_table(None, [None], {name: values}, origin)


def _names(statement: Statement, position: int) -> tuple[list[tuple[str, int]], int]:
    """The names up to the next colon, each with its position."""
    names = []
    while statement.word(position) not in (":", ":=", ";"):
        name, after = statement.name(position)
        names.append((name, position))
        position = after
    return names, position


def _read_default(statement: Statement, position: int, columns: dict[str, Declared], data: Data) -> int:
    if statement.word(position) != "default":
        return position
    word = statement.plain_word(position + 1, "the default value")
    for name, declared in columns.items():
        value = _read_word(statement, word, declared.read_value, name)
        data.set_default(name, value, statement.place(position))
    return position + 2


def _read_word(statement: Statement, word: str, read: WordReader, name: str) -> object:
    try:
        return read(word)
    except ValueError as error:
        raise statement.fault(0, f"in {quoted(name)}, {error}") from None


def _store(
    records: Records, set_name: str | None, columns: dict[str, Declared], schema: Schema, data: Data
) -> None:
    keys = records.keys(schema.read_label)
    values = {
        name: records.column(offset, declared.read_value, name, blank=".")
        for offset, (name, declared) in enumerate(columns.items(), records.dimension or 0)
    }
    if keys is not None:
        data.add_table(set_name, keys, values, records.origin)

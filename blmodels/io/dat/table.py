"""Reads Pyomo's `table` statement, which names its columns or numbers them."""

from dataclasses import dataclass, field
from typing import Any

from blmodels.display.text import counted, quoted, suggestion
from blmodels.io.dat.rows import whole_rows
from blmodels.io.dat.statements import Statement
from blmodels.io.data import Data, Key, Origin, Schema, sound_keys
from blmodels.io.faults import Fault
from blmodels.io.values import WordReader

MOST_COLUMNS = 10_000


@dataclass
class _Head:
    columns: list[str] = field(default_factory=list)
    sets: dict[str, list[str]] = field(default_factory=dict)  # name -> its members' columns
    params: dict[str, tuple[list[str], str]] = field(default_factory=dict)  # name -> index and value columns
    body: int = 0


def read_table(statement: Statement, schema: Schema, data: Data) -> None:
    head = _read_head(statement)
    place = statement.place()
    end = statement.next_punctuation(head.body)
    if end < len(statement.words):
        raise statement.unexpected(end, "a label or a value")
    words, lines = whole_rows(statement, head.body, end, head.columns, data.faults)
    origin = Origin(place, lines, data.faults)

    def column(heading: str, read: WordReader, name: str, blank: str | None = None) -> list[Any]:
        if heading not in head.columns:
            raise Fault(
                place, f"the table has no column {quoted(heading)}. {suggestion(heading, head.columns)}"
            )
        cells = words[head.columns.index(heading) :: len(head.columns)]
        return origin.column(cells, read, name, blank)

    def keys(name: str, kind: str, headings: list[str]) -> list[Key] | None:
        dimension = schema.declared(name, kind, place).dimension
        if dimension not in (None, len(headings)):
            raise Fault(
                place,
                f"{quoted(name)} takes {counted(dimension or 0, 'label')}, but the table gives it "
                f"{len(headings)}. Name one column for each.",
            )
        return sound_keys([column(heading, schema.read_label, name) for heading in headings], len(lines))

    for name, headings in head.sets.items():
        if (members := keys(name, "set", headings)) is not None:
            # A set of some of the columns has each member once, in however many rows it stands.
            firsts = {member: row for row, member in reversed(list(enumerate(members)))}
            rows = sorted(firsts.values()) if len(headings) < len(head.columns) else range(len(members))
            data.add_set(name, None, [members[row] for row in rows], origin.only(rows))
    for name, (headings, value_heading) in head.params.items():
        values = column(value_heading, schema.declared(name, "param", place).read_value, name, blank=".")
        if (index := keys(name, "param", headings)) is not None:
            data.add_table(None, index, {name: values}, origin)


def _read_head(statement: Statement) -> _Head:
    head = _Head()
    position = 1
    while statement.word(position) not in (":", ":="):
        position = _read_item(statement, position, head)
        if position > MOST_COLUMNS:
            raise statement.unexpected(position, "`:=` by now")
    if statement.word(position) == ":":
        end = statement.next_punctuation(position + 1)
        head.columns, position = statement.words[position + 1 : end], end
    if statement.word(position) != ":=":
        raise statement.unexpected(position, "`:=`")
    head.body = position + 1
    if not head.columns and len(head.params) == 1 and not head.sets:
        head.columns = list(head.params)  # `table pi := 3.14;`
    if not head.columns or len(set(head.columns)) < len(head.columns) or not (head.sets or head.params):
        raise statement.fault(
            0,
            "a table needs something to fill and distinct columns. Write `table p(A) : A p := ...` "
            "or `table columns=2 p(1)={2} := ...`.",
        )
    # As in Pyomo, a set of the table stands for its columns in an index. And a parameter that no column is
    # named after takes one of the last columns, in order.
    sets = {name: columns for name, columns in head.sets.items() if name not in head.columns}
    for from_end, (name, (index, value)) in enumerate(reversed(list(head.params.items())), 1):
        index = [column for one in index for column in sets.get(one, [one])]
        if value == name and name not in head.columns and from_end <= len(head.columns):
            last = head.columns[-from_end]
            value = value if last in index or last in head.params else last
        head.params[name] = (index, value)
    return head


def _read_item(statement: Statement, position: int, head: _Head) -> int:
    """One of `columns=N`, `SET={columns}`, `param(columns)` and `param(columns)={column}`."""
    name, position = statement.name(position)
    if name in head.sets or name in head.params:
        raise statement.fault(position, f"{quoted(name)} is given twice in this table. Keep one.")
    if statement.word(position) == "=" and name == "columns":
        count = statement.word(position + 1)
        if not (count.isascii() and count.isdigit() and len(count) < 9 and 0 < int(count) <= MOST_COLUMNS):
            raise statement.unexpected(position + 1, f"a number of columns from 1 to {MOST_COLUMNS:,}")
        head.columns = [str(number + 1) for number in range(int(count))]
        return position + 2
    if statement.word(position) == "=":
        head.sets[name], position = _braces(statement, position + 1)
        return position
    index: list[str] = []
    value = [name]
    if statement.word(position) == "(":
        index, position = statement.group(position)
    if statement.word(position) == "=":
        value, position = _braces(statement, position + 1)
    if len(value) > 1:
        raise statement.fault(position, f"{quoted(name)} takes its values from one column. Name only that.")
    head.params[name] = (index, value[0])
    return position


def _braces(statement: Statement, position: int) -> tuple[list[str], int]:
    if statement.word(position) != "{" or statement.word(position + 1) == "}":
        raise statement.unexpected(position, "columns in braces, such as `{1,2}`")
    return statement.group(position)

"""Flattens the body of a statement (lists, slices and matrices) into records of one length."""

from dataclasses import dataclass, field
from typing import Any

from blmodels.display.text import counted, quoted
from blmodels.io.dat.rows import guess_width, whole_rows
from blmodels.io.dat.statements import Statement
from blmodels.io.data import Key, Origin, sound_keys
from blmodels.io.faults import Fault, Faults, Place
from blmodels.io.values import WordReader

MOST_LABELS = 50


@dataclass(eq=False)
class Records:
    """Each record is `dimension` labels and then one word for each of `value_names`."""

    statement: Statement
    name: str
    dimension: int | None
    value_names: list[str]
    faults: Faults
    words: list[str] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    template: list[str] | None = None  # the slice in force, with `*` for the labels that rows supply
    transposed: bool = False

    def read_body(self, position: int) -> None:
        statement = self.statement
        while position < len(statement.words):
            word = statement.words[position]
            if word in ("[", "("):
                position = self._read_bracket(position)
            elif word == ":":
                position = self._read_matrix(position + 1)
            elif word == ":=" and statement.words[position - 1] in ("]", ")"):
                position += 1
            else:
                statement.plain_word(position, "a label or a value")
                end = statement.next_punctuation(position)
                self._read_list(position, end)
                position = end

    @property
    def origin(self) -> Origin:
        return Origin(self.statement.place(), self.lines, self.faults)

    def column(self, offset: int, read: WordReader, name: str, blank: str | None = None) -> list[Any]:
        width = (self.dimension or 0) + len(self.value_names) or 1
        return self.origin.column(self.words[offset::width], read, name, blank)

    def keys(self, read: WordReader) -> list[Key] | None:
        columns = [self.column(offset, read, self.name) for offset in range(self.dimension or 0)]
        return sound_keys(columns, len(self.lines))

    def _read_bracket(self, position: int) -> int:
        statement = self.statement
        labels, after = statement.group(position)
        if labels == ["tr"] and statement.words[position] == "(" and self._heads_matrix(after):
            self.transposed = True
            return after if statement.word(after) == ":" else self._read_matrix(after)
        if len(labels) > MOST_LABELS:
            complaint = f"more than the limit of {MOST_LABELS} labels in a tuple. Close it sooner."
            raise statement.fault(position, complaint)
        if self.dimension is None:
            self.dimension = len(labels)
        if len(labels) != self.dimension or not labels:
            raise statement.fault(
                position,
                f"{quoted(','.join(labels))} has {counted(len(labels), 'label')}, "
                f"but {quoted(self.name)} takes {self.dimension}. Give one label, or `*`, for each.",
            )
        self.transposed = False
        self.template = labels
        if "*" not in labels and not self.value_names:
            self.template = None
            self.words += labels
            self.lines.append(statement.lines[position])
        elif statement.word(after) in (";", "[", "(") and "*" not in labels:
            raise statement.fault(position, f"{quoted(','.join(labels))} has no value. Add it.")
        return after

    def _heads_matrix(self, position: int) -> bool:
        return self.statement.word(self.statement.next_punctuation(position)) in (":", ":=")

    def _read_list(self, start: int, end: int) -> None:
        if self.dimension is None:
            self.dimension = guess_width(self.statement, start, end, len(self.value_names))
        free = self.template.count("*") if self.template else self.dimension
        columns = ["label"] * free + self.value_names
        if not columns:
            raise self.statement.unexpected(start, "a tuple")
        words, lines = whole_rows(self.statement, start, end, columns, self.faults)
        self.lines += lines
        if self.template is None:
            self.words += words
            return
        for row in range(0, len(words), len(columns)):
            self.words += self._filled(words[row : row + free]) + words[row + free : row + len(columns)]

    def _read_matrix(self, position: int) -> int:
        statement = self.statement
        head_end = statement.next_punctuation(position)
        if statement.word(head_end) != ":=" or head_end == position:
            raise statement.unexpected(head_end, "the matrix's column labels and then `:=`")
        if self.dimension is None:
            self.dimension = 2
        free = self.template.count("*") if self.template else self.dimension
        if free < 2 or len(self.value_names) > 1:
            raise statement.fault(
                position,
                f"a matrix needs one parameter with two free labels, and {quoted(self.name)} has {free} "
                "here. Write the values as a list after `:=`.",
            )
        heads = statement.words[position:head_end]
        end = statement.next_punctuation(head_end + 1)
        columns = ["label"] * (free - 1) + heads
        words, lines = whole_rows(statement, head_end + 1, end, columns, self.faults)
        for row, line in zip(range(0, len(words), len(columns)), lines, strict=True):
            labels = words[row : row + free - 1]
            for head, cell in zip(heads, words[row + free - 1 : row + len(columns)], strict=True):
                self._add_cell([head, *labels] if self.transposed else [*labels, head], cell, line)
        return end

    def _add_cell(self, labels: list[str], cell: str, line: int) -> None:
        if self.value_names or cell == "+":
            self.words += self._filled(labels) + [cell] * len(self.value_names)
            self.lines.append(line)
        elif cell not in ("-", "\u2212", "\u2013"):
            raise Fault(
                Place(self.statement.source, line),
                f"{quoted(cell)} cannot stand in a set's matrix. Write `+` or `-`.",
            )

    def _filled(self, labels: list[str]) -> list[str]:
        if self.template is None:
            return labels
        given = iter(labels)
        return [next(given) if label == "*" else label for label in self.template]

"""Splits a .dat file into statements, each a list of words with their line numbers."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from blmodels.display.text import quoted
from blmodels.io.faults import Fault, Faults, Place, Source
from blmodels.io.values import COMMA_NUMBER, QUOTES, not_a_number

PUNCTUATION = frozenset([":=", ":", "=", "(", ")", "[", "]", "{", "}", "*"])

_NEEDS_SCANNING = re.compile("[:;,()\\[\\]{}=*#\"'\u201c\u2018]")
_WORD = re.compile(
    r"""\#.* | /\*.*?(?:\*/|$) | := | [:;()\[\]{}=*]
      | "(?:[^"]|"")*+" | '(?:[^']|'')*+' | \u201c[^\u201d\u201c]*+\u201d | \u2018[^\u2019\u2018]*+\u2019
      | ["'\u201c\u2018].* | [A-Za-z_][\w.+-]*+\[[\w.+,\ -]++\]
      | (?:[^\s:;,()\[\]{}=*\#"/]++ | /(?!\*) | (?<=[0-9]),(?=[0-9]))++""",
    re.VERBOSE,
)
_NEW_STATEMENT = re.compile(
    r"""\s*+(?: (?:param|set|table)\b[^\#;]*?:= | param\s*+: | param\s++\S++\s++default\b | end\s*+;
              | (?:include|load)\s++["']?[\w/\\.-]+?\.[A-Za-z] | namespace\s++\S+?\s*+\{ )""",
    re.VERBOSE,
)


@dataclass(eq=False)
class Statement:
    source: Source
    namespace: str | None
    words: list[str] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)

    def place(self, position: int = 0) -> Place:
        return Place(self.source, self.lines[min(position, len(self.lines) - 1)])

    def fault(self, position: int, message: str) -> Fault:
        return Fault(self.place(position), message)

    def word(self, position: int) -> str:
        return self.words[position] if position < len(self.words) else ";"

    def unexpected(self, position: int, expected: str) -> Fault:
        found = self.word(position)
        unended = "Is the `;` of the statement before it missing?"
        repair = unended if found == ":=" else "Correct the statement."
        return self.fault(position, f"expected {expected}, but found {quoted(found)}. {repair}")

    def plain_word(self, position: int, expected: str) -> str:
        if position >= len(self.words) or self.words[position] in PUNCTUATION:
            raise self.unexpected(position, expected)
        return self.words[position]

    def next_punctuation(self, position: int) -> int:
        words, end = self.words, len(self.words)
        while position < end and words[position] not in PUNCTUATION:
            position += 1
        return position

    def group(self, position: int) -> tuple[list[str], int]:
        """The words inside the bracket that opens here, and the position after it."""
        closing = {"(": ")", "[": "]", "{": "}"}[self.words[position]]
        end = self.next_punctuation(position + 1)
        while self.word(end) == "*":
            end = self.next_punctuation(end + 1)
        if self.word(end) != closing:
            raise self.fault(position, f"this `{self.words[position]}` is not closed. Add `{closing}`.")
        return self.words[position + 1 : end], end + 1

    def name(self, position: int) -> tuple[str, int]:
        """A name, which may lead through indexed blocks as `firm[2].cost` does."""
        name = self.plain_word(position, "a name")
        position += 1
        while self.word(position) == "[":
            index, after = self.group(position)
            if not re.match(r"\.[^\W\d]", self.word(after)):
                break
            name += f"[{','.join(index)}]{self.words[after]}"
            position = after + 1
        return name, position


class _Splitter:
    def __init__(self, source: Source, faults: Faults) -> None:
        self.source, self.faults = source, faults
        self.finished: list[Statement] = []
        self.namespace: tuple[str, Place] | None = None
        self.comment_line: int | None = None  # where the open /* is
        self.begin()

    def begin(self) -> None:
        self.current = Statement(self.source, self.namespace[0] if self.namespace else None)
        self.depth = 0
        self.spoilt = self.is_in_body = False

    def finish(self) -> None:
        if self.current.words and not self.spoilt:
            self.finished.append(self.current)
        self.begin()

    def complain(self, line: int, message: str) -> None:
        self.faults.add(Place(self.source, line), message)
        self.spoilt = True

    def scan(self, text: str, line: int) -> None:
        if self.comment_line is not None:
            _, closed, text = text.partition("*/")
            if not closed:
                return
            self.comment_line = None
        if self.current.words and _NEW_STATEMENT.match(text):
            self.faults.add(self.current.place(-1), "the statement does not end. Add `;` after it.")
            self.finish()
        words = _WORD.findall(text)
        for word in words:
            if word[0] == "#":
                break
            if word == ";":
                self.finish()
            elif word.startswith("/*"):
                if len(word) < 4 or not word.endswith("*/"):
                    self.comment_line = line
            elif word[0] in QUOTES:
                if len(word) < 2 or word[-1] != QUOTES[word[0]]:
                    self.complain(line, f"the quote in {quoted(word)} is not closed. Close it on this line.")
                self.take(word, line)
                if self.spoilt and word.rstrip().endswith(";"):
                    self.finish()
            elif word[-1] == "]" and word != "]":  # among data, `x[1]` is one label, as in Pyomo
                for part in [word] if self.is_in_body else re.findall(r"[][]|[^][, ]+", word):
                    self.take(part, line)
            elif "," in word:
                self.take_commas(word, line, whole_row=words[0] == word and words[1:2] in ([], [";"]))
            elif word not in "{}" or not self.switch_namespace(word, line):
                self.is_in_body |= word == ":="
                self.depth += (word in ("(", "[", "{")) - (word in (")", "]", "}"))
                self.take(word, line)

    def take(self, word: str, line: int) -> None:
        self.current.words.append(word)
        self.current.lines.append(line)

    def take_commas(self, word: str, line: int, whole_row: bool) -> None:
        """Commas part members and labels, but among values `1,5` may be one number."""
        in_list = self.depth > 0 or self.current.word(0).lower() == "set"
        if not (in_list or (whole_row and word.count(",") > 1)) and (number := COMMA_NUMBER.fullmatch(word)):
            self.faults.add(Place(self.source, line), not_a_number(number[0]))
            self.take("0", line)  # keeps the row's length, so that its other faults are found too
            return
        for part in word.split(","):
            self.take(part, line)

    def switch_namespace(self, brace: str, line: int) -> bool:
        words = self.current.words
        if brace == "{" and len(words) == 2 and words[0].lower() == "namespace":
            if self.namespace:
                self.complain(line, "namespaces do not nest. Close the one before with `}`.")
            self.namespace = (words[1], self.current.place())
            self.current.namespace = words[1]
            self.finish()
            return True
        if brace == "}" and self.namespace and self.depth == 0:
            if words:
                self.complain(self.current.lines[-1], "the statement does not end. Add `;` after it.")
            self.namespace = None
            self.begin()
            return True
        return False

    def close(self) -> None:
        if self.comment_line is not None:
            self.complain(self.comment_line, "this comment is never closed. Add `*/`.")
        elif [word.lower() for word in self.current.words] == ["end"]:
            self.finish()
        elif self.current.words:
            self.complain(
                self.current.lines[-1],
                f"the last statement, which begins on line {self.current.lines[0]}, has no closing "
                "semicolon; the file may be cut short. If it is whole, add `;`.",
            )
        elif self.namespace:
            self.faults.add(
                self.namespace[1], "this namespace is never closed; the file may be cut short. Add `}`."
            )


def split_statements(source: Source, faults: Faults) -> Iterator[Statement]:
    """The file's statements up to `end;`. The head of a namespace counts as one."""
    splitter = _Splitter(source, faults)
    faults_before = len(faults)
    for line, text in enumerate(source.lines, 1):
        if splitter.comment_line is not None or _NEEDS_SCANNING.search(text):
            splitter.scan(text, line)
        elif words := text.split():
            splitter.current.words += words
            splitter.current.lines += [line] * len(words)
    splitter.close()
    statements = splitter.finished[::-1]
    splitter.finished.clear()
    if not statements and len(faults) == faults_before:
        faults.add(Place(source, 1), "the file is empty but for comments. Fill it, or leave it out.")
    while statements:
        statement = statements.pop()  # so that its words are freed once it has been read
        keyword = statement.words[0].lower()
        if keyword in ("data", "end") and len(statement.words) > 1:
            faults.add(statement.place(), f"`{keyword}` is a statement of its own. Write `{keyword};`.")
        elif keyword == "end" and statements:
            faults.add(
                statements[-1].place(),
                f"this statement comes after `end;` on line {statement.lines[0]}. "
                "Move `end;` to the last line.",
            )
            return
        elif keyword not in ("data", "end"):
            yield statement

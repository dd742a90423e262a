"""Turns a file into text. Every reader decodes here."""

import codecs
import os
import re
import unicodedata
from collections.abc import Iterable, Iterator
from difflib import get_close_matches
from pathlib import Path

from blmodels.errors import DataError
from blmodels.io.faults import Faults, Source, printable

FilePath = str | os.PathLike[str]

MOST_BYTES = 256 * 2**20
MOST_LINES = 10_000_000

_MARKS = (  # UTF-32's little-endian mark begins with UTF-16's, so it comes first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CONTAINERS = {
    b"PK\x03\x04": "a workbook or a zip archive. Save each sheet as CSV, or unpack it",
    b"\xd0\xcf\x11\xe0": "an Excel or Word file. Save it as CSV or plain text",
    b"\x1f\x8b": "compressed with gzip. Unpack it",
    b"{\\rtf": "rich text. Save it as plain text",
    b"%PDF-": "a PDF document. Give the data as plain text",
}
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060]")
_DECLARED_ENCODING = re.compile(rb"(?:#.*\n)?[#~].*?coding[:=][ \t]*([-\w.]+)")
_UNDECODED = re.compile("[\udc80-\udcff]")


def read_text(path: FilePath) -> str:
    """The file's text, with `\\n` ending each line. Raises `DataError` if it cannot be had."""
    name = printable(path, 500)
    text = _decode(_read_bytes(Path(path), name), name)
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    if not text.isascii():
        text = unicodedata.normalize("NFC", _INVISIBLE.sub("", text))
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise DataError(f"{name}, line {line}: a zero byte, so this is not a text file. Save it as UTF-8.")
    if text.count("\n") > MOST_LINES:
        raise DataError(f"{name}: more than the limit of {MOST_LINES:,} lines. Split it into several files.")
    return text


def read_sources(files: Iterable[FilePath], faults: Faults) -> Iterator[Source]:
    """The data files that can be read and hold something; the others become faults."""
    seen = set()
    for file in files:
        try:
            text = read_text(file)
        except DataError as error:
            faults.add_report(str(error))
            continue
        if os.path.realpath(file) in seen:
            faults.add_report(f"{printable(file, 500)}: the file is given twice. Name it once.")
        elif not text or text.isspace():
            faults.add_report(f"{printable(file, 500)}, line 1: the file is empty. Fill it, or leave it out.")
        else:
            yield Source(str(file), text)
        seen.add(os.path.realpath(file))


def _read_bytes(path: Path, name: str) -> bytes:
    try:
        if path.is_dir():
            raise DataError(f"{name}: this is a folder. Name the files in it.")
        if path.stat().st_size <= MOST_BYTES:
            with path.open("rb") as file:
                content = file.read(MOST_BYTES + 1)  # a pipe does not tell its size
            if len(content) <= MOST_BYTES:
                return content
    except FileNotFoundError:
        raise DataError(f"{name}: no such file. {_similar_file(path)}") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise DataError(f"{name}: cannot be read ({reason}). Check the path and its permissions.") from None
    raise DataError(
        f"{name}: larger than the limit of {MOST_BYTES // 2**20} MiB. Split it into several files."
    )


def _similar_file(path: Path) -> str:
    try:
        near = get_close_matches(path.name, os.listdir(path.parent), n=1, cutoff=0.75)
    except OSError:
        near = []
    return f"Did you mean {printable(path.parent / near[0], 500)}?" if near else "Check the path."


def _decode(content: bytes, name: str) -> str:
    for start, advice in _CONTAINERS.items():
        if content.startswith(start):
            raise DataError(f"{name}: this is {advice}.")
    encoding = _encoding(content)
    try:
        return content.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise DataError(
                f"{name}: not valid {encoding.upper()}; it is cut short or not text. Save it again as UTF-8."
            ) from None
    if declared := _DECLARED_ENCODING.match(content):
        try:
            return content.decode(declared[1].decode())
        except (LookupError, ValueError):
            raise DataError(
                f"{name}: the text is not in the encoding that its first lines declare. Save it as UTF-8."
            ) from None
    # Line by line, because rows typed in an older editor get appended to UTF-8 files.
    lines = content.decode("utf-8", "surrogateescape").split("\n")
    return "\n".join(
        line.encode("utf-8", "surrogateescape").removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace")
        if _UNDECODED.search(line)
        else line
        for line in lines
    )


def _encoding(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # Data are mostly ASCII, which UTF-16 writes with a zero in every other byte.
    start = content[:4096]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > max(len(start) / 8, 4 * min(even, odd)):
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"

"""Turns a file into text. Every reader decodes here."""

import codecs
import gzip
import io
import os
import re
import unicodedata
import zlib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from difflib import get_close_matches
from pathlib import Path

from blmodels.display.text import printable
from blmodels.errors import DataError
from blmodels.io.faults import Faults, Source
from blmodels.io.identity import identity
from blmodels.io.signatures import GZIP, is_binary, known_kind, text_kind, unknown_kind

FilePath = str | os.PathLike[str]

MOST_BYTES = 256 * 2**20
MOST_LINES = 10_000_000
MOST_VALUES = 40_000_000
_LOOKED_AT = 2**16
_TOO_MUCH = "Check that it is the right file, or leave out what is not needed, such as zeros."

_MARKS = (  # UTF-32's little-endian mark begins with UTF-16's, so it comes first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_LINE_BREAK = re.compile("[\x85\u2028\u2029]")
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060]")
_DECLARED_ENCODING = re.compile(rb"(?:#.*\n)?[#~].*?coding[:=][ \t]*([-\w.]+)")
_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_SEPARATORS_AS_SPACES = bytes(ord(" " if byte in b" \t\n,;:|" else "x") for byte in range(256))


def read_text(path: FilePath, *, may_be_gzipped: bool = False) -> str:
    """The file's text, with `\\n` ending each line. Raises `DataError` if it cannot be had."""
    return _text_of(_content(path, may_be_gzipped), printable(path, 500))


def _content(path: FilePath, may_be_gzipped: bool) -> bytes:
    content = read_bytes(path)
    return (
        _unpacked(content, printable(path, 500)) if may_be_gzipped and content.startswith(GZIP) else content
    )


def _text_of(content: bytes, name: str) -> str:
    if known_kind(content):
        raise DataError(f"{name}: this is {foreign_kind(content)}.")
    text = _decode(content, name)
    if is_binary(text) or ("\0" in text and is_binary(content[:4096].decode("latin-1"))):
        raise _not_text(name)
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    text = text.removeprefix("\ufeff")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise DataError(
            f"{name}, line {line}: a zero byte, so this is not a text file, or it is damaged. "
            "Remove the byte, or get the file again."
        )
    return text


def _not_text(name: str) -> DataError:
    return DataError(f"{name}: this is {unknown_kind(Path(name).suffix)}.")


def distinct_files(files: Iterable[FilePath], faults: Faults) -> Iterator[FilePath]:
    seen = set()
    for file in files:
        if not os.path.exists(file) or identity(file) not in seen:
            seen.add(os.path.exists(file) and identity(file))
            yield file
        else:
            faults.add_report(f"{printable(file, 500)}: the file is given twice. Name it once.")


def read_sources(files: Iterable[FilePath], faults: Faults) -> Iterator[Source]:
    """The data files that can be read and hold something; the others become faults."""
    for file in distinct_files(files, faults):
        try:
            source = data_source(file)
        except DataError as error:
            faults.add_report(str(error))
        else:
            yield source


def data_source(file: FilePath, *, may_be_gzipped: bool = False) -> Source:
    return text_source(str(file), _content(file, may_be_gzipped))


def text_source(file: str, content: bytes, depth: int = 0) -> Source:
    name = printable(file, 500)
    text = normalised(_text_of(content, name))
    if not text or text.isspace():
        raise DataError(f"{name}, line 1: the file is empty. Fill it, or leave it out.")
    if text.count("\n") > MOST_LINES:
        raise over_limit(name, f"{MOST_LINES:,} lines")
    if len(text) > MOST_VALUES and _count_values(text) > MOST_VALUES:
        raise over_limit(name, f"{MOST_VALUES:,} values")
    return Source(file, text, depth)


def foreign_kind(content: bytes) -> str | None:
    """What it is, if it is in a format that is not read. MATSim's and SUMO's files come gzipped."""
    start = content[:_LOOKED_AT]
    if start.startswith(GZIP):
        with suppress(zlib.error):
            start = zlib.decompressobj(wbits=31).decompress(start, _LOOKED_AT)
    text = start.decode(_encoding(start), "replace").removeprefix("\ufeff").replace("\r", "")
    return text_kind(text) or known_kind(content)


def normalised(text: str) -> str:
    """Labels that look the same must be the same, whichever editor wrote them."""
    if text.isascii():
        return text
    return unicodedata.normalize("NFC", _INVISIBLE.sub("", _LINE_BREAK.sub("\n", text)))


def over_limit(name: str, limit: str) -> DataError:
    return DataError(f"{name}: more than the limit of {limit}. {_TOO_MUCH}")


def _count_values(text: str) -> int:
    """Words or cells, counted without making them."""
    words = text.encode(errors="replace").translate(_SEPARATORS_AS_SPACES).count(b"x ")
    return max(words, text.count(","), text.count(";"))


def read_bytes(file: FilePath) -> bytes:
    path, name = Path(file), printable(file, 500)
    try:
        if path.is_dir():
            raise DataError(f"{name}: this is a folder. Name the files in it.")
        if path.stat().st_size <= MOST_BYTES:
            with path.open("rb") as stream:
                content = stream.read(MOST_BYTES + 1)  # a pipe does not tell its size
            if len(content) <= MOST_BYTES:
                return content
    except FileNotFoundError:
        raise DataError(f"{name}: no such file. {_similar_file(path)}") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise DataError(f"{name}: cannot be read ({reason}). Check the path and its permissions.") from None
    raise DataError(f"{name}: larger than the limit of {MOST_BYTES // 2**20} MiB. {_TOO_MUCH}")


def _unpacked(content: bytes, name: str) -> bytes:
    try:
        with gzip.open(io.BytesIO(content)) as file:
            content = file.read(MOST_BYTES + 1)
    except (OSError, EOFError, zlib.error):
        raise DataError(f"{name}: a gzip file that is damaged or cut short. Copy it again.") from None
    if len(content) > MOST_BYTES:
        raise DataError(f"{name}: unpacked, larger than the limit of {MOST_BYTES // 2**20} MiB. {_TOO_MUCH}")
    return content


def _similar_file(path: Path) -> str:
    try:
        near = get_close_matches(path.name, os.listdir(path.parent), n=1, cutoff=0.75)
    except OSError:
        near = []
    return f"Did you mean {printable(path.parent / near[0], 500)}?" if near else "Check the path."


def _decode(content: bytes, name: str) -> str:
    encoding = _encoding(content)
    try:
        return content.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            if is_binary(content[:8192].decode(encoding, "replace").replace("\ufffd", "\0")):
                raise _not_text(name) from None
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
    # Byte by byte, because text typed in an older editor gets appended to UTF-8 files.
    return content.decode("utf-8", "surrogateescape").translate(_WINDOWS_1252)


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

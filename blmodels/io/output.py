"""Writing files so that a crash leaves the old one or the new one, never a part."""

import csv
import io
import os
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from blmodels.display.text import printable
from blmodels.errors import DataError
from blmodels.io.text import FilePath


def require_outputs(outputs: Sequence[FilePath | None], sources: Sequence[str]) -> None:
    """Each can be written, and none is an input or another of them."""
    taken = {os.path.realpath(source): "an input" for source in sources if os.path.isfile(source)}
    for path in filter(None, outputs):
        require_writable(path)
        if (place := os.path.realpath(path)) in taken:
            raise DataError(
                f"{printable(path, 500)}: writing here would overwrite {taken[place]}. Choose another path."
            )
        if not _is_stream(Path(path)):
            taken[place] = "another output"


def require_writable(path: FilePath) -> None:
    """Find out before the work, and without touching the file, whether it can be written."""
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"Expected the path of a file to write, not {printable(repr(path))}.")
    target = Path(path)
    with _explained(path):
        if target.is_dir():
            raise DataError(f"{printable(path, 500)}: this is a folder. Name a file in it.")
        if not target.parent.is_dir():
            raise DataError(
                f"{printable(path, 500)}: its folder does not exist. Create it, or choose another."
            )
        if target.exists():
            os.close(os.open(target, os.O_WRONLY | getattr(os, "O_NONBLOCK", 0)))
        if not _is_stream(target):
            tempfile.TemporaryFile(dir=target.resolve().parent).close()


@contextmanager
def replacing(path: FilePath) -> Iterator[BinaryIO]:
    with _explained(path):
        if _is_stream(Path(path)):
            with open(path, "wb") as file:
                yield file
            return
        target = Path(path).resolve()
        draft = target.with_name(f".{target.name[:100]}.{os.getpid()}.part")
        try:
            with draft.open("wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)


def write_text(path: FilePath, text: str) -> None:
    with replacing(path) as file:
        file.write(text.encode(errors="backslashreplace"))


def as_csv(rows: Iterable[Iterable[object]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_inert, row) for row in rows)
    return text.getvalue()


def _inert(cell: object) -> object:
    """A spreadsheet would run a cell that starts like a formula."""
    is_risky = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if is_risky else cell


def _is_stream(target: Path) -> bool:
    return target.exists() and not target.is_file()


@contextmanager
def _explained(path: FilePath) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise DataError(
            f"{printable(path, 500)}: cannot be written ({error.strerror or error}). Choose another path."
        ) from None

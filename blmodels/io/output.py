"""Writing files so that a crash leaves the old one or the new one, never a part, and a lock loses nothing."""

import csv
import errno
import io
import itertools
import os
import secrets
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import BinaryIO, TypeVar

from blmodels.display.text import printable
from blmodels.errors import DataError
from blmodels.io.identity import identity
from blmodels.io.text import FilePath

Returned = TypeVar("Returned")
_PAUSES = tuple(0.01 * 2**doublings for doublings in range(8))  # seconds, 2.5 in all
_LOCKED = (errno.EACCES, errno.EPERM, errno.EBUSY)
_CANNOT_SYNC = (errno.EINVAL, errno.ENOTSUP)  # say some network drives
_UNLOCK = "Close any program that has it open, and see that it is not read-only"


class SavedAside(DataError):
    """A file could not be replaced, and what it should hold is in `spare`."""

    spare: Path


def require_outputs(outputs: Sequence[FilePath | None], sources: Sequence[str]) -> None:
    """Before the work: each can be written, and none is an input or another of them."""
    require_apart(outputs, sources)
    for path in filter(None, outputs):
        _require_unlocked(path)


def require_apart(outputs: Sequence[FilePath | None], sources: Sequence[str]) -> None:
    taken = {identity(source): ("an input", source) for source in sources if os.path.isfile(source)}
    for path in filter(None, outputs):
        require_place(path)
        if (place := identity(path)) in taken:
            role, other = taken[place]
            raise DataError(
                f"{printable(path, 500)}: writing here would overwrite {role}, {printable(other, 500)}. "
                "Choose another path."
            )
        if not _is_stream(Path(path)):
            taken[place] = ("another output", str(path))


def require_writable(path: FilePath) -> None:
    """Find out before the work, and without touching the file, whether it can be written."""
    require_place(path)
    _require_unlocked(path)


def _require_unlocked(path: FilePath) -> None:
    with _explained(path, f"{_UNLOCK}, or choose another path."):
        patiently(partial(_try_opening, path))


def require_place(path: FilePath) -> None:
    """A file can be made there. After the work that is enough, since a locked one gets a spare."""
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise DataError(f"Expected the path of a file to write, not {printable(repr(path))}.")
    target = Path(path)
    with _explained(path):
        if target.is_dir():
            raise DataError(f"{printable(path, 500)}: this is a folder. Name a file in it.")
        if not target.parent.is_dir():
            raise DataError(
                f"{printable(path, 500)}: its folder does not exist. Create it, or choose another."
            )
        if not _is_stream(target):
            with _draft(target.resolve(), b""):
                pass


def patiently(action: Callable[[], Returned]) -> Returned:
    """On Windows a file is locked for a moment whenever a virus scanner or a syncing client looks at it."""
    for pause in _PAUSES:
        try:
            return action()
        except OSError as error:
            if error.errno not in _LOCKED:
                raise
        time.sleep(pause)
    return action()


def write_bytes(path: FilePath, content: bytes, spare: Path | None = None) -> None:
    """`spare` is from an earlier `SavedAside`. It is used again, and the same lock is not awaited again."""
    with _explained(path):
        if _is_stream(Path(path)):
            Path(path).write_bytes(content)
            return
        with _draft(target := Path(path).resolve(), content) as draft:
            try:
                _replace(target, draft) if spare else patiently(partial(_replace, target, draft))
            except OSError as error:
                (spare := spare or _free_name(target)).write_bytes(content)
                aside = SavedAside(
                    f"{printable(path, 500)}: cannot be written ({error.strerror or error}), so its new "
                    f"content is in {printable(spare, 500)}. {_UNLOCK}. Then put that file in its place."
                )
                aside.spare = spare
                raise aside from None


def write_text(path: FilePath, text: str) -> None:
    write_bytes(path, text.encode(errors="backslashreplace"))


@contextmanager
def replacing(path: FilePath) -> Iterator[BinaryIO]:
    yield (file := io.BytesIO())
    write_bytes(path, file.getvalue())


def write_each(*writes: Callable[[], object]) -> None:
    """One file that cannot be written does not cost the others."""
    failures = []
    for write in writes:
        try:
            write()
        except DataError as error:
            failures.append(str(error))
    if failures:
        raise DataError("\n".join(failures))


def discard(path: Path) -> None:
    with suppress(OSError):
        patiently(path.unlink)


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
def _draft(target: Path, content: bytes) -> Iterator[Path]:
    """Not by `tempfile`, which on Windows tries names without end in a folder that refuses them."""
    draft = target.with_name(f".{target.name[:50]}.{secrets.token_hex(4)}.part")
    file = draft.open("xb")
    try:
        with file:
            file.write(content)
            file.flush()
            try:
                os.fsync(file.fileno())
            except OSError as error:
                if error.errno not in _CANNOT_SYNC:
                    raise
        yield draft
    finally:
        discard(draft)


def _try_opening(path: FilePath) -> None:
    with suppress(FileNotFoundError):
        os.close(os.open(path, os.O_WRONLY | getattr(os, "O_NONBLOCK", 0)))


def _replace(target: Path, draft: Path) -> None:
    _try_opening(target)  # only Windows would keep a read-only file of its own accord
    os.replace(draft, target)


def _free_name(target: Path) -> Path:
    names = (target.with_name(f"{target.stem}.new{n}{target.suffix}") for n in itertools.count(1))
    return next(name for name in names if not os.path.lexists(name))


@contextmanager
def _explained(path: FilePath, repair: str = "Choose another path.") -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise DataError(
            f"{printable(path, 500)}: cannot be written ({error.strerror or error}). {repair}"
        ) from None

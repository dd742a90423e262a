"""Telling whether two paths name one file. Links, capitals and network drives give a file many names."""

import os
import unicodedata
from collections.abc import Hashable


def identity(path: str | os.PathLike[str]) -> Hashable:
    """What tells a file from others. For a new one, its name as loosely as Windows and macOS compare it."""
    folder, name = os.path.split(real := os.path.realpath(path))
    try:
        found = os.stat(real)
    except OSError:
        return (identity(folder), unicodedata.normalize("NFC", name).casefold()) if name else real
    return (found.st_dev, found.st_ino) if found.st_ino else os.path.normcase(real)  # some drives number none

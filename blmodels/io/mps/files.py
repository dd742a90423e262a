"""Which of the given files are an MPS and AUX pair."""

import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from blmodels.display.text import printable
from blmodels.errors import DataError
from blmodels.io.text import FilePath, read_text

_PROGRAMS = (".mps", ".lp")
_AUXILIARY_START = re.compile(r"\s*(@(NUM|NAME|MPS|VARS)|N\s+\d+\s+M\s)", re.IGNORECASE)
_LARGEST_SNIFFED = 2**24


def suffix_of(path: FilePath) -> str:
    """That of the file within, if it is gzipped."""
    return Path(Path(path).name.lower().removesuffix(".gz")).suffix


def has_mps(files: Sequence[FilePath]) -> bool:
    suffixes = [suffix_of(file) for file in files]
    if suffixes == [".txt"]:
        with suppress(OSError, DataError):
            is_small = Path(files[0]).is_file() and Path(files[0]).stat().st_size < _LARGEST_SNIFFED
            return is_small and bool(_AUXILIARY_START.match(read_text(files[0], may_be_gzipped=True)))
    return not {".aux", *_PROGRAMS}.isdisjoint(suffixes)


def pair_of(files: Sequence[FilePath]) -> tuple[Path | None, Path]:
    """The MPS file, unless the AUX file is to name it, and the AUX file."""
    programs = [Path(file) for file in files if suffix_of(file) in _PROGRAMS]
    others = [Path(file) for file in files if suffix_of(file) not in _PROGRAMS]
    if len(programs) > 1 or len(others) > 1 or any(suffix_of(one) not in (".aux", ".txt") for one in others):
        names = printable(", ".join(map(str, files)), 1000)
        raise DataError(f"{names}: an instance is one .mps file and one .aux or .txt file. Give only those.")
    if not others:
        read_text(programs[0], may_be_gzipped=True)  # a wrong path is the first thing to mend
        raise DataError(
            f"{printable(programs[0], 500)}, line 1: this file does not say which columns and rows are the "
            f"follower's. Give its AUX file too{such_as(programs[0], ('.aux', '.txt'))}."
        )
    return programs[0] if programs else None, others[0]


def such_as(path: Path, suffixes: Sequence[str]) -> str:
    """The end of a sentence that names the file's partner, if one lies beside it."""
    stem = Path(path.name.removesuffix(".gz")).stem
    beside = (path.with_name(stem + suffix + packed) for suffix in suffixes for packed in ("", ".gz"))
    return next((f": {printable(one, 500)}" for one in beside if one.is_file()), "")

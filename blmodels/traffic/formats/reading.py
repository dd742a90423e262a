"""Reads the traffic tables from any mix of files, folders and zips."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import islice

from blmodels.display.text import listed, printable
from blmodels.errors import DataError
from blmodels.io.containers.members import Member, members_of, sources_in
from blmodels.io.faults import Faults, Source
from blmodels.io.identity import identity
from blmodels.io.signatures import text_kind
from blmodels.io.text import FilePath, distinct_files, foreign_kind
from blmodels.traffic.formats.dat import has_dat_statement, read_dat
from blmodels.traffic.formats.format import Format, Glance, TrafficData
from blmodels.traffic.formats.sheets.choice import has_usual_name
from blmodels.traffic.formats.sheets.reading import read_sheets
from blmodels.traffic.formats.sheets.sheet import has_csv_header
from blmodels.traffic.formats.tntp.file import begins_as_tntp, has_tntp_header, is_marked_as_tntp
from blmodels.traffic.formats.tntp.reading import read_tntp

_DAT = Format(".dat", read_dat)
_TNTP = Format("TNTP", read_tntp, is_joint=True)
_CSV = Format("CSV", read_sheets, is_joint=True)
# The first clue that fits decides, so a name settles only what the content leaves open.
CLUES: tuple[tuple[Format, Callable[[Glance], bool]], ...] = (
    (_TNTP, begins_as_tntp),
    (_DAT, has_dat_statement),
    (_TNTP, is_marked_as_tntp),
    (_CSV, lambda file: file.suffix in (".csv", ".tsv")),
    (_DAT, lambda file: ":=" in file.start or not file.first_line),
    (_TNTP, has_tntp_header),
    (_CSV, has_csv_header),
)
# Of an AequilibraE project: where it keeps its matrices, and the databases that are not its roads.
_SUBFOLDERS = ("matrices",)
_OTHER_DATABASES = ("public_transport.sqlite", "results_database.sqlite")
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt")
_MOST_EXPLAINED = 5
_DATA_SUFFIXES = (".dat", ".tntp", ".omx", ".sqlite", ".xlsx", ".xlsm")


def format_of(source: Source) -> Format:
    if not source.text:  # its cells come already parted
        return _CSV
    file = Glance.at(source)
    is_stray = source.depth and file.suffix in _TABLE_SUFFIXES  # such as a folder's notes
    return next((kind for kind, fits in CLUES if fits(file)), _CSV if is_stray else _DAT)


def format_name(source: Source) -> str:
    kind = _foreign_kind_of(source) or ""
    return next((name for name in ("XML", "JSON") if name in kind), format_of(source).name)


def _foreign_kind_of(source: Source) -> str | None:
    """The clues of these three formats are loose, and would take such a file for a wrong one of theirs."""
    kind = text_kind(source.text)
    return kind if kind and format_of(source) in (_DAT, _TNTP, _CSV) else None


def read_files(files: Sequence[FilePath]) -> TrafficData:
    if not files:
        raise DataError("No files were given. Name the files that hold the links and the trips.")
    data, together = TrafficData(Faults(files)), dict[Format, list[Source]]()
    skipped = list[Member]()
    for source in _sources(files, data, skipped):
        data.account.files.append(source.name)
        if (kind := format_of(source)).is_joint:
            together.setdefault(kind, []).append(source)
        else:
            kind.read([source], data)
    for kind in dict.fromkeys(kind for kind, _ in CLUES if kind in together):
        kind.read(together[kind], data)
    if "tail" not in data.params or data.params.keys().isdisjoint(("demand", "class_demand")):
        data.faults.warnings += islice(_kinds_of(skipped), _MOST_EXPLAINED)
    data.faults.raise_if_any()  # checking half-read tables would only bury the real faults
    return data


def _sources(files: Sequence[FilePath], data: TrafficData, skipped: list[Member]) -> Iterator[Source]:
    named = {identity(file) for file in files if os.path.isfile(file)}
    for file in distinct_files(files, data.faults):
        try:
            members = members_of(file, _SUBFOLDERS)
        except DataError as error:
            data.faults.add_report(str(error))
            continue
        data.account.files.append(str(file))
        if not members:
            data.faults.add_report(f"{printable(file, 500)}: there are no files in it. Check the path.")
        for member in members:
            if member.within is None or identity(member.name) not in named:
                yield from (sources := _opened(member, data))
                skipped += [member] * (member.within is not None and not sources)
    if skipped:
        data.account.unused.append(listed(member.within for member in skipped))


def _kinds_of(skipped: list[Member]) -> Iterator[str]:
    """What they are. One of them may be the table that is missing."""
    for member in skipped:
        with suppress(DataError):
            if kind := foreign_kind(member.read()):
                yield f"{printable(member.name, 500)} is {kind}."


def _opened(member: Member, data: TrafficData) -> Sequence[Source]:
    """Nothing for a file in a folder that is no data."""
    path = member.within
    if path and (
        path.suffix.lower() not in _TABLE_SUFFIXES + _DATA_SUFFIXES or path.name in _OTHER_DATABASES
    ):
        return []
    try:
        for source in (sources := sources_in(member)):
            if kind := _foreign_kind_of(source):
                raise DataError(f"{printable(source.name, 500)}: this is {kind}.")
        return sources
    except DataError as error:
        if path is None or path.suffix.lower() in _DATA_SUFFIXES or has_usual_name(path.stem):
            data.faults.add_report(str(error))
        return []

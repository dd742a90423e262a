"""Reads a road network from any mix of .dat, TNTP and CSV files."""

from collections.abc import Callable

from pyomo.common.gc_manager import PauseGC

from blmodels.errors import DataError
from blmodels.io.data import Data
from blmodels.io.faults import Faults, Source
from blmodels.io.text import FilePath, read_sources
from blmodels.traffic.formats.building import build_network
from blmodels.traffic.formats.csv_sheet import has_csv_header
from blmodels.traffic.formats.csv_tables import read_csv
from blmodels.traffic.formats.dat import has_dat_statement, read_dat
from blmodels.traffic.formats.format import Format, Glance
from blmodels.traffic.formats.tntp import begins_as_tntp, has_tntp_header, is_marked_as_tntp, read_tntp
from blmodels.traffic.network import Network

_DAT = Format(".dat", read_dat)
_TNTP = Format("TNTP", read_tntp)
_CSV = Format("CSV", read_csv, is_joint=True)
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


def format_of(source: Source) -> Format:
    file = Glance.at(source)
    return next((kind for kind, fits in CLUES if fits(file)), _DAT)


def read_network(*files: FilePath) -> Network:
    """Read links, trips and the leader's options from .dat, TNTP and CSV files, given in any order.

    A file's format is told by its content. `DataError` lists what is wrong, by file and line.
    """
    if not files:
        raise DataError("No files were given. Name the files that hold the links and the trips.")
    with PauseGC():  # the collector would walk the growing tables again and again, and find nothing
        return build_network(_read_files(files))


def _read_files(files: tuple[FilePath, ...]) -> Data:
    data, together = Data(Faults(files)), dict[Format, list[Source]]()
    for source in read_sources(files, data.faults):
        if (kind := format_of(source)).is_joint:
            together.setdefault(kind, []).append(source)
        else:
            kind.read([source], data)
    for kind, sources in together.items():
        kind.read(sources, data)
    data.faults.raise_if_any()  # checking half-read tables would only bury the real faults
    return data

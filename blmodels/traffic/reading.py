"""Reads a road network from any mix of .dat, TNTP and CSV files."""

from pyomo.common.gc_manager import PauseGC

from blmodels.errors import DataError
from blmodels.io.dat.reader import read_statement
from blmodels.io.dat.statements import split_statements
from blmodels.io.data import Data
from blmodels.io.faults import Faults, Source
from blmodels.io.formats import format_of
from blmodels.io.spreadsheets import read_spreadsheets
from blmodels.io.text import FilePath, read_sources
from blmodels.io.tntp import read_tntp
from blmodels.traffic.building import build_network
from blmodels.traffic.columns import SCHEMA
from blmodels.traffic.network import Network


def read_network(*files: FilePath) -> Network:
    """Read links, trips and the leader's options from .dat, TNTP and CSV files, given in any order.

    A file's format is told by its content. `DataError` lists what is wrong, by file and line.
    """
    if not files:
        raise DataError("No files were given. Name the files that hold the links and the trips.")
    with PauseGC():  # the collector would walk the growing tables again and again, and find nothing
        return build_network(_read_files(files))


def _read_files(files: tuple[FilePath, ...]) -> Data:
    data = Data(Faults(files))
    spreadsheets = []
    for source in read_sources(files, data.faults):
        match format_of(source):
            case ".dat":
                _read_dat(source, data)
            case "TNTP":
                read_tntp(source, data)
            case "CSV":
                spreadsheets.append(source)
    read_spreadsheets(spreadsheets, data)
    data.faults.raise_if_any()  # checking half-read tables would only bury the real faults
    return data


def _read_dat(source: Source, data: Data) -> None:
    for statement in split_statements(source, data.faults):
        if statement.namespace is None:
            read_statement(statement, SCHEMA, data)
        elif statement.words[0].lower() == "namespace":
            data.faults.add(
                statement.place(), "traffic data have no namespaces. Give each case its own file."
            )

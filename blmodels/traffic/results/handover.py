"""The methods by which an `Assignment` and a `UserEquilibrium` hand over their flows and costs."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

from blmodels.display.text import printable
from blmodels.errors import DataError
from blmodels.io.containers.omx import as_omx, require_room
from blmodels.io.output import as_csv, replacing, require_apart, write_text
from blmodels.io.text import FilePath
from blmodels.traffic.network import Network
from blmodels.traffic.results.geojson import as_geojson, require_geography
from blmodels.traffic.results.skims import cost_columns, cost_matrices, zones_of
from blmodels.traffic.results.traffic import Columns, Traffic, as_records, link_columns

_GEOJSON, _OMX = (".geojson", ".json"), (".omx",)
_NOT_WRITTEN = (".xlsx", ".xls", ".shp", ".gpkg", ".parquet", ".sqlite", ".h5", ".zip")


class Handover:
    __slots__ = ()

    def _traffic(self) -> Traffic:
        raise NotImplementedError

    def link_records(self) -> list[dict[str, Any]]:
        """For each link: `link`, `tail`, `head`, `flow`, `time`, `toll`, and what else its network has."""
        return as_records(link_columns(self._traffic()))

    def cost_records(self) -> list[dict[str, Any]]:
        """For each pair with trips: its `class` if any, `origin`, `destination`, `trips` and `cost`."""
        return as_records(cost_columns(self._traffic()))

    def save_flows(self, path: FilePath) -> None:
        """Write the link records as GeoJSON if the name ends in .geojson or .json, and else as CSV."""
        write_flows(path, self._traffic())

    def save_costs(self, path: FilePath) -> None:
        """Write the costs between all zones as OMX if the name ends in .omx, and else the records as CSV."""
        traffic = self._traffic()
        require_costs_file(path, traffic.network)
        if _suffix(path) in _OMX:
            content = as_omx(cost_matrices(traffic), [zone for zone, _ in zones_of(traffic.network)])
            with replacing(path) as file:
                file.write(content)
        else:
            _write_csv(path, cost_columns(traffic))


def write_flows(path: FilePath, traffic: Traffic, not_in_csv: Collection[str] = ()) -> None:
    require_flows_file(path, traffic.network)
    columns = link_columns(traffic)
    if _suffix(path) in _GEOJSON:
        write_text(path, as_geojson(traffic.network, as_records(columns)))
    else:
        _write_csv(path, {name: column for name, column in columns.items() if name not in not_in_csv})


def require_flows_file(path: FilePath, network: Network) -> None:
    require_apart([path], network.account.files)
    _refuse_suffix(path, _OMX + _NOT_WRITTEN, "link flows", ".csv or .geojson")
    if _suffix(path) in _GEOJSON:
        require_geography(network)


def require_costs_file(path: FilePath, network: Network) -> None:
    require_apart([path], network.account.files)
    _refuse_suffix(path, _GEOJSON + _NOT_WRITTEN, "costs", ".csv or .omx")
    if _suffix(path) in _OMX:
        require_room(len(zones_of(network)), network.graph.class_count)


def _refuse_suffix(path: FilePath, wrong: Collection[str], subject: str, right: str) -> None:
    if _suffix(path) in wrong:
        raise DataError(
            f"{printable(path, 500)}: {subject} are not written in that format. End the name in {right}."
        )


def _suffix(path: FilePath) -> str:
    return Path(path).suffix.lower()


def _write_csv(path: FilePath, columns: Columns) -> None:
    write_text(path, as_csv([columns]) + as_csv(zip(*columns.values(), strict=True)))

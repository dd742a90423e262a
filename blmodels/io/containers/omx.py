"""Open Matrix (OMX 0.2) files: HDF5, with matrices of one shape under /data and labels under /lookup."""

import io
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from blmodels.display.text import listed, printable, quoted
from blmodels.errors import DataError
from blmodels.io.containers.grid import cell_text
from blmodels.io.faults import Fault, Place, Source
from blmodels.io.text import MOST_BYTES, MOST_LINES, over_limit

MOST_CELLS = 200_000_000
_MOST_MATRICES = 1000
_CELLS_AT_ONCE = 2**22


class Lookup(NamedTuple):
    labels: list[str]
    sides: tuple[int, ...]  # that it may label: 0 for the rows, and 1 for the columns


class Cells(NamedTuple):
    """The cells of a matrix that are neither 0 nor marked as missing."""

    row: NDArray[np.intp]
    column: NDArray[np.intp]
    value: NDArray[np.float64]


class Contents(NamedTuple):
    shape: tuple[int, int]
    matrices: list[str]
    lookups: dict[str, Lookup]


@dataclass(frozen=True, eq=False, kw_only=True)
class Omx(Source):
    text: str = ""
    content: bytes

    def locate(self, line: int) -> str:
        return printable(self.name, 500)

    def contents(self) -> Contents:
        with self._opened() as file:
            matrices = self._datasets(file, "data")
            if not matrices:
                raise self.fault("this HDF5 file has no matrices under /data. Export the trips as OMX.")
            shape = next(iter(matrices.values())).shape
            for name, matrix in matrices.items():
                if matrix.ndim != 2 or matrix.shape != shape or matrix.dtype.kind not in "iuf":
                    raise self.fault(
                        f"{quoted(name)} is not a matrix of numbers with the shape of the others. "
                        "Export the trips as OMX again."
                    )
            if math.prod(shape) * len(matrices) > MOST_CELLS or max(shape) ** 2 > 100 * MOST_CELLS:
                raise over_limit(self.locate(1), f"{MOST_CELLS:,} cells")
            lookups = {
                name: self._lookup(name, one, shape) for name, one in self._datasets(file, "lookup").items()
            }
            return Contents(shape, list(matrices), lookups)

    def cells(self, names: Sequence[str]) -> dict[str, Cells]:
        found, count = {}, 0
        with self._opened() as file:
            for name in names:
                matrix, parts = file["data"][name], [Cells(np.empty(0, int), np.empty(0, int), np.empty(0))]
                for part in _blocks(matrix):
                    if (count := count + len(part.value)) > MOST_LINES:
                        raise over_limit(self.locate(1), f"{MOST_LINES:,} cells that are not 0")
                    parts.append(part)
                found[name] = Cells(*map(np.concatenate, zip(*parts, strict=True)))
        return found

    def fault(self, message: str) -> Fault:
        return Fault(Place(self, 1), message)

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        import h5py

        try:
            with h5py.File(io.BytesIO(self.content), "r") as file:
                yield file
        except (OSError, KeyError, ValueError, TypeError, RuntimeError, OverflowError) as error:
            raise self.fault(
                f"this HDF5 file cannot be read ({printable(error)}). Copy it again, or export it with "
                "the zlib compression that OMX asks for."
            ) from None

    def _datasets(self, file: Any, group: str) -> dict[str, Any]:
        import h5py

        def member(parent: Any, name: str) -> Any:
            found = parent[name] if isinstance(parent.get(name, getlink=True), h5py.HardLink) else None
            if found is None or (isinstance(found, h5py.Dataset) and (found.is_virtual or found.external)):
                raise self.fault(f"{quoted(name)} points to data elsewhere. Export it with the data inside.")
            return found

        if file.get(group, getlink=True) is None or not isinstance(parent := member(file, group), h5py.Group):
            return {}
        if len(parent) > _MOST_MATRICES:
            raise over_limit(self.locate(1), f"{_MOST_MATRICES:,} matrices or lookups")
        datasets = {name: one for name in parent if isinstance(one := member(parent, name), h5py.Dataset)}
        if any(math.prod(one.chunks or ()) * one.dtype.itemsize > MOST_BYTES for one in datasets.values()):
            raise over_limit(self.locate(1), f"{MOST_BYTES // 2**20} MiB in a chunk")
        return datasets

    def _lookup(self, name: str, dataset: Any, shape: tuple[int, int]) -> Lookup:
        sides = tuple(side for side in (0, 1) if dataset.shape == (shape[side],))
        if not sides or dataset.dtype.itemsize > 1000:
            raise self.fault(
                f"the lookup {quoted(name)} does not fit matrices of {shape[0]} by {shape[1]}. "
                "Give it a label for each row or column."
            )
        if (stated := _attribute(dataset, "DIM")).size:
            if stated.size > 1 or stated[0] not in (0, 1):
                raise self.fault(
                    f"the lookup {quoted(name)} has a DIM of {listed(stated, 5)}. "
                    "Make it 0 for the rows or 1 for the columns, or remove it."
                )
            sides = (int(stated[0]),) if len(sides) == 2 else sides
        labels = dataset[:]
        # By way of its own digits, as 5.1 in single precision is 5.0999999 in double.
        labels = (labels.astype(str).astype(float) if labels.dtype.kind == "f" else labels).tolist()
        return Lookup([cell_text(_decoded(label)) for label in labels], sides)


def _decoded(label: object) -> object:
    return label.decode(errors="replace") if isinstance(label, bytes) else label


def _attribute(dataset: Any, name: str) -> NDArray[Any]:
    """Its numbers, if any. Writers store one as a scalar, as an array or as text."""
    given = np.ravel(next((dataset.attrs[key] for key in dataset.attrs if key.upper() == name), ()))
    try:
        return given if given.dtype.kind in "iuf" else given.astype(float)
    except (TypeError, ValueError):
        return np.zeros(0)


def _is_among(block: NDArray[Any], marks: NDArray[Any]) -> NDArray[np.bool_]:
    """At the lower of their precisions, since a mark was rounded to that."""
    if block.dtype.kind == "f":
        types = [block.dtype, *[marks.dtype] * (marks.dtype.kind == "f")]
        coarser = min(types, key=lambda one: one.itemsize)
        with np.errstate(over="ignore"):
            block, marks = block.astype(coarser, copy=False), marks.astype(coarser)
    return np.isin(block, marks) | (np.isnan(block) & np.isnan(marks).any())


def _blocks(matrix: Any) -> Iterator[Cells]:
    step = max(_CELLS_AT_ONCE // max(matrix.shape[1], 1), (matrix.chunks or (1,))[0], 1)
    missing = _attribute(matrix, "NA")
    for first in range(0, matrix.shape[0], step):
        block = matrix[first : first + step]
        is_given = (block != 0) & ~_is_among(block, missing)
        rows, columns = np.nonzero(is_given)
        yield Cells(first + rows, columns, block[is_given].astype(float))


def require_room(zones: int, matrices: int) -> None:
    if zones**2 * matrices > MOST_CELLS:
        raise DataError(
            f"Matrices between {zones:,} zones would have more than the limit of {MOST_CELLS:,} cells. "
            "Write a CSV file, which lists only the pairs with trips."
        )


def as_omx(matrices: Mapping[str, NDArray[np.float64]], zones: Sequence[object]) -> bytes:
    """Square matrices, with the lookup `zone`."""
    import h5py

    is_whole = all(isinstance(zone, int) and abs(zone) < 2**63 for zone in zones)
    labels = np.array(zones if is_whole else [str(zone).encode() for zone in zones])
    with h5py.File(content := io.BytesIO(), "w") as file:
        file.attrs["OMX_VERSION"] = np.bytes_("0.2")
        file.attrs["SHAPE"] = np.array([len(zones)] * 2, np.int32)
        data = file.create_group("data")
        for name, matrix in matrices.items():
            rows = min(len(zones), max(2**16 // len(zones), 1))
            data.create_dataset(
                name.replace("/", "%2F"),
                data=matrix,
                chunks=(rows, len(zones)),
                compression="gzip",
                compression_opts=1,
                shuffle=True,
            )
        file.create_group("lookup").create_dataset("zone", data=labels)
    return content.getvalue()

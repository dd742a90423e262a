"""Reads trips from the matrices of an OMX file."""

import re

import numpy as np

from blmodels.display.text import listed, printable, quoted
from blmodels.io.containers.omx import Contents, Omx
from blmodels.io.data import Key, Origin
from blmodels.io.faults import Place
from blmodels.traffic.formats.classes import class_named, declared_classes, plain_name
from blmodels.traffic.formats.format import TrafficData
from blmodels.traffic.formats.headings import heading_words, spelling_of
from blmodels.traffic.formats.sheets.columns import read_label
from blmodels.traffic.formats.sheets.trips import Trips

_COSTS = {"cost", "time", "traveltime", "distance", "dist", "length", "skim", "fare"}
_ZONE_LOOKUPS = re.compile(r"(?:zone|taz|node|centroid)(?:s|id|no|number)?|no|id|(?:main)?index")


def read_omx(file: Omx, data: TrafficData) -> list[Trips]:
    contents, origin = file.contents(), Origin(Place(file, 1), [], data.faults)
    lookups = [_lookup(file, contents, side) for side in (0, 1)]
    rows, columns = (_labels(contents, name, side, origin) for side, name in enumerate(lookups))
    matrices = file.cells(_chosen(file, contents.matrices, data))
    used = list(dict.fromkeys(filter(None, lookups)))
    labelled = f"labelled by {listed(used)}" if used else "numbered from 1, as it has no lookup"
    data.account.read.append(f"{file.title}: trips in {listed(matrices)}, with zones {labelled}.")
    if used and None in lookups:
        data.account.warnings.append(
            f"No lookup of {file.title} labels its {('rows', 'columns')[lookups.index(None)]}, so they are "
            f"numbered from 1. If {quoted(used[0])} labels them too, remove its attribute DIM."
        )
    unused = [f"matrix {name}" for name in contents.matrices if name not in matrices]
    if unused := unused + [f"lookup {name}" for name in contents.lookups if name not in used]:
        data.account.unused.append(f"{file.title}: {listed(unused)}")
    heading, tables = f"matrix {lookups[0]}", []
    for name, (row, column, demand) in matrices.items():
        if np.isnan(demand).any():
            at = int(np.isnan(demand).argmax())
            pair = f"from {printable(rows[row[at]])} to {printable(columns[column[at]])}"
            raise file.fault(
                f"{quoted(name)} has NaN {pair}. Write 0, or set the matrix's attribute NA to NaN."
            )
        ends = list(map(rows.__getitem__, row.tolist())), list(map(columns.__getitem__, column.tolist()))
        [label] = origin.repeated(1).column([name], read_label, "data")
        numbers = {"demand": demand.tolist()}
        tables.append(Trips(label, *ends, numbers, origin.repeated(len(row)), heading, [*rows, *columns]))
    return [] if None in rows or None in columns else tables


def _lookup(file: Omx, contents: Contents, side: int) -> str | None:
    """The one that labels that side. Others may put the zones in districts, or give their names."""
    fitting = {name: one.labels for name, one in contents.lookups.items() if side in one.sides}
    unique = [name for name, labels in fitting.items() if len(set(labels)) == len(labels)]
    usual = [name for name in unique if _ZONE_LOOKUPS.fullmatch(spelling_of(name))]
    numeric = [name for name in unique if all(map(str.isdigit, fitting[name]))]
    best = usual or numeric or unique
    if fitting and len({tuple(fitting[name]) for name in best}) != 1:
        trouble = (
            f"the lookups {listed(map(quoted, best))} differ" if best else "every lookup repeats a label"
        )
        raise file.fault(f"{trouble}, so the zones are not known. Keep one lookup that numbers them.")
    return best[0] if best else None


def _labels(contents: Contents, lookup: str | None, side: int, origin: Origin) -> list[Key]:
    if lookup is None:
        return list(range(1, contents.shape[side] + 1))
    return origin.repeated(contents.shape[side]).column(contents.lookups[lookup].labels, read_label, lookup)


def _chosen(file: Omx, matrices: list[str], data: TrafficData) -> list[str]:
    """The matrices that a table CLASSES names, or else those that are not named as costs."""
    classes = declared_classes(data)
    if chosen := [name for name in matrices if class_named(name, classes) is not None]:
        return chosen
    chosen = [name for name in matrices if _COSTS.isdisjoint(map(plain_name, heading_words(name)))]
    if not chosen:
        raise file.fault(
            f"its matrices ({listed(matrices, 12)}) are named as costs. Give the file that holds the trips, "
            "or rename them."
        )
    if classes and chosen[1:]:
        raise file.fault(
            f"none of its matrices ({listed(matrices, 12)}) is a class in CLASSES ({listed(classes, 12)}). "
            "Name the classes after the matrices that hold their trips."
        )
    return chosen

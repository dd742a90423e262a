"""Chooses among the tables that a folder, a zip, a workbook or a database holds."""

import re
from collections.abc import Callable, Iterable
from typing import NamedTuple

from blmodels.display.text import listed
from blmodels.io.containers.grid import Grid
from blmodels.io.containers.omx import Omx
from blmodels.io.faults import Place, Source
from blmodels.traffic.formats.classes import plain_name
from blmodels.traffic.formats.format import TrafficData
from blmodels.traffic.formats.headings import spelling_of
from blmodels.traffic.formats.sheets.sheet import Header, find_header, no_header, top_spellings

_USUAL_NAMES = {"links": ("link", "edge"), "nodes": ("node",), "trips": ("demand", "trip", "od", "odmatrix")}
_OTHER_NAMES = (
    "config",
    "classe",
    "tolled",
    "expandable",
    "candidate",
    "barred",
    "usegroup",
    "usedefinition",
)
_KEY_COLUMNS = {"links": ("tail",), "nodes": ("x",), "trips": ("demand", "class_demand")}
# Other tools' tables: their names, headings that only they have, and what follows from leaving them out.
_NOT_MODELLED = (
    (
        "movement(tod)?|turn(restriction|penaltie|ban)?",
        ("iblinkid", "oblinkid", "vianode", "mvmttodid"),
        "every turn is allowed, and no movement costs anything",
    ),
    ("linktod", ("linktodid",), "links are the same at all times of day"),
    (
        "(segment|segmentlane|lane)(tod)?",
        ("startlr", "lanenum", "segmenttodid", "lanetodid", "segmentlanetodid"),
        "a link is the same along its length and across its lanes",
    ),
    (
        "signal(controller|coordination|detector|phasemvmt|timingphase|timingplan)",
        ("timingplanid", "timingphaseid"),
        "signals delay nobody",
    ),
)
_IDLE = "zone|location|timesetdefinition|curbseg|linktype"


class Found(NamedTuple):
    source: Source
    header: Header | None  # None for an OMX file

    @property
    def kind(self) -> str:
        return "trips" if self.header is None or self.header.kind == "matrix" else self.header.kind


def has_usual_name(stem: str) -> bool:
    """Such a file is surely meant to be read, so what is wrong with it is a fault."""
    return any(plain_name(stem) in names for names in (*_USUAL_NAMES.values(), _OTHER_NAMES))


def recognised(sources: Iterable[Source], data: TrafficData) -> list[Found]:
    found, strange = [], dict[str, list[str]]()
    for source in sources:
        header = None if isinstance(source, Omx) else find_header(source)
        effect = None if isinstance(source, Omx) else _effect_of_leaving_out(source, header)
        is_idle = re.fullmatch(_IDLE, plain_name(source.stem))
        is_database = isinstance(source, Grid) and not source.is_typed_by_hand
        is_table = header and not effect and not (header.kind == "matrix" and (is_idle or is_database))
        if isinstance(source, Omx) or is_table:
            found.append(Found(source, header))
        elif effect or is_idle or (source.depth and not has_usual_name(source.stem)):
            file, table = (
                (Source(source.name, "").title, source.table) if isinstance(source, Grid) else ("", "")
            )
            strange.setdefault(file, []).append(table or source.title)
            data.account.files.remove(source.name)
            if effect:
                data.account.warnings.append(f"{source.title} cannot be applied, so {effect}.")
        else:
            fault = no_header(source)
            data.faults.add(fault.place, fault.message)
    data.account.unused += [f"{file}: " * bool(file) + listed(names) for file, names in strange.items()]
    return found


def _effect_of_leaving_out(source: Source, header: Header | None) -> str | None:
    """What is lost with such a table, which may have the columns of nodes or of trips too."""
    spellings = {spelling_of(cell[:200]) for cell in header.cells} if header else top_spellings(source)
    is_ours = header is not None and (
        header.kind in ("links", "options", "barred") or has_usual_name(source.stem)
    )
    for names, marks, effect in _NOT_MODELLED:
        signs = bool(re.fullmatch(names, plain_name(source.stem))), not spellings.isdisjoint(marks)
        if all(signs) if is_ours else any(signs):
            return effect
    return None


def chosen(
    found: list[Found], kind: str, data: TrafficData, go_together: Callable[[list[Found]], bool]
) -> list[Found]:
    """All that were named themselves. Or else one, by its depth and its name, unless they go together."""
    own = [one for one in found if one.kind == kind]
    if kind not in _USUAL_NAMES:
        return own

    def rank(one: Found) -> tuple[bool, bool]:
        return one.source.depth > 1, plain_name(one.source.stem) not in _USUAL_NAMES[kind]

    best = [one for one in own if not one.source.depth]
    if not best and not any(column in data.params for column in _KEY_COLUMNS[kind]):
        best = own if own and go_together(own) else [one for one in own if rank(one) == min(map(rank, own))]
        if len(best) > 1 and not go_together(best):
            advice = ", or name each after its class" * (kind == "trips")
            data.faults.add(
                Place(best[0].source, best[0].header.line if best[0].header else 1),
                f"several tables hold {kind}: {listed(one.source.title for one in best)}. Give the one that "
                f"you mean as a file of its own, or name it `{_USUAL_NAMES[kind][0]}`{advice}.",
            )
            return []
    if rest := [one.source for one in own if one not in best]:
        data.account.unused.append(f"{listed(one.title for one in rest)}, which could also hold {kind}")
    for source in rest:
        data.account.files.remove(source.name)
    return best

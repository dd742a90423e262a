"""Tells by its headings which kind of table a sheet holds."""

import re

from blmodels.traffic.formats.headings import COLUMN_OF, read_heading, spelling_of
from blmodels.traffic.formats.tables import SETTINGS

Row = tuple[int, list[str]]  # its line, and its cells

HEADINGS_NEEDED = {
    "links": "`tail, head, free_time, capacity`",
    "trips": "`origin, destination, demand`",
    "nodes": "`node, x, y`",
    "options": "`link, toll_max` or `link, add_max, unit_cost` or `link, build_cost`",
    "classes": "`class, value_of_time`",
    "barred": "`class, link`",
    "uses": "`use, pce` or `mode_name, mode_id`",
    "use_groups": "`use_group, uses`",
    "shapes": "`geometry_id, geometry`",
    "settings": "`setting, value`",
}
SETTING_OF = {spelling_of(name): name for name in (*SETTINGS, "long_length", "speed", "currency")}
DTALITE_FIRST_THRU = "firstthroughnodeid"
SETTING_OF[DTALITE_FIRST_THRU] = "first_thru_node"
_GMNS_CONFIG = {"datasetname", "shortlength", "versionnumber", "geometryfieldformat"}
_CORNER = re.compile(
    r"(?:origins?|destinations?|orig|dest|from|to|zones?|nodes?|taz|id|demand|trips|o|d){0,3}"
)


def _columns(cells: list[str]) -> list[str | None]:
    return [read_heading(cell).column for cell in cells[:1000]]


def main_kind(cells: list[str], below: list[list[str]]) -> str | None:
    """The table's kind, among those whose headers no title is mistaken for."""
    columns = set(_columns(cells))
    ends, labelled = {"tail", "head"} <= columns, bool(columns & {"link", "id"})
    if ends and columns & {"free_time", "capacity", "total_capacity", "speed"}:
        return "links"
    if {"origin", "destination"} <= columns and columns & {"free_time", "capacity"}:
        return "links"
    if labelled and columns & {"toll_min", "toll_max", "add_min", "add_max", "unit_cost", "build_cost"}:
        return "options"
    if "demand" in columns and ({"origin", "destination"} <= columns or (ends and "link" not in columns)):
        return "trips"
    if columns & {"node", "id"} and ({"x", "y"} <= columns or {"node", "zone"} <= columns):
        return "nodes"
    return None


def other_kind(cells: list[str], below: list[list[str]]) -> str | None:
    columns = set(_columns(cells))
    if {"tail", "head", "travel_time"} <= columns:
        return "links"
    is_matrix = bool(below) and {row[0] for row in below} <= set(cells[1:])  # with zones O and D
    if {"origin", "destination"} <= columns and len(list(filter(None, cells))) > 2 and not is_matrix:
        return "trips"
    for kind, needed, one_of in (
        ("nodes", "node", ("centroid", "node_type", "shape")),
        ("classes", "class", ("value_of_time", "share", "pce", "toll_factor", "use")),
        ("barred", "class", ("link",)),
        ("use_groups", "use_group", ("uses",)),
        ("uses", "use", ("pce", "letter")),
        ("shapes", "shape_id", ("shape",)),
    ):
        if needed in columns and columns.intersection(one_of) and not columns & {"tail", "head"}:
            return kind
    if list(map(spelling_of, cells[:2])) == ["setting", "value"]:
        return "settings"
    if not columns & {"link", "node", "tail", "head", "origin"} and any(cells[1:] or (below and below[0])):
        names = [*cells, *(row[0] for row in below[:1] if is_list_of_settings(cells))]
        if any(spelling_of(name[:200]) in SETTING_OF.keys() - {"speed"} | _GMNS_CONFIG for name in names):
            return "settings"
    return None


def is_list_of_settings(header: list[str]) -> bool:
    """Whether it has a row for each setting, and not, as in GMNS, a column."""
    return len(header) > 1 and (spelling_of(header[1][:200]) == "value" or header[1][:1].isdigit())


def matrix_header(rows: list[Row]) -> Row | None:
    """Numbers alone could be a list without its header, so a matrix must show itself by its corner."""
    for position, (line, cells) in enumerate(rows[:-1]):
        below = [row for _, row in rows[position + 1 :]]
        sides = [row[0] for row in below]
        labels = [cell for cell in cells if cell]
        if len(below[0]) == len(cells) + 1 and sides == cells[: len(sides)] and len(sides) > 1:
            return line, ["", *cells]  # no corner cell at all, as R writes it
        is_square = set(sides) <= set(cells[1:]) and cells[0][:1].isalpha()
        has_corner = is_square or _CORNER.fullmatch(spelling_of(cells[0][:200]))
        if not is_square and any(spelling_of(cell[:200]) in COLUMN_OF for cell in cells[1:] if len(cell) > 2):
            return None  # a list with a column missing
        if has_corner and sides[0] and len(below[0]) >= len(labels):
            return line, cells
        if sum(cell[:1].isdigit() for cell in cells) > 1:
            return None  # past the titles and into the data
    return None

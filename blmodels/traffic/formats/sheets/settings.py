"""Reads a table of settings, such as GMNS's `config`."""

from difflib import get_close_matches

from blmodels.display.text import listed, quoted
from blmodels.io.data import Origin
from blmodels.io.faults import Fault
from blmodels.traffic.formats.format import TrafficData
from blmodels.traffic.formats.headings import spelling_of
from blmodels.traffic.formats.sheets.columns import read_flag, read_label
from blmodels.traffic.formats.sheets.decimals import number_reader
from blmodels.traffic.formats.sheets.kinds import DTALITE_FIRST_THRU, SETTING_OF, is_list_of_settings
from blmodels.traffic.formats.sheets.sheet import Sheet
from blmodels.traffic.formats.tables import SETTINGS, WORDS


def read_setting_table(sheet: Sheet, data: TrafficData) -> dict[str, str]:
    """Returns the units that it names."""
    entries, origin = _entries(sheet)
    read_number = number_reader((cell for _, cell in entries), sheet.separator)
    readers = dict.fromkeys(WORDS, read_label) | {"tolls_by_class": read_flag, "through_centroids": read_flag}
    units, used, unused = {}, list[str](), list[str]()
    for row, (heading, cell) in enumerate(entries):
        name = SETTING_OF.get(spelling_of(heading[:200])) if cell not in ("", "NaN") else None
        near = get_close_matches(
            spelling_of(heading[:200]), list(map(spelling_of, SETTINGS)), n=1, cutoff=0.85
        )
        if cell and not name and near and spelling_of(heading[:200]) != near[0]:
            origin.refuse(row, f"unknown setting {quoted(heading)}. Did you mean `{SETTING_OF[near[0]]}`?")
        (used if name else unused).append(heading)
        if name in SETTINGS:
            own = origin.only([row])
            [value] = own.column([cell], readers.get(name, read_number), name)
            if spelling_of(heading) != DTALITE_FIRST_THRU:
                data.add_table(None, [None], {name: [value]}, own)
            elif (value or 0) > 0 and data.stated(name) is None:  # -1 leaves it to the zones
                data.set_default(name, value, own.row(0))
        elif name:
            units[name] = cell
    if used:
        data.account.read.append(f"{sheet.source.title}: {listed(used)}.")
    if unused:
        data.account.unused.append(f"{sheet.source.title}: {listed(unused)}")
    return units


def _entries(sheet: Sheet) -> tuple[list[tuple[str, str]], Origin]:
    origin = sheet.origin
    if not is_list_of_settings(sheet.header):
        if len(sheet.rows) > 1:
            raise Fault(origin.row(1), "a table of settings has one row of values. Delete the others.")
        entries = [entry for row in sheet.rows for entry in zip(sheet.header, row, strict=True)]
        return entries, origin.only([0] * len(entries))
    if sheet.header[1][:1].isdigit():  # it has no header
        rows, origin = [sheet.header, *sheet.rows], origin._replace(lines=[origin.place.line, *origin.lines])
        return [(row[0], row[1]) for row in rows], origin
    return [(row[0], row[1]) for row in sheet.rows], origin

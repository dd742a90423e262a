"""Names a file that is not read by its first bytes, and says what to do with it."""

import re

ZIP, GZIP = (b"PK\x03\x04", b"PK\x05\x06"), b"\x1f\x8b"
HDF5, SQLITE = b"\x89HDF\r\n\x1a\n", b"SQLite format 3\0"

_EXPORT = "Export its table as CSV"
_UNPACK = "Unpack it, or pack its files as a zip"
_NO_DATA = "Check that it is the right file"
_KINDS = {
    rb"PK\x03\x04|PK\x05\x06": "a workbook or a zip archive. Save each sheet as CSV, or unpack it",
    rb"\xd0\xcf\x11\xe0": "an old or locked Excel or Word file. Save it as .xlsx with no password, or CSV",
    rb"\x1f\x8b": "compressed with gzip. Unpack it",
    rb"BZh[1-9]1AY": f"compressed with bzip2. {_UNPACK}",
    rb"\xfd7zXZ": f"compressed with xz. {_UNPACK}",
    rb"\x28\xb5\x2f\xfd": f"compressed with Zstandard. {_UNPACK}",
    rb"7z\xbc\xaf": f"a 7-Zip archive. {_UNPACK}",
    rb"Rar!\x1a": f"a RAR archive. {_UNPACK}",
    rb".{257}ustar[ \0]": f"a tar archive. {_UNPACK}",
    rb"\{\\rtf": "rich text. Save it as plain text",
    rb"%PDF-": "a PDF document. Give the data as plain text",
    rb"\x89HDF": "an HDF5 file, such as OMX. Only a road network's trips are read from those",
    rb"SQLite format 3\0": "an SQLite database. Only a road network is read from those",
    rb"PAR1[\0-\x1f]": f"a Parquet file. {_EXPORT}",
    rb"ARROW1\0|FEA1\0": f"an Arrow or Feather file. {_EXPORT}",
    rb"\0\0\x27\x0a": f"part of a shapefile. {_EXPORT}, with the geometry as WKT",
    rb"[\x03\x83\x8b\x30].[\x01-\x0c][\x01-\x1f]...\0.{4}\0\0": f"a dBase table. {_EXPORT}",
    rb"\0\x01\0\0Standard (?:Jet|ACE)": f"an Access database. {_EXPORT}",
    rb"\x93NUMPY": f"a NumPy array. {_EXPORT}",
    rb"\x80[\x02-\x05]": f"a Python pickle. {_EXPORT}",
    rb"MATLAB \d\.\d MAT-file": f"a MATLAB file. {_EXPORT}",
    rb".{6}OSMHeader": "an OpenStreetMap extract. Convert it to GMNS tables",
    rb"\x89PNG": f"a PNG picture. {_NO_DATA}",
    rb"\xff\xd8\xff": f"a JPEG picture. {_NO_DATA}",
    rb"GIF8[79]a": f"a GIF picture. {_NO_DATA}",
    rb"II\*\0|MM\0\*": f"a TIFF picture. {_NO_DATA}",
    rb"\x7fELF|MZ\x90\0": f"a program. {_NO_DATA}",
}
_TO_GMNS = "Convert it to GMNS tables, or export its links and trips as CSV"
_XML = re.compile(  # no tag of TNTP's has attributes, or stands right before another and is closed later
    r"\s*+(?:<\?xml|<!--|<!DOCTYPE|<[\w:.-]++(?:\s++[\w:.-]++\s*+=|\s*+/>|>(?=.*?(?:</|/>))))",
    re.DOTALL | re.IGNORECASE,
)
_XML_ROOT = re.compile(r"<(?:[\w.-]++:)?([A-Za-z][\w.-]*+)[\s/>]")
_XML_KINDS = {
    "network": f"a network in XML, such as MATSim's or Vissim's. {_TO_GMNS}",
    "net|nodes|edges|routes": f"a SUMO file in XML. {_TO_GMNS}",
    "population|plans": f"MATSim's plans in XML. {_EXPORT}, by origin and destination",
    "osm": "an OpenStreetMap extract in XML. Convert it to GMNS tables",
    "opendrive": f"an OpenDRIVE network in XML. {_TO_GMNS}",
    "graphml|gexf": f"a graph in XML. {_TO_GMNS}",
    "kml|gpx|featurecollection": f"a map in XML. {_EXPORT}, with the geometry as WKT",
    "workbook": "a workbook in XML. Save it as .xlsx or CSV",
    "html|table": "a web page in HTML or XML. Download the data file itself, or save the table as CSV",
}
_TEXT_KINDS = {
    r'\s*+\{.*?"Feature(?:Collection)?"': f"a GeoJSON file. {_EXPORT}, with the geometry as WKT",
    r'\s*+(?:\[\s*+)?\{\s*+"': f"a JSON file. {_EXPORT}, or give its records to Network.from_tables",
    r"\s*+\$VISION": f"a Visum network or list. {_TO_GMNS}",
    r"\s*+\$[VOE][MNR]*(?:;[^\n]*+)?[ \t]*+\n": "a Visum matrix. Export it as OMX",
    r"(?:c\b[^\n]*+\n|\n)*+t (?:nodes|links|matrices)\b": f"an Emme transaction file. {_TO_GMNS}",
    r"(?:c\b[^\n]*+\n|\n)*+p (?:sp|min|max) ++\d++ ++\d": f"a DIMACS graph. {_TO_GMNS}",
    r"\s*+(?:\*[Vv]ertices ++\d|graph\s*+\[|(?:di)?graph\b[^\n{]*+\{)": f"a drawing of a graph. {_TO_GMNS}",
    r"version https://git-lfs": "a Git LFS pointer, not the file itself. Get that with `git lfs pull`",
}
_BY_SUFFIX = {  # these have no mark of their own
    ".aem": "an AequilibraE matrix. Export it as OMX",
    ".mtx": "a TransCAD or Visum matrix. Export it as OMX",
    ".mat": "a Cube matrix. Export it as OMX",
    ".omx": "named as OMX, but it is a binary file that is not HDF5. Export the matrix again",
    ".bin": f"a binary table, such as TransCAD's. {_EXPORT}",
}
_UNKNOWN = f"a binary file of a kind that is not read. {_NO_DATA}, or export its data as CSV"
_CONTROL = re.compile("[\0-\x08\x0e-\x19\x1c-\x1f]")


def known_kind(content: bytes) -> str | None:
    """What follows "this is"."""
    return next((kind for mark, kind in _KINDS.items() if re.match(mark, content, re.DOTALL)), None)


def text_kind(text: str) -> str | None:
    """As `known_kind`, for text in a format that holds no data of ours."""
    start = text[:20_000]
    if _XML.match(start):
        root = _XML_ROOT.search("".join(part.rpartition("-->")[2] for part in start.split("<!--")))
        kinds = (kind for roots, kind in _XML_KINDS.items() if root and re.fullmatch(roots, root[1].lower()))
        return next(kinds, f"an XML file. {_EXPORT}")
    return next((kind for mark, kind in _TEXT_KINDS.items() if re.match(mark, start, re.DOTALL)), None)


def unknown_kind(suffix: str) -> str:
    return _BY_SUFFIX.get(suffix.lower(), _UNKNOWN)


def is_binary(text: str) -> bool:
    """A stray control character does not make it so. A ninth of random bytes are such."""
    start = text[:4096]
    return len(_CONTROL.findall(start)) > max(len(start) / 20, 2)

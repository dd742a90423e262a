"""A file that is not read is named for what it is."""

import gzip

import pytest

import blmodels as bl
import containers
from road_samples import CSV_TRIPS

SUMO = '<!-- made by <netconvert> -->\n<net version="1.9">\n<edge id="a"/>\n</net>\n'


@pytest.mark.parametrize(
    ("name", "content", "kind"),
    [
        ("a.net", SUMO, "a SUMO file in XML"),
        ("a.csv", SUMO.encode("utf-16"), "a SUMO file in XML"),
        ("a.xml.gz", gzip.compress(b"<network>\n<nodes/>\n</network>"), "a network in XML"),
        ("a.tntp", "<?xml version='1.0'?>\n<osm>", "an OpenStreetMap extract in XML"),
        ("a", '<ns:roads xmlns:ns="r"></ns:roads>', "an XML file"),
        ("a.csv", "\n<!DOCTYPE html>\n<html lang='en'>", "a web page"),
        ("a.txt", '{"type": "FeatureCollection", "features": []}', "a GeoJSON file"),
        ("a.txt", '[\n {"from": 1}]', "a JSON file"),
        ("a.net", "$VISION\r\n* Table: Links\r\n", "a Visum network"),
        ("a.mtx", "$O;D3\n* From To\n", "a Visum matrix"),
        ("a.211", "c a base network\nt nodes init\na* 1 0 0\n", "an Emme transaction file"),
        ("a.gr", "c roads\np sp 2 1\na 1 2 5\n", "a DIMACS graph"),
        ("a.csv", "version https://git-lfs.github.com/spec/v1\n", "a Git LFS pointer"),
    ],
    ids=lambda part: part if isinstance(part, str) and len(part) < 9 else "",
)
def test_alone_and_in_a_zip(write, refusal, tmp_path, name, content, kind):
    assert f"{name}: this is {kind}" in refusal(write(name, content), write("trips.csv", CSV_TRIPS))
    packed = containers.archive(tmp_path / "all.zip", {name: content, "trips.csv": CSV_TRIPS})
    assert f" is {kind}" in refusal(packed)


def test_as_data_for_an_abstract_model(write):
    model = write("m.py", "import pyomo.environ as pyo\nmodel = pyo.AbstractModel()\n")
    with pytest.raises(bl.DataError, match="looks like an XML file"):
        bl.load(model, write("a.dat", SUMO))

"""Labels stay as they were written, and match their numbers where nothing else could be meant."""

import csv
import json
import pickle

import h5py
import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings, strategies as st
from pytest import approx

import blmodels as bl
import containers
from blmodels.io.labels import name_by_number
from blmodels.traffic import Network, UserEquilibrium, assign, design_model, read_network
from blmodels.traffic.results.dat import network_as_dat
from road_samples import contents

pytestmark = pytest.mark.filterwarnings("error::blmodels.errors.DataWarning")
HEAD = "link_id,from_node_id,to_node_id,free_time,b\n"
# From 01 to 02, one link takes 1 + flow, and the other 6.
PADDED = (
    "link,from,to,free_time,capacity,delay,power\n0012,01,02,1,1,1,1\n5.10,01,02,6,1,0,1\n9,02,01,1,1,0,1\n"
)
TRIPS = "origin,destination,demand\n1,2,4\n"
STRINGS = "id_type,crs\nstring,4326\n"


def texts(labels):
    return list(map(str, labels))


def column(path, name):
    return [row[name] for row in csv.DictReader(path.read_text().splitlines())]


def test_every_output_has_the_spelling(tables, blmodels_json, tmp_path):
    folder = tables(link=PADDED, demand=TRIPS, node="node,x,y\n1,0,0\n2,1,1\n")
    out = {name: tmp_path / name for name in ("f.csv", "f.geojson", "c.csv", "c.omx")}
    options = [
        part for name, path in out.items() for part in ("--flows" if name[0] == "f" else "--costs", path)
    ]
    assert blmodels_json("assign", folder, *options)["flow"] == approx(
        {"0012": 4, "5.10": 0, "9": 0}, abs=1e-6
    )
    assert (column(out["f.csv"], "link"), column(out["c.csv"], "origin")) == (["0012", "5.10", "9"], ["01"])
    drawn = [one["properties"] for one in json.loads(out["f.geojson"].read_text())["features"]]
    assert [(one["link"], one["tail"]) for one in drawn] == [("0012", "01"), ("5.10", "01"), (9, "02")]
    with h5py.File(out["c.omx"]) as file:
        assert file["lookup/zone"][:].tolist() == [b"01", b"02"]


def test_a_padded_label_is_found_by_its_number_and_by_its_text(tables, write):
    network = read_network(tables(link=PADDED, demand=TRIPS), write("a.dat", "param toll_max := 12 9;"))
    network = pickle.loads(pickle.dumps(network))
    assert network.links == (12, 5.1, 9) and network.links == ("0012", "5.10", 9)
    assert texts(sorted(network.links)) == ["5.10", "9", "0012"] and type(network.links[2]) is int
    assert network.tolled[12] == network.tolled["0012"] == (0, 9)
    flow = assign(network).flow
    assert flow[12] == flow["0012"] == flow.get("0012") == approx(4) and "012" not in flow
    for link, pair in ((12, (1, 2)), ("0012", ("01", "02"))):
        model = pyo.ConcreteModel()
        model.drivers = UserEquilibrium(network, toll={link: 4}, demand={pair: 3})
        model.cost = pyo.Objective(expr=model.drivers.total_time)
        bl.respond(model := model.clone())
        assert (model.drivers.flow[link].value, model.drivers.cost[pair].value) == approx((1, 6), abs=1e-5)
        assert model.drivers.path(*pair, 1)[0] in (12, 5.1)
        assert model.drivers.toll[link].name == "drivers.toll['0012']"


@pytest.mark.parametrize("config", [{}, {"config": STRINGS}])
def test_a_start_may_name_a_label_by_its_number(tables, config):
    trips = "origin,destination,demand\n01,02,4\n"
    model = bl.load(tables(link=PADDED, demand=trips, tolled="link,toll_max\n0012,9\n", **config))
    assert name_by_number(model.toll["0012"]) == "toll[12]"
    result = bl.solve(model, seed=1, start={"toll[12]": 2.5}, max_solves=1)
    assert result.leader == approx({"toll['0012']": 2.5})
    assert result.leader["toll[12]"] == result.leader["toll[0012]"] == approx(2.5)


@pytest.mark.parametrize("config", [{}, {"config": STRINGS}])
def test_files_that_name_labels_by_number_still_open(tables, blmodels_json, tmp_path, config):
    given = {"link": PADDED, "demand": "o,d,trips\n01,02,4\n", "tolled": "link,toll_max\n0012,9\n"}
    bare = {name: text.replace("0012", "12").replace("5.10", "5.1") for name, text in given.items()}
    bare = {name: text.replace("01", "1").replace("02", "2") for name, text in bare.items()}
    options, saved = (
        ("--seed", 1, "--max-solves", 5, "--checkpoint", tmp_path / "a.ckpt"),
        tmp_path / "a.json",
    )
    before = blmodels_json("solve", tables(**bare), *options, "--out", saved)
    folder = tables(**given, **config)
    assert blmodels_json("solve", folder, *options)["leader"] == {
        "toll['0012']": before["leader"]["toll[12]"]
    }
    assert blmodels_json("check", folder, "--result", saved)["ok"]


def test_labels_that_are_made_of_others(tables):
    link = "link,from,to,directed,free_time,b\n007,1,2,0,1,0\n8,2,3,0,1,0\n"
    node, trips = "node,zone_id\n1,01\n2,01\n3,02\n", "o_zone_id,d_zone_id,volume\n2,1,5\n"
    network = read_network(tables(link=link, node=node, demand=trips, tolled="link,toll_max\n7_ba,1\n"))
    assert texts(network.tolled) == ["007_ba"] and "7_ba" in network.tolled
    assert name_by_number(design_model(network).toll["007_ba"]) == "toll[7_ba]"
    found = assign(network)
    assert [str(one["link_id"]) for one in found.link_records()[:2]] == ["007", "007"]
    assert found.cost_records() == [{"origin": 2, "destination": 1, "trips": 5, "cost": 1}]


def test_ids_that_are_strings_match_no_number(tables, refusal):
    assert "no link touches node `1`. Did you mean `01`?" in refusal(
        tables(link=PADDED, demand=TRIPS, config=STRINGS)
    )
    link = HEAD + "1,A,07,1,0\n01,7,B,1,0\n1.0,A,B,5,0\n2,07,A,1,0\n3,B,7,1,0\n"
    network = read_network(tables(link=link, demand="o,d,trips\nA,B,1\n", config=STRINGS))
    assert assign(network).flow == {1: 0, "01": 0, "1.0": 1, 2: 0, 3: 0}
    assert "Make it string or integer" in refusal(tables(link=link, demand=TRIPS, config="id_type\ntext\n"))


@pytest.mark.parametrize(
    ("one", "other", "verdict", "time"), [("3.1", "3.10", "different nodes", 5), ("03", "3", "one node", 2)]
)
def test_two_spellings_among_the_ends(tables, one, other, verdict, time):
    given = {"link": HEAD + f"a,1,{one},1,0\nb,{other},2,1,0\nc,1,2,5,0\n", "demand": TRIPS}
    with pytest.warns(UserWarning) as caught:
        assert assign(read_network(tables(**given))).total_time == 4 * time
    assert f"`{other}` and `{one}` are taken for {verdict}" in str(caught[0].message)
    listed = f"node,x,y\n1,0,0\n2,1,0\n{one},0,1\n{other},1,1\n"
    assert assign(read_network(tables(**given, node=listed))).total_time == 20


def test_rows_of_their_own_differ(tables, refusal):
    given = {"link": HEAD + "7,1,2,2,0\n07,1,2,1,0\n", "demand": TRIPS}
    network = read_network(tables(**given, tolled="link,toll_max\n07,3\n"))
    assert (assign(network).flow, list(network.tolled)) == ({7: 0, "07": 4}, ["07"])
    assert "link `007` in TOLLED does not exist" in refusal(tables(**given, tolled="link,toll_max\n007,3\n"))
    assert "line 3: `(01, 2)` in `demand` is given twice" in refusal(
        tables(link=given["link"], demand=TRIPS + "01,2,6\n")
    )


def test_classes_and_projects(write):
    text = """param: LINKS: tail head free_time b := 1 1 2 5 0\n 2 1 2 1 0\n 3 1 2 2 0;
        param: CLASSES: value_of_time := 01 1\n 02 2;
        param class_demand := 1 1 2 10\n 2 1 2 20;  set BARRED := (2, 02);
        param: CANDIDATES: build_cost project := 2 1 4.10\n 3 1 4.20;"""
    network = read_network(write("a.dat", text))
    assert (texts(network.classes), texts(design_model(network).build)) == (["01", "02"], ["4.10", "4.20"])
    assert np.argwhere(np.isinf(network.graph.classes.extra_cost)).tolist() == [[1, 1]]
    assert {"flow_01": 10, "flow_02": 20}.items() <= assign(network).link_records()[0].items()


def test_every_container(tmp_path, write):
    rows = [["link", "tail", "head", "free_time", "b"], ["007", "01", 2, 1, 0], [1.125, "01", 2, 2, 0]]
    links, trips = pd.DataFrame(rows[1:], columns=rows[0]), write("trips.csv", TRIPS)
    links.to_excel(tmp_path / "a.xlsx", index=False)
    for network in (
        Network.from_tables(links, {(1, 2): 4}),
        read_network(tmp_path / "a.xlsx", trips),
        read_network(containers.database(tmp_path / "a.sqlite", links=rows), trips),
    ):
        assert (texts(network.links), texts(network.nodes)) == (["007", "1.125"], ["01", "2"])
    tntp = "<FIRST THRU NODE> 3\n~ init_node term_node capacity length free_flow_time\n001 002 9 1 1 ;\n"
    network = read_network(write("net.tntp", tntp), write("trips.tntp", "Origin 1\n2 : 4;\n"))
    assert (texts(network.nodes), network.graph.through.any()) == (["001", "002"], False)


def test_a_lookup_of_text(tables):
    folder = tables(link=HEAD + "a,10,20,1,0\nb,20,10,3,0\n", node="node,zone_id\n10,1.0\n20,2.0\n")
    with h5py.File(folder / "demand.omx", "w") as file:
        file["data/demand"], file["lookup/zone"] = [[0, 5], [0, 0]], [b"002", b"001"]
    [cost] = assign(read_network(folder)).cost_records()
    assert (str(cost["origin"]), cost["cost"]) == ("002", 3)


def test_matrices_that_are_named_by_padded_classes(tables):
    folder = tables(link=HEAD + "a,1,2,1,0\n", classes="class,value_of_time\n01,1\n02,2\n")
    with h5py.File(folder / "demand.omx", "w") as file:
        file["data/01"], file["data/02"] = [[0, 5], [0, 0]], [[0, 7], [0, 0]]
    assert assign(read_network(folder)).class_flow["02"] == {"a": 7}


_PARTS = (["", "", "0", "00", "+", "-", "a"], "012", ["", "", ".0", ".1", ".10", "e0", "e999", "_ba"])
LABELS = st.tuples(*map(st.sampled_from, _PARTS)).map("".join)


@pytest.mark.filterwarnings("ignore::blmodels.errors.DataWarning")
@settings(max_examples=40)
@given(st.lists(LABELS, min_size=2, max_size=6, unique=True), st.sampled_from([None, "string"]))
def test_labels_survive_a_dat_file(tmp_path_factory, labels, id_type):
    links = {"link": labels, "tail": labels, "head": labels[1:] + labels[:1], "free_time": [1] * len(labels)}
    nodes = {"node": labels, "x": range(len(labels)), "y": range(len(labels))}
    first = Network.from_tables(
        links | {"b": [0] * len(labels)}, {(labels[0], labels[-1]): 1}, nodes, id_type=id_type
    )
    (path := tmp_path_factory.getbasetemp() / "labels.dat").write_text(network_as_dat(first))
    again = read_network(path)
    assert texts(first.links) == texts(again.links) == labels
    assert sorted(texts(again.nodes)) == sorted(labels) and contents(again) == contents(first)

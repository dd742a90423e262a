"""Centroids, zones, and trips by class from lists, OMX files and TAP-B's files."""

import re

import h5py
import numpy as np
import pytest
from pytest import approx

import containers
from blmodels.io.containers import omx as omx_files
from blmodels.traffic import assign, read_network
from blmodels.traffic.network import pair_keys
from blmodels.traffic.results.dat import network_as_dat
from road_samples import contents

SHORTCUT = "from_node_id,to_node_id,free_time,b\n1,3,1,0\n3,2,1,0\n1,4,5,0\n4,2,5,0\n"
BY_ZONE = "o_zone_id,d_zone_id,volume\n1,2,10\n"
PAIR = "from,to,directed,free_time,b\n10,20,0,1,0\n"


def total_time(*files):
    return assign(read_network(*files)).total_time


def trips(network):
    return dict(zip(pair_keys(network), network.graph.demand.tolist(), strict=True))


@pytest.mark.parametrize(
    "node", ["node_id,node_type\n3,Centroid\n4,\n", "node_id,is_centroid\n1,1\n2,1\n3,1\n4,0\n"]
)
def test_no_route_passes_a_centroid(tables, write, node):
    folder = tables(link=SHORTCUT, demand=BY_ZONE, node=node)
    assert total_time(folder) == 100
    assert total_time(folder, write("open.dat", "param through_centroids := 1;")) == 20
    assert total_time(write("all.dat", network_as_dat(read_network(folder)))) == 100


def test_a_network_of_centroids_alone_is_passed_through(tables, write, refusal):
    folder = tables(link=SHORTCUT, demand=BY_ZONE, node="node_id,is_centroid\n1,1\n2,1\n3,1\n4,1\n")
    assert total_time(folder) == 20
    assert "Through traffic may pass the 4 centroids" in str(read_network(folder))
    assert "passes a centroid" in refusal(folder, write("shut.dat", "param through_centroids := 0;"))
    assert "passes a centroid" in refusal(
        tables(link=SHORTCUT, demand=BY_ZONE, node="node,centroid\n3,1\n4,1\n")
    )


@pytest.mark.parametrize("kind", ["", "centroid"])
def test_the_trips_of_a_zone_share_its_nodes(tables, write, kind):
    link = (
        "from_node_id,to_node_id,free_time,capacity,b,power\n11,20,1,10,1,1\n12,20,1,30,1,1\n30,11,1,9,0,1\n"
    )
    node = f"node_id,zone_id,node_type,x,y\n11,1,{kind},0,0\n12,1,{kind},0,2\n20,2,,5,0\n30,0,,1,1\n"
    network = read_network(tables(link=link, node=node, demand="o_zone_id,d_zone_id,volume\n1,2,40\n"))
    found = assign(network)
    assert (found.flow[1], found.flow[2], found.total_time) == approx((10, 30, 80))
    assert found.cost_records() == [{"origin": 1, "destination": 2, "trips": 40, "cost": approx(2)}]
    assert "centroids" not in " ".join(network.account.unused)
    assert network.coordinates[network.nodes.index("zone 1")].tolist() == [0, 1]
    assert contents(read_network(write("all.dat", network_as_dat(network)))) == contents(network)


def test_a_zone_is_no_shortcut_between_its_nodes(tables):
    link = "from,to,free_time,b\n1,5,1,0\n5,6,7,0\n6,2,1,0\n"
    node = "node_id,zone_id\n1,1\n2,2\n5,3\n6,3\n"
    assert total_time(tables(link=link, node=node, demand=BY_ZONE + "3,2,1\n")) == 10 * 9 + 1


def test_a_zone_starts_at_its_centroid(tables):
    node = "node_id,zone_id,node_type\n1,1,centroid\n3,1,\n2,2,\n4,,\n"
    assert trips(read_network(tables(link=SHORTCUT, node=node, demand=BY_ZONE))) == {(1, 2): 10}


@pytest.mark.parametrize(
    ("demand", "pair"),
    [
        ("orig_taz,dest_taz,total\n1,2,5\n", (20, 10)),
        ("orig_taz,dest_taz,total\n10,20,5\n", (10, 20)),
        (",1,2\n1,0,5\n2,0,0\n", (20, 10)),
        ("O,D,Ton\n10,20,5\n", (10, 20)),
        ("origin,destination,distance_km,AM peak\n10,20,3,5\n", (10, 20)),
    ],
)
def test_labels_are_zones_or_nodes_as_they_fit(tables, demand, pair):
    network = read_network(tables(link=PAIR, node="node_id,zone_id\n10,2\n20,1\n", demand=demand))
    assert trips(network) == {pair: 5}


def test_labels_that_fit_both_are_warned_of(tables):
    folder = tables(link=PAIR, node="node_id,zone_id\n10,20\n20,10\n", demand=",10,20\n10,0,5\n20,0,0\n")
    with pytest.warns(UserWarning, match="taken for zones"):
        assert trips(read_network(folder)) == {(20, 10): 5}


def test_a_class_may_be_spelt_in_two_cases(tables):
    demand = "o,d,class,trips\n10,20,Work,1\n20,10,work.,2\n10,20,school,3\nTotal,50,,6\n"
    with pytest.warns(UserWarning, match="taken for classes"):
        assert list(read_network(tables(link=PAIR, demand=demand)).classes) == ["Work", "school"]


def test_a_column_or_a_file_for_each_class(tables):
    wide = tables(link=PAIR, demand="row,column,car,trucks,total\n10,20,5,2,7\n")
    apart = tables(link=PAIR, demand_car="o,d,trips\n10,20,5\n", demand_truck="o,d,trips\n10,20,2\n")
    assert trips(read_network(wide)) == {("car", 10, 20): 5, ("trucks", 10, 20): 2}
    assert trips(read_network(apart)) == {("car", 10, 20): 5, ("truck", 10, 20): 2}


@pytest.mark.parametrize(
    ("demand", "expected"),
    [
        ("O,D,AM,PM\n10,20,1,2\n", "line 1: .*`O`, `D`, `AM`, `PM`"),
        ("d_zone_id,1,2\n1,0,5\n2,0,0\n", "which side"),
        ("o,d,purpose,trips\n10,20,work,1\n10,20,shop,1\n", "line 3: .*add them up"),
        ("O,D,cost\n10,20,1\n", "line 1: .*`cost` holds the trips"),
        ("o,d,period,trips\n10,20,AM,1\n20,10,PM,1\n", "several periods"),
        ("o_zone_id,d_zone_id,volume\n1,2,1\n1,7,1\n", "line 3: zone `7` has 0 nodes"),
    ],
)
def test_unclear_trips_are_refused(tables, refusal, demand, expected):
    assert re.search(
        expected, refusal(tables(link=PAIR, node="node_id,zone_id\n10,2\n20,1\n", demand=demand))
    )


MATRIX = [[3, 5], [7, 0]]


@pytest.fixture
def links(write):
    return write("links.csv", PAIR)


def test_a_matrix_follows_its_lookup(links, tmp_path):
    file = containers.omx(tmp_path / "a.omx", {"taz": [20, 10], "district": [1, 1]}, all_day=MATRIX)
    network = read_network(links, file)
    assert trips(network) == {(10, 20): 7, (20, 10): 5}
    assert network.account.unused == ["a.omx: lookup district"]
    assert "besides 3 that end where they start" in network.account.applied[-1]


def test_a_matrix_with_no_lookup_counts_from_one(write, tmp_path):
    links = write("links.csv", PAIR.replace("10,20", "1,2"))
    assert trips(read_network(links, containers.omx(tmp_path / "a.bin", m=MATRIX))) == {(1, 2): 5, (2, 1): 7}


def test_lookups_of_text_for_each_side_and_missing_cells(links, tmp_path):
    with h5py.File(tmp_path / "a.omx", "w") as file:
        file.create_dataset("data/m", data=np.array([[-1, 4], [6, -1]], np.int16)).attrs["NA"] = -1
        file.create_dataset("lookup/rows", data=[b"10", b"20"]).attrs["DIM"] = 0
        file.create_dataset("lookup/columns", data=[10.0, 20.0]).attrs["DIM"] = 1
    assert trips(read_network(links, tmp_path / "a.omx")) == {(10, 20): 4, (20, 10): 6}


def test_each_matrix_is_a_class(links, write, tmp_path):
    matrices = {
        "Cars": MATRIX,
        "goods": [[0, 1], [0, 0]],
        "idle": np.zeros((2, 2)),
        "total": [[3, 6], [7, 0]],
    }
    file = containers.omx(tmp_path / "a.omx", {"zone": [10, 20]}, **matrices)
    with pytest.warns(UserWarning, match="`goods`, `idle` are taken for classes"):
        network = read_network(links, file)
    assert list(network.classes) == ["Cars", "goods", "idle"]
    assert trips(network) == {("Cars", 10, 20): 5, ("Cars", 20, 10): 7, ("goods", 10, 20): 1}
    chosen = read_network(links, file, write("classes.csv", "class,vot,pce\ncar,2,\ngoods,4,2.5\n"))
    assert {name: one[:2] for name, one in chosen.classes.items()} == {"car": (2, 1), "goods": (4, 2.5)}
    assert chosen.account.unused == ["a.omx: matrix idle, matrix total"]


def test_costs_are_no_trips(links, refusal, tmp_path):
    zones = {"zone": [10, 20]}
    network = read_network(links, containers.omx(tmp_path / "a.omx", zones, trips=MATRIX, time_final=MATRIX))
    assert (sum(trips(network).values()), network.account.unused) == (12, ["a.omx: matrix time_final"])
    assert "named as costs" in refusal(links, containers.omx(tmp_path / "b.omx", zones, cost_car=MATRIX))


def test_a_misspelt_centroid(tables):
    link = SHORTCUT.replace("3", "C")
    with pytest.warns(UserWarning, match="centroid `c`, so routes may pass `C`"):
        read_network(tables(link=link, demand=BY_ZONE, node="node_id,is_centroid\nc,1\n"))


def spoil(file, how):
    if how == "differ":
        file["lookup/a"], file["lookup/b"] = [10, 20], [20, 10]
    elif how == "does not fit":
        file["lookup/a"] = [10, 20, 30]
    elif how == "has NaN from 1 to 2":
        file["data/m"][0, 1] = np.nan
    elif how == "not negative":
        file["data/m"][0, 1] = -1
    elif how == "no matrices":
        del file["data"]
    elif how == "not a matrix":
        file["data/n"] = [1, 2]
    elif how == "points to data elsewhere":
        file["data/n"] = h5py.ExternalLink("other.h5", "/data/m")
    elif how == "limit of 200,000,000 cells":
        del file["data/m"]
        file.create_dataset("data/m", (10**6, 10**6), float, chunks=(10, 10))


@pytest.mark.parametrize(
    "how",
    [
        "differ",
        "does not fit",
        "has NaN from 1 to 2",
        "not negative",
        "no matrices",
        "not a matrix",
        "points to data elsewhere",
        "limit of 200,000,000 cells",
    ],
)
def test_a_wrong_omx_file_is_refused(links, refusal, tmp_path, how):
    with h5py.File(tmp_path / "a.omx", "w") as file:
        file["data/m"] = np.array(MATRIX, float)
        spoil(file, how)
    assert re.search(f"a.omx: .*{how}", refusal(links, tmp_path / "a.omx"))


def test_the_limit_on_pairs_in_an_omx_file(links, refusal, tmp_path, monkeypatch):
    monkeypatch.setattr(omx_files, "MOST_LINES", 2)
    assert "2 cells that are not 0" in refusal(links, containers.omx(tmp_path / "a.omx", m=MATRIX))


NET = "<NUMBER OF LINKS> 2\n<DISTANCE FACTOR> 0\n1 2 1 10 1 0 4 0 6 1 ;\n1 2 1 1 4 0 4 0 0 1 ;\n"


def trips_file(*tags):
    return "".join(f"{tag}\n" for tag in tags) + "<END OF METADATA>\nOrigin 1\n2 : 10;\n"


def test_the_factors_in_a_trips_file(write):
    net = write("net.tntp", NET)
    file = write("trips.tntp", trips_file("<DISTANCE FACTOR> 2", "<TOLL FACTOR> 0", "<DEMAND MULTIPLIER> 3"))
    assert total_time(file, net) == 30 * 4
    network = read_network(file, net, write("own.dat", "param distance_weight := 0;"))
    assert assign(network).total_time == 30
    assert "trips.tntp: <DISTANCE FACTOR>" in network.account.unused


def test_a_trips_file_for_each_class(write):
    tags = {"rich": ["<TOLL FACTOR> 0.25"], "poor": ["<TOLL FACTOR> 1"], "goods": ["<DISTANCE FACTOR> 1"]}
    files = [write(f"city_trips_{name}.txt", trips_file(*own)) for name, own in tags.items()]
    network = read_network(write("net.tntp", NET), *files)
    found = assign(network)
    assert {name: flow[1] for name, flow in found.class_flow.items()} == {"rich": 10, "poor": 0, "goods": 0}
    assert [one["cost"] for one in found.cost_records()] == [1 + 0.25 * 6, 4, 4 + 1]
    assert contents(read_network(write("all.dat", network_as_dat(network)))) == contents(network)


def test_a_copy_of_a_trips_file_is_no_class(write, refusal):
    net, first, copy = write("net.tntp", NET), write("a.tntp", trips_file()), write("b.tntp", trips_file())
    assert "given twice" in refusal(net, first, copy)
    assert "TAP-B parameters" in refusal(write("p.txt", "<NETWORK FILE> net.tntp\n<TRIPS FILE> a.tntp\n"))


def two_zones(tables, cells, missing=0, **sides):
    """Each lookup is its labels and its DIM."""
    folder = tables(link=PAIR)
    with h5py.File(folder / "demand.omx", "w") as file:
        file.create_dataset("data/demand", data=cells).attrs["NA"] = missing
        for name, (labels, side) in (sides or {"zone": ([10, 20], None)}).items():
            file.create_dataset(f"lookup/{name}", data=labels).attrs.update(
                {} if side is None else {"DIM": side}
            )
    return folder


@pytest.mark.parametrize(
    ("precision", "missing"),
    [("f4", 0.1), ("f8", np.float32(0.1)), ("f4", [0.1]), ("f4", "0.1"), ("f8", np.bytes_("0.1"))],
)
def test_a_missing_value_in_any_precision_or_form(tables, precision, missing):
    folder = two_zones(tables, np.array([[0, 6], [0.1, 0]], precision), missing)
    assert trips(read_network(folder)) == {(10, 20): 6}


@pytest.mark.parametrize("form", [int, float, str, np.atleast_1d, np.atleast_2d])
def test_a_lookups_side_in_any_form(tables, form):
    folder = two_zones(tables, [[6, 0], [0, 0]], rows=([10, 20], form(0)), columns=([20, 10], form(1)))
    assert trips(read_network(folder)) == {(10, 20): 6}


def test_a_side_that_is_wrong_or_has_no_lookup(tables, refusal):
    assert "has a DIM of 2" in refusal(two_zones(tables, [[0, 6], [0, 0]], zone=([10, 20], 2)))
    assert "labels its columns" in refusal(two_zones(tables, [[0, 6], [0, 0]], zone=([10, 20], 0)))

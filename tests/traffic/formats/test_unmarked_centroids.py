"""Zones whose nodes are not marked as centroids, as in GMNS Plus."""

import pytest
from pytest import approx

from blmodels.traffic import Network, assign, read_network
from blmodels.traffic.results.dat import network_as_dat

pytestmark = pytest.mark.filterwarnings("error::blmodels.errors.DataWarning")
# From 1 to 2 takes 4 by way of 3, and 7 by way of 9.
LINK = "from_node_id,to_node_id,free_time,b\n1,3,2,0\n3,2,2,0\n1,9,3,0\n9,2,4,0\n"
DEMAND = "o_zone_id,d_zone_id,volume\n1,2,10\n1,3,1\n"
OWN = "node_id,zone_id\n1,1\n2,2\n3,3\n9,\n"
CLOSED, OPEN = 72, 42


def total_time(*files):
    return assign(read_network(*files)).total_time


@pytest.mark.parametrize(
    "node", [OWN, OWN.replace("9,", "9,0"), "node_id,zone_id\n9,NaN\n3,3.0\n2,2.0\n1,1.0\n"]
)
def test_a_node_that_is_its_own_zone_is_a_centroid(tables, write, node):
    network = read_network(tables(link=LINK, demand=DEMAND, node=node))
    assert "may not pass the 3 nodes of the zones" in str(network)
    assert assign(network).total_time == total_time(write("a.dat", network_as_dat(network))) == CLOSED


@pytest.mark.parametrize(
    ("more", "time"),
    [
        ({"config": "setting,value\nthrough_centroids,1\n"}, OPEN),
        ({"settings": "number_of_iterations,first_through_node_id\n20,1\n"}, OPEN),
        ({"settings": "number_of_iterations,first_through_node_id\n20,-1\n"}, CLOSED),
        ({"node": "node_id,zone_id,is_centroid\n1,1,0\n2,2,0\n3,3,0\n9,,0\n"}, OPEN),
        ({"node": OWN.replace("9,", "9,9")}, OPEN),
    ],
)
def test_what_the_input_says_comes_first(tables, more, time):
    assert total_time(tables(**{"link": LINK, "demand": DEMAND, "node": OWN} | more)) == time


@pytest.mark.parametrize(
    "more",
    [
        {"node": OWN.replace("3,3", "3,30"), "demand": DEMAND.replace("1,3", "1,30")},
        {"node": OWN.replace("9,", "9,3"), "demand": DEMAND.replace("zone", "node")},
        {"node": "node_id,zone_id,node_type\n1,1,\n2,2,\n3,3,signal\n9,,signal\n"},
        {"link": LINK.replace(",b", ",b,link_type").replace(",0", ",0,").replace("2,0,", "2,0,connector")},
    ],
)
def test_a_doubtful_centroid_is_warned_of(tables, write, more):
    folder = tables(**{"link": LINK, "demand": DEMAND} | more)
    with pytest.warns(UserWarning, match="Through traffic may pass .*: `3`"):
        assert total_time(folder) == OPEN
    assert total_time(folder, write("shut.dat", "param through_centroids := 0;")) == CLOSED


def test_zones_that_trips_must_pass_stay_open(tables):
    with pytest.warns(UserWarning, match="Through traffic may pass"):
        assert total_time(tables(link=LINK.replace("9,2,", "9,1,"), demand=DEMAND, node=OWN)) == OPEN


@pytest.mark.parametrize("city", ["Anaheim", "Berlin-Friedrichshain"])
def test_a_city_has_the_time_of_its_tntp_form(shared, city):
    tntp = read_network(*(shared / "networks" / city).glob("*.tntp"))
    graph, nodes = tntp.graph, tntp.nodes

    def labels(numbers):
        return [nodes[number] for number in numbers]

    links = {name: getattr(graph, name) for name in ("free_time", "capacity", "delay", "power")}
    network = Network.from_tables(
        links | {"from_node_id": labels(graph.tail), "to_node_id": labels(graph.head)},
        {"o_zone_id": labels(graph.origin), "d_zone_id": labels(graph.destination), "volume": graph.demand},
        [{"node_id": node, "zone_id": node if node < tntp.first_thru_node else None} for node in nodes],
    )
    assert assign(network, engine="paths").total_time == approx(assign(tntp, engine="paths").total_time)

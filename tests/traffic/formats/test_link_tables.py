"""Directions, uses, times and capacities, as GMNS and AequilibraE give them."""

import math
import re

import pytest
from pytest import approx

from blmodels.traffic import assign, read_network

pytestmark = pytest.mark.filterwarnings("ignore:The trips under")
BACK = "origin,destination,demand\n2,1,10\n"
THERE = "origin,destination,demand\n1,2,10\n"


def roads(network):
    graph = network.graph
    each = zip(network.links, graph.tail, graph.head, graph.free_time, graph.capacity, strict=True)
    return {link: (network.nodes[a], network.nodes[b], time, capacity) for link, a, b, time, capacity in each}


@pytest.mark.parametrize(
    ("heading", "both", "one"),
    [
        ("direction", "0", "1"),
        ("Dir", "0.0", "1.0"),
        ("directed", "FALSE", "true"),
        ("directed", "0", ""),
        ("oneway", "no", "yes"),
        ("Two way", "Y", "N"),
        ("two_way", "1", "0"),
    ],
)
def test_a_two_way_row_is_two_links(tables, heading, both, one):
    link = f"link,from,to,{heading},free_time,capacity\n7,1,2,{both},1,9\n8,2,1,{one},5,8\n"
    network = read_network(tables(link=link, demand=BACK))
    assert roads(network) == {7: (1, 2, 1, 9), "7_ba": (2, 1, 1, 9), 8: (2, 1, 5, 8)}
    assert network.reverse_of == {"7_ba": 7}


def test_each_direction_has_its_own_columns(tables):
    link = (
        "link_id,a_node,b_node,direction,travel_time_ab,travel_time_ba,AB_Capacity,BA_Capacity,capacity,lanes_ab\n"
        "1,1,2,0,3,4,100,,50,2\n2,1,2,-1,6,7,10,20,,2\n3,1,2,1,8,9,30,40,,2\n"
    )
    assert roads(read_network(tables(link=link, demand=BACK))) == {
        1: (1, 2, 3, 100),
        "1_ba": (2, 1, 4, 50),
        2: (2, 1, 7, 20),
        3: (1, 2, 8, 30),
    }


def test_a_point_of_the_compass_is_no_direction(tables):
    network = read_network(tables(link="from,to,direction,free_time,b\n2,1,NB,1,0\n", demand=BACK))
    assert (network.links, network.account.unused) == ((1,), ["link.csv: direction"])


def test_options_in_a_two_way_row_hold_both_ways(tables):
    link = "link,from,to,directed,free_time,b,toll_max,build_cost\n1,1,2,0,5,0,3,\n2,1,2,0,1,0,,40\n"
    network = read_network(tables(link=link, demand=BACK))
    assert network.tolled == {1: (0, 3), "1_ba": (0, 3)}
    assert network.candidates == {2: (40, 2), "2_ba": (0, 2)}


def test_a_toll_on_one_direction_is_pointed_out(tables):
    folder = tables(
        link="from,to,directed,free_time,b\n1,2,0,5,0\n", demand=BACK, tolls="link,toll_max\n1,4\n"
    )
    network = read_network(folder)
    assert list(network.tolled) == [1]
    assert "list `1_ba` beside `1`" in " ".join(network.account.applied)


@pytest.mark.parametrize(
    ("link", "expected"),
    [
        ("from,to,oneway,free_time,b\n1,2,False,1,0\n2,1,False,1,0\n", "count twice"),
        ("from_node_id,to_node_id,dir_flag,free_time,b\n2,1,0,1,0\n", "`dir_flag` of 0"),
        ("from_node_id,to_node_id,length,free_speed,b\n2,1,800,50,0\n", "absurd.*16 hours"),
        ("from,to,free_time,b,toll\n2,1,1,0,5\n", "`toll` on 1 link has no weight"),
    ],
)
def test_likely_mistakes_are_warned_of(tables, link, expected):
    with pytest.warns(UserWarning, match=expected):
        read_network(tables(link=link, demand=BACK))


@pytest.mark.parametrize(
    ("heading", "cell", "is_open"),
    [
        ("allowed_uses", "", True),
        ("allowed_uses", "NaN", True),
        ("allowed_uses", "ALL", True),
        ("allowed_uses", '"Walk, AUTO"', True),
        ("allowed_uses", "w;a", True),
        ("allowed_uses", "bus sov", True),
        ("allowed_uses", "bus", False),
        ("allowed_uses", '"walk,bike"', False),
        ("allowed_uses", "hov2;hov3+", False),
        ("modes", "tcw", True),
        ("modes", '"car,bus"', True),
        ("modes", "tC", False),
        ("modes", "truck", False),
        ("modes", "bicycle", False),
    ],
)
def test_cars_keep_to_their_links(tables, heading, cell, is_open):
    link = f"from_node_id,to_node_id,free_time,b,{heading}\n1,2,1,0,{cell}\n1,2,5,0,\n"
    assert assign(read_network(tables(link=link, demand=THERE))).total_time == (10 if is_open else 50)


def test_a_footpath_needs_no_speed_or_capacity(tables):
    link = "from,to,length,free_speed,capacity,lanes,allowed_uses\n1,2,1,,,0,walk\n1,2,1,50,9,1,\n"
    assert read_network(tables(link=link, demand=THERE)).graph.free_time.tolist() == [math.inf, 0.02]


BY_USE = "from_node_id,to_node_id,free_time,b,allowed_uses\n1,2,1,0,hov2\n1,2,2,0,auto\n1,2,3,0,auto;truck\n"
BY_CLASS = "o,d,agent_type,volume\n1,2,HOV2,1\n1,2,sov,2\n1,2,trucks,3\n1,2,leisure,4\n1,2,walk,5\n"


def links_taken(network):
    return {name: max(flow, key=flow.get) for name, flow in assign(network).class_flow.items()}


def test_classes_keep_to_their_links(tables):
    network = read_network(tables(link=BY_USE, demand=BY_CLASS))
    assert links_taken(network) == {"HOV2": 1, "sov": 2, "trucks": 3, "leisure": 2}
    assert network.account.unused == ["the trips of walk, which are not road traffic"]


def test_groups_and_definitions_of_uses(tables):
    groups = 'use_group,uses\nauto,"car, truck"\ncar,"sov, hov2"\n'
    definitions = "use,persons_per_vehicle,pce\nsov,1,1\ntruck,1,2\n"
    network = read_network(tables(link=BY_USE, demand=BY_CLASS, use_group=groups, use_definition=definitions))
    assert (links_taken(network)["trucks"], network.classes["trucks"].pce) == (2, 2)


def test_a_class_may_name_its_use(tables):
    classes = "class,value_of_time,share,use\nwork,2,0.5,\ngoods,3,0.5,truck\n"
    network = read_network(tables(link=BY_USE, demand=THERE, classes=classes, barred="class,link\nwork,2\n"))
    assert links_taken(network) == {"work": 3, "goods": 3}


@pytest.mark.parametrize(
    ("heading", "first", "times"),
    [
        ("VDF_fftt1", "7", [7, 30]),
        ("VDF_fftt1", "", [10, 30]),
        ("fftt (s)", "7", [7, 1800]),
        ("t0", "11", [11, 30]),
    ],
)
def test_a_row_with_no_time_falls_back_to_its_speed(tables, heading, first, times):
    link = (
        f"from_node_id,to_node_id,length,free_speed,lanes,capacity,{heading},VDF_cap1\n"
        f"1,2,10,60,2,500,{first},700\n1,2,15,30,3,500,,\n"
    )
    graph = read_network(tables(link=link, demand=THERE)).graph
    assert (graph.free_time.tolist(), graph.capacity.tolist()) == (approx(times), [700, 1500])


@pytest.mark.parametrize(
    ("headings", "config", "hours"),
    [
        ("length,free_speed", "long_length,speed\nmile,mph\n", 0.5),
        ("length,free_speed", "long_length,speed\nmeter,kph\n", 0.0005),
        ("length,free_speed", "long_length,speed\nkilometer,mph\n", 0.5 / 1.609344),
        ("length (ft),free_speed (mph)", "dataset_name,crs\nx,4326\n", 0.5 / 5280),
        ("length (km),free_speed [m/s]", "long_length,speed\nmile,mph\n", 500 / 3600),
    ],
)
def test_lengths_and_speeds_in_stated_units(tables, headings, config, hours):
    network = read_network(tables(link=f"from,to,b,{headings}\n1,2,0,20,40\n", demand=THERE, config=config))
    assert network.graph.free_time[0] == approx(hours)
    assert network.account.units[0].endswith("in hours.")


@pytest.mark.parametrize(
    ("link", "expected"),
    [
        ("a_node,b_node,direction,free_time,b\n1,2,1,1,0\n1,2,2,1,0\n", "line 3: .*`2` is no direction"),
        ("from,to,directed,free_time,b\n1,2,maybe,1,0\n", "line 2: .*neither true nor false"),
        ("from,to,directed,direction,free_time,b\n1,2,1,0,1,0\n", "line 2: .*disagree"),
        ("from,to,free_time,capacity_ab,capacity_ba\n1,2,1,5,6\n", "line 2: .*no `direction`"),
        ("from,to,direction,free_time,capacity_ab\n1,2,0,1,5\n", "line 1: .*Add `capacity_ba`"),
        (
            "from,to,direction,free_time,capacity_ab,capacity_ba\n1,2,0,1,5,\n",
            "line 2: .*`1_ba` has no `capacity`",
        ),
        ("from,to,free_time,b,preload\n1,2,1,0,0\n1,2,1,0,30\n", "line 3: `preload` would change the answer"),
        ("from,to,free_time,b,length,speed\n1,2,7,0,1,1\n1,2,,0,1,1\n", "line 1: .*unit is not known"),
        ("from,to,b,VDF_fftt1,fftt (h)\n1,2,0,,1\n", "line 1: .*different units"),
        ("from_node_id,to_node_id,free_time,capacity,lanes\n1,2,1,9,0\n", "`lanes` is 0"),
        ("from,to,b,length,speed\n1,2,0,1,0\n", "line 2: .*a speed above 0"),
        ("from,to,free_time,b,allowed_uses\n1,2,1,0,bus\n", "no route.*closed to the uses"),
    ],
)
def test_what_cannot_be_applied_is_refused(tables, refusal, link, expected):
    assert re.search(expected, refusal(tables(link=link, demand=THERE)))


def test_metres_with_a_speed_in_no_unit(tables):
    header = "a_node,b_node,distance,speed_ab,travel_time_ab,b\n"
    with pytest.warns(UserWarning, match="are in m, but the speeds have no unit"):
        read_network(tables(link=header + "1,2,1000,60,,0\n", demand=THERE))
    mixed = read_network(tables(link=header + "1,2,1000,60,1,0\n1,2,3000,60,,0\n", demand=THERE))
    assert mixed.graph.free_time.tolist() == approx([1, 3])


def test_a_value_of_time_by_the_hour(tables):
    link = "from,to,free_time (min),b,toll\n1,2,5,0,2\n1,2,8,0,0\n"
    rest = {"demand": THERE, "classes": "class,value_of_time ($/h)\ncar,20\n", "config": "toll_weight\n1\n"}
    assert assign(read_network(tables(link=link, **rest))).total_time == 80  # $2 is 6 minutes
    with pytest.warns(UserWarning, match="is used as it is"):
        read_network(tables(link=link.replace(" (min)", ""), **rest))


def test_a_lone_file_may_name_its_class(tables):
    assert links_taken(read_network(tables(link=BY_USE, demand_truck=THERE))) == {"truck": 3}
    assert not read_network(tables(link="from,to,free_time,b\n1,2,1,0\n", demand_truck=THERE)).classes


def test_classes_go_by_the_words_in_their_names(tables):
    names = ["car_trips", "TRUCK_AM", "Walking", "w", "all_veh"]
    demand = "o,d,agent_type,trips\n" + "".join(f"1,2,{name},1\n" for name in names)
    assert links_taken(read_network(tables(link=BY_USE, demand=demand))) == {"car_trips": 2, "TRUCK_AM": 3}


def first_open(tables, heading, cells, classes, **more):
    """By class, the first of these links that it may use."""
    link = f"from,to,free_time,b,{heading}\n" + "".join(f'1,2,{n},0,"{c}"\n' for n, c in enumerate(cells, 1))
    demand = "o,d,class,volume\n" + "".join(f"1,2,{name},1\n" for name in classes)
    return list(links_taken(read_network(tables(link=link, demand=demand, **more))).values())


def test_a_defined_use_goes_only_where_it_is_allowed(tables):
    uses = "use,pce\nsov,1\nhov2,1\nvan,1\nschool bus,2\ncar,1\n"
    groups = 'use_group,uses\nshared,hov2\nshared,school bus\nauto,"shared, car"\nlight,"sov, van"\n'
    cells = ["car", "shared", "auto", "sov", "van, sov"]
    classes = ["car", "hov2", "school bus", "sov", "van", "light"]
    found = first_open(tables, "allowed_uses", cells, classes, use_definition=uses, use_group=groups)
    assert found == [1, 2, 2, 4, 5, 5]


def test_a_use_may_have_several_words(tables):
    cells = ["transit vehicle", "light truck", "walk/truck", "passenger car"]
    assert first_open(tables, "allowed_uses", cells, ["car", "truck"]) == [4, 3]
    with pytest.warns(UserWarning, match="`car ferry line` is taken for one use"):
        assert first_open(tables, "allowed_uses", ["car ferry line", ""], ["car", "truck"]) == [2, 2]


def test_a_mode_needs_its_own_letter(tables):
    modes = "mode_name,mode_id\ncourier,c\nauto,a\nhov2,p\ntruck,t\n"
    cells = ["c", "ca", "pt"]  # the last is no public transport
    classes = ["courier", "auto", "leisure_car", "hov2", "truck"]
    assert first_open(tables, "modes", cells, classes, modes=modes) == [1, 2, 2, 3, 3]
    link = "from,to,free_time,b,modes\n1,2,1,0,c\n1,2,2,0,cs\n"
    alone = read_network(tables(link=link, demand_sov=THERE, modes="mode_name,mode_id\ncar,c\nsov,s\n"))
    assert (alone.classes, alone.graph.free_time.tolist()) == ({}, [float("inf"), 2])

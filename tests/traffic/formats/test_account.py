"""Nothing in the input is lost without a word."""

import warnings

import pytest

import blmodels as bl
from blmodels.traffic import read_network

LINK = "link_id,from_node_id,to_node_id,length,free_speed,capacity,toll,toll_max,grade\n1,1,2,2,60,9,50,1,3\n"
GMNS = {"link": LINK, "demand": "o,d,trips\n1,2,4\n", "config": "long_length,speed,time_zone\nkm,kph,UTC\n"}


@pytest.mark.filterwarnings("ignore:The `toll`")
@pytest.mark.parametrize("command", ["assign", "solve", "convert"])
def test_every_summary_gives_account(blmodels, tables, tmp_path, command):
    options = {"solve": ["--seed", 1], "convert": ["--out", tmp_path / "all.dat"]}.get(command, [])
    finished = blmodels(command, tables(**GMNS), *options)
    text = " ".join((finished.err if command == "convert" else finished.out).split())
    assert finished.code == 0
    assert "link.csv: 1 link (link_id, from_node_id," in text
    assert "Times are length (km) / free_speed (kph), in hours." in text
    assert all(words in text for words in ("link.csv: grade", "config.csv: time_zone", "has no weight"))


def test_json_and_results_carry_the_doubts(blmodels_json, tables):
    account = blmodels_json("assign", folder := tables(**GMNS))["network"]
    assert account["unused"] == ["config.csv: time_zone", "link.csv: grade"]
    with pytest.warns(UserWarning, match="has no weight"):
        model = bl.load(folder)
    assert bl.solve(model, seed=1).notes == (
        *account["warnings"],
        "Unused in the data: config.csv: time_zone; link.csv: grade.",
    )


def test_idle_settings_are_named(tables, write):
    settings = write("a.dat", "param budget := 5; param toll_weight := 0; param through_centroids := 1;")
    assert read_network(tables(**GMNS), settings).account.unused[-2:] == [
        "budget, with nothing to invest in",
        "through_centroids, with no centroids",
    ]


def ring(*nodes):
    links = zip(nodes[::2], nodes[1::2], strict=True)
    return "from,to,free_time,b\nA,B,1,0\nB,A,1,0\n" + "".join(f"{a},{b},1,0\n" for a, b in links)


@pytest.mark.parametrize(("one", "other"), [("Mill", "mill"), ("St Paul", "St. Paul"), ("Mill", "Mill.")])
def test_alike_labels_at_a_dead_end(tables, refusal, one, other):
    link = ring("A", one, other, "B")
    with pytest.warns(UserWarning, match=f"`{one}` and `{other}`"):
        read_network(tables(link=link, demand="o,d,trips\nA,B,1\n"))
    assert f"`{one}` and `{other}`" in refusal(tables(link=link, demand=f"o,d,trips\nA,{other},1\n"))


@pytest.mark.parametrize(
    "link",
    [ring("A", "4", "4.0", "B"), ring("A", "c", "c", "B", "A", "C", "C", "B")],
    ids=["numbers", "joined"],
)
def test_labels_that_are_one_or_well_joined(tables, link):
    with warnings.catch_warnings(action="error"):
        network = read_network(tables(link=link, demand="o,d,trips\nA,B,1\n"))
    assert 4 in network.nodes or {"c", "C"} < set(network.nodes)


def test_a_trip_to_an_alike_label(tables, refusal):
    assert "Did you mean `B`?" in refusal(tables(link=ring(), demand="o,d,trips\nA,b,1\n"))
    link = ring("A", "Harbour", "Harbour", "B")
    assert "Did you mean `Harbour`?" in refusal(tables(link=link, demand="o,d,trips\nA,Habrour,1\n"))


@pytest.mark.parametrize(
    ("link", "more", "warning"),
    [
        (ring("A", "Quay", "Quay", "B", "B", "Qauy", "Qauy", "B"), {}, r"`Qauy` \(is it `Quay`"),
        (ring("A", "31", "31", "B", "B", "311"), {}, "dead ends with no trips: `311`"),
        (
            ring("A", "Old Mill", "Old Mill", "B", "B", "old_mill", "old_mill", "A"),
            {},
            "`Old Mill` and `old_mill`",
        ),
        (ring("A", "13", "13", "B"), {"node": "node,x,y\nA,0,0\nB,1,0\n31,1,1\n"}, "nodes lacks: `13`"),
    ],
)
def test_a_misspelt_node_is_warned_of(tables, link, more, warning):
    with pytest.warns(UserWarning, match=warning):
        read_network(tables(link=link, demand="o,d,trips\nA,B,1\n", **more))


def test_a_street_may_end(tables):
    link = ring("A", "lane1", "lane1", "A", "B", "lane2", "lane2", "B")
    assert not read_network(tables(link=link, demand="o,d,trips\nA,B,1\n")).account.warnings


@pytest.mark.parametrize(
    ("name", "text", "effect"),
    [
        ("movement", "mvmt_id,node_id,ib_link_id,ob_link_id,geometry\n1,A,1,2,\n", "every turn"),
        ("junctions", "node_id,x,y,ib_link_id,ob_link_id\nA,0,0,1,2\n", "every turn"),
        ("bans", "from_node,via_node,to_node\nA,B,A\n", "every turn"),
        ("turns", "from,via,to,volume\nA,B,A,4\n", "every turn"),
        ("peak", "link_tod_id,link_id,time_day,lanes\n1,1,01111100_0700_0900,2\n", "links are the same"),
    ],
)
def test_a_table_that_is_not_modelled_passes_for_no_other(tables, name, text, effect):
    with pytest.warns(UserWarning, match=f"{name}.csv cannot be applied, so {effect}"):
        network = read_network(tables(link=ring(), demand="o,d,trips\nA,B,1\n", **{name: text}))
    assert (network.coordinates, network.account.unused) == (None, [f"{name}.csv"])

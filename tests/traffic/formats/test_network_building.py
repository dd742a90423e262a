import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

from blmodels.errors import DataError
from blmodels.io.bundled import FOLDER
from blmodels.traffic.network import read_network
from blmodels.traffic.results.dat import network_as_dat
from road_samples import LINKS, TRIPS, contents


def constant_links(rows):
    return f"param b default 0; param: LINKS: tail head free_time := {rows};\n"


def test_pairs_are_sorted_scaled_and_pruned(write):
    trips = "param demand_scale := 2; param demand := 3 2 4  1 1 9  2 3 0  1 2 5  8 8 1;"
    graph = read_network(write("a.dat", LINKS + trips)).graph
    assert (graph.origin.tolist(), graph.destination.tolist(), graph.demand.tolist()) == (
        [0, 2],
        [1, 1],
        [10, 8],
    )


def test_a_pair_with_no_route_matters_only_with_trips(write, refusal):
    links = constant_links("1 1 2 1  2 3 2 1")
    assert "`(1, 3)` has trips but no route" in refusal(
        write("a.dat", links + "param demand := 1 2 5  1 3 2;")
    )
    assert len(read_network(write("a.dat", links + "param demand := 1 2 5  1 3 0;")).graph.demand) == 1


def test_zones_and_closed_links_block_routes(write, refusal):
    zoned = constant_links("1 1 2 1  2 2 3 1") + "param first_thru_node := 3; param demand := 1 3 1;"
    assert "first_thru_node" in refusal(write("a.dat", zoned))
    assert "no route" in refusal(write("a.dat", constant_links("1 1 2 Infinity") + "param demand := 1 2 1;"))


def test_missing_tables_are_named(write, refusal):
    assert "no trips" in refusal(write("a.dat", LINKS))
    assert "no links" in refusal(write("a.dat", TRIPS))
    assert "No files" in refusal()


def test_a_links_own_delay_beats_a_default_b(write):
    links = "param b default 1; param: LINKS: tail head free_time capacity delay := 1 1 2 3 9 7  2 1 2 3 9 .;"
    assert read_network(write("a.dat", links + "param demand := 1 2 1;")).graph.delay.tolist() == [7, 3]


@settings(max_examples=150)
@pytest.mark.filterwarnings("ignore:These nodes are dead ends")
@given(st.lists(st.tuples(st.integers(1, 6), st.integers(1, 6)), min_size=1, max_size=12), st.integers(1, 5))
def test_routes_agree_with_a_plain_search(tmp_path_factory, ends, first_thru):
    reached, frontier = set(), {1}
    while frontier:
        found = {head for tail, head in ends if tail in frontier} - reached
        reached |= found
        frontier = {node for node in found if node >= first_thru}
    path = tmp_path_factory.getbasetemp() / "routes.dat"
    rows = "\n".join(f"{link} {tail} {head} 1" for link, (tail, head) in enumerate(ends))
    path.write_text(constant_links(rows) + f"param first_thru_node := {first_thru}; param demand := 1 2 1;")
    if 2 in reached:
        assert len(read_network(path).graph.demand) == 1
    else:
        with pytest.raises(DataError, match="no route"):
            read_network(path)


@pytest.mark.parametrize(
    ("name", "sizes", "trips"),
    [
        ("toll-7-link", (7, 2, 7, 0), 60),
        ("design-16-link", (16, 2, 0, 16), 30),
        ("design-sioux-falls", (76, 528, 0, 10), 396.76),
    ],
)
def test_bundled_instances(write, name, sizes, trips):
    network = read_network(FOLDER / f"{name}.dat")
    assert (
        len(network.links),
        len(network.graph.demand),
        len(network.tolled),
        len(network.expandable),
    ) == sizes
    assert np.sum(network.graph.demand) == pytest.approx(trips)
    assert contents(read_network(write("copy.dat", network_as_dat(network)))) == contents(network)


@pytest.mark.parametrize("folder", ["Anaheim", "Barcelona", "Berlin-Friedrichshain"])
def test_public_networks_survive_conversion(shared, write, folder):
    network = read_network(*(shared / "networks" / folder).iterdir())
    assert contents(read_network(write("copy.dat", network_as_dat(network)))) == contents(network)


def test_reading_loads_no_heavy_library():
    code = "import sys; from blmodels.traffic import read_network; "
    code += "print({'numba', 'casadi', 'matplotlib'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"


def test_the_reference_pages_example_and_its_error(write, refusal):
    tables, page = (
        (FOLDER.parent / "docs" / "reference" / name).read_text(encoding="utf-8")
        for name in ("traffic-tables.md", "data-files.md")
    )
    example = tables.split("```ampl\n")[1].split("```")[0]
    network = read_network(write("roads.dat", example))
    assert (network.graph.delay.tolist(), network.budget) == ([0.15 * 8, 0.15 * 6], 45)
    message = refusal(write("roads.dat", example.replace("8 20", "8 2O")))
    assert message[message.index("roads.dat") :] in page

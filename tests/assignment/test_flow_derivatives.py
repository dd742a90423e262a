import subprocess
import sys

import numpy as np
import pytest
from hypothesis import assume, given, settings

from assignment.road_cases import grid_road, random_road, road, scheme, seeds, solve
from blsolvers.assignment import adjoint
from blsolvers.assignment.costs import Costs
from blsolvers.assignment.path_flows import PathFlows
from blsolvers.assignment.routes import Routes


def vjp(graph, toll, added, paths, weights):
    flow, none = Routes.unpack(paths).link_flow(len(graph.tail)), np.empty(0, int)
    on_links = adjoint.Weights(weights, weights[:, :0], weights[:, :0])
    return adjoint.vjp(Costs(graph, scheme(graph, toll, added)), paths, flow, on_links, none, none)[:2]


def jacobians(graph, paths=None):
    nothing = np.zeros(len(graph.tail))
    return vjp(graph, nothing, nothing, paths or solve(graph).paths, np.eye(len(nothing)))


def derivatives_three_ways(graph, seed):
    """Along a random direction: by the adjoint, by a forward difference and by a backward one."""
    random, links, step = np.random.default_rng(seed), len(graph.tail), 1e-5
    toll, added = random.uniform(0.5, 1, (2, links))
    toll_change, added_change, *weights = random.normal(size=(4, links))
    weights = np.array(weights)
    here = solve(graph, toll, added, gap=1e-14)
    ahead, behind = (
        solve(graph, toll + h * toll_change, added + h * added_change, here.paths, 1e-14).flow
        for h in (step, -step)
    )
    d_toll, d_added = vjp(graph, toll, added, here.paths, weights)
    assert d_toll.shape == d_added.shape == (2, links)
    exact = d_toll @ toll_change + d_added @ added_change
    return exact, weights @ (ahead - here.flow) / step, weights @ (here.flow - behind) / step


def test_parallel_links_by_hand():
    d_toll, d_added = jacobians(road([(0, 1, 1, 1, 1, 1), (0, 1, 2, 0.5, 1, 1)], [(0, 1, 4)]))
    np.testing.assert_allclose(d_toll, np.array([[-2, 2], [2, -2]]) / 3)
    np.testing.assert_allclose(d_added, np.array([[4, -2], [-4, 2]]) / 3)


def test_a_constant_link_and_an_unused_link_of_infinite_slope():
    d_toll, d_added = jacobians(
        road([(0, 1, 1, 1, 1, 0.5), (0, 1, 3, 0, 1, 1), (0, 1, 5, 1, 1, 0.5)], [(0, 1, 9)])
    )
    np.testing.assert_allclose(d_toll, [[-4, 4, 0], [4, -4, 0], [0, 0, 0]])
    np.testing.assert_allclose(d_added, [[4, 0, 0], [-4, 0, 0], [0, 0, 0]])


def test_path_flows_that_are_not_unique():
    graph = road([(0, 1, 1, 1, 1, 1)] * 2 + [(1, 2, 1, 1, 1, 1)] * 2, [(0, 2, 4)])
    paths = PathFlows.written_out(
        np.array([0, 4]), np.arange(0, 9, 2), np.array([0, 2, 1, 3, 0, 3, 1, 2]), np.ones(4)
    )
    np.testing.assert_allclose(
        jacobians(graph, paths)[0], np.kron(np.eye(2), [[-0.5, 0.5], [0.5, -0.5]]), atol=1e-12
    )


@pytest.mark.parametrize("flow", [(1.0, 1.0), (2.0, 1e-12)], ids=["tied constant routes", "a trace of flow"])
def test_flows_with_no_defined_response_stay_put(flow):
    delay = 0 if flow[0] == flow[1] else 1
    graph = road([(0, 1, 1, delay, 1, 1), (0, 1, 1 + 9 * delay, delay, 1, 1)], [(0, 1, 2)])
    paths = PathFlows.written_out(np.array([0, 2]), np.arange(3), np.arange(2), np.array(flow))
    assert not np.any(jacobians(graph, paths))


def test_no_trips_no_response():
    assert not np.any(jacobians(road([(0, 1, 1, 1, 1, 4)], [])))


@settings(max_examples=60)
@given(seeds)
def test_random_networks_against_differences(seed):
    exact, forward, backward = derivatives_three_ways(
        random_road(seed, 10, (0.5, 1, 2), (0.15, 1), load=3), seed
    )
    assume(np.allclose(forward, backward, rtol=1e-3, atol=1e-5))  # not at a kink
    np.testing.assert_allclose(exact, (forward + backward) / 2, rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("most_to_factor", [0, 10**6], ids=["iterated", "factored"])
def test_a_grid_with_many_dependent_swaps(monkeypatch, most_to_factor):
    monkeypatch.setattr(adjoint, "_MOST_SWAPS_TO_FACTOR", most_to_factor)
    exact, forward, backward = derivatives_three_ways(grid_road(7, seed=3), seed=3)
    np.testing.assert_allclose(exact, (forward + backward) / 2, rtol=1e-4)


def test_numba_is_not_imported():
    program = "import sys, blsolvers.assignment.adjoint; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0

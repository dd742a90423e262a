import copy
import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings

from assignment.road_cases import (
    beckmann_of,
    check_equilibrium,
    check_report,
    grid_road,
    random_road,
    road,
    seeds,
    solve,
    times,
)
from blmodels.traffic.network import read_network
from blsolvers.assignment import layout
from blsolvers.problem import Budget, OutOfTime

PARALLEL = road([(0, 1, 1, 1, 1, 1), (0, 1, 2, 0.5, 1, 1)], [(0, 1, 4)])
THREE_ROUTES = road([(0, 1, 1, 1, 1, 0.5), (0, 1, 3, 0, 1, 1), (0, 1, 5, 1, 1, 0.5)], [(0, 1, 9)])
ZONES = road(
    [(0, 2, 1, 0, 1, 1), (2, 1, 1, 0, 1, 1), (0, 3, 5, 0, 1, 1), (3, 1, 5, 0, 1, 1)],
    [(0, 1, 10), (0, 2, 1)],
    3,
)
FREE_LOOP = road(
    [(0, 2, 0, 0, 1, 1), (2, 1, 1, 1, 10, 1), (2, 3, 0, 0, 1, 1), (3, 2, 0, 0, 1, 1)], [(0, 1, 10)]
)


@pytest.mark.parametrize(
    ("graph", "flow", "total_time"),
    [
        pytest.param(THREE_ROUTES, [4, 5, 0], 27, id="fractional power at zero flow"),
        pytest.param(ZONES, [1, 0, 10, 10], 101, id="no through traffic in zones"),
        pytest.param(FREE_LOOP, [10, 10, 0, 0], 20, id="free links and loops"),
        pytest.param(PARALLEL, [2, 2], 12, id="parallel links"),
        pytest.param(road([(0, 1, 0, 0, 1, 1)], [(0, 1, 3)]), [3], 0, id="nothing costs anything"),
        pytest.param(road([(0, 1, 1, 1, 1, 4)], []), [0], 0, id="no trips"),
        pytest.param(road([], []), [], 0, id="no links"),
    ],
)
def test_known_equilibria(graph, flow, total_time):
    response = solve(graph)
    check_equilibrium(graph, response)
    assert response.flow == pytest.approx(flow)
    assert response.flow @ times(graph, response.flow) == pytest.approx(total_time)


def test_beckmann_value_with_fractional_powers():
    assert beckmann_of(THREE_ROUTES, solve(THREE_ROUTES)) == pytest.approx(73 / 3)


def test_a_toll_or_marginal_costs_give_the_least_total_time():
    for response in solve(PARALLEL, toll=np.array([0.5, 0])), solve(replace(PARALLEL, is_marginal=True)):
        assert response.flow @ times(PARALLEL, response.flow) == pytest.approx(71 / 6)


def test_a_power_near_zero_can_call_for_a_minute_flow():
    graph = road([(0, 1, 1, 1e-8, 1, 1), (0, 1, 1, 1, 1, 0.1)], [(0, 1, 1)])
    check_equilibrium(graph, solve(graph))


def test_a_closed_link_is_unused_even_if_the_start_uses_it():
    closed = replace(PARALLEL, free_time=np.array([np.inf, 2]))
    for start in None, solve(PARALLEL).paths:
        response = solve(closed, start=start)
        check_equilibrium(closed, response)
        assert response.flow.tolist() == [0, 4]


def test_capacity_does_not_matter_on_a_link_of_constant_time():
    assert solve(THREE_ROUTES, added=np.array([0, -1, 0])).flow == pytest.approx([4, 5, 0])


def test_routes_much_longer_than_expected():
    nodes = 120
    graph = road([(n, n + 1, 1, 0, 1, 1) for n in range(nodes - 1)], [(n, nodes - 1, 1) for n in range(40)])
    check_equilibrium(graph, solve(graph))


@pytest.mark.parametrize(
    ("graph", "toll", "added"),
    [
        pytest.param(PARALLEL, -1.5, 0, id="negative cost"),
        pytest.param(FREE_LOOP, -0.1, 0, id="negative loop"),
        pytest.param(PARALLEL, math.nan, 0, id="undefined toll"),
        pytest.param(PARALLEL, 0, math.nan, id="undefined capacity"),
        pytest.param(PARALLEL, 0, -1, id="no capacity"),
        pytest.param(PARALLEL, 0, -2, id="negative capacity"),
        pytest.param(PARALLEL, math.inf, 0, id="every route closed"),
        pytest.param(
            road([(0, 1, 1, 1, 1, 4), (2, 1, 1, 1, 1, 4)], [(0, 1, 5), (0, 2, 2)]), 0, 0, id="no route"
        ),
        pytest.param(road([(0, 1, 1, 1, 1, 400)], [(0, 1, 100)]), 0, 0, id="overflow"),
    ],
)
def test_no_equilibrium_is_an_answer_not_an_exception(graph, toll, added):
    response = solve(graph, toll, added)
    assert not response.converged
    assert response.relative_gap == math.inf


def test_a_failed_solve_can_start_the_next():
    check_equilibrium(PARALLEL, solve(PARALLEL, start=solve(PARALLEL, toll=-9).paths))


def test_a_gap_beyond_rounding_error_ends_with_a_true_report():
    graph = grid_road(5, seed=1)
    response = solve(graph, gap=1e-30)
    assert not response.converged
    assert response.relative_gap < 1e-13
    check_report(graph, response)


def test_a_loose_gap_is_reported_truly():
    graph = grid_road(5, seed=1)
    response = solve(graph, gap=1e-2)
    assert 1e-8 < response.relative_gap <= 1e-2
    check_report(graph, response)


def test_indices_from_another_graph_are_refused():
    with pytest.raises(ValueError, match="another graph"):
        solve(PARALLEL, start=solve(ZONES).paths)
    with pytest.raises(ValueError, match="another graph"):
        solve(road([(0, 1, 1, 1, 1, 1)], [(0, 1, 4)]), start=solve(PARALLEL).paths)
    with pytest.raises(ValueError, match="nodes from 0 to 1"):
        solve(replace(PARALLEL, head=np.array([1, 2])))


def test_the_deadline_is_kept_and_no_run_is_counted():
    with pytest.raises(OutOfTime):
        solve(PARALLEL, budget=Budget(deadline=-math.inf))
    budget = Budget()
    solve(PARALLEL, budget=budget)
    assert budget.used == 0


def test_the_answer_depends_on_the_arguments_alone():
    graph = grid_road(5, seed=2)
    start = solve(graph).paths
    before = copy.deepcopy(start)
    toll = np.linspace(0, 3, len(graph.tail))
    first = solve(graph, toll, start=start)
    solve(graph, toll[::-1], start=start)
    for again in solve(graph, toll, start=start), solve(copy.deepcopy(graph), toll, start=start):
        np.testing.assert_equal(again.paths, first.paths)
    np.testing.assert_equal(start, before)
    assert first.paths.link.dtype == np.uint32


def test_sectors_and_threads_do_not_change_the_answer(monkeypatch):
    whole, toll = grid_road(8, seed=1), np.linspace(0, 1, 224)
    expected = solve(whole, toll)
    monkeypatch.setattr(layout, "_LEAST_SECTOR", 1)
    graph = replace(whole)
    assert len(layout.layout_of(graph).sectors) == 4
    alone, together = (
        solve(graph, toll, start=solve(graph, budget=budget).paths, budget=budget)
        for budget in (Budget(), Budget(threads=3))
    )
    check_equilibrium(graph, together, toll)
    np.testing.assert_equal(vars(together), vars(alone))
    assert together.flow == pytest.approx(expected.flow, abs=1e-5)


def test_paths_share_their_beginnings():
    graph = road([(n, n + 1, 1, 0, 1, 1) for n in range(99)], [(0, n, 1) for n in range(1, 100)])
    assert len(solve(graph).paths.link) == 99


@settings(max_examples=150)
@given(seeds)
def test_random_networks_cold_then_warm(seed):
    graph = random_road(seed)
    cold = solve(graph)
    check_equilibrium(graph, cold)
    toll, added = np.random.default_rng(seed).uniform(0, 3, (2, len(graph.tail)))
    busier = replace(graph, demand=1.5 * graph.demand)
    check_equilibrium(busier, solve(busier, toll, added, cold.paths), toll, added)


@settings(max_examples=60)
@given(seeds)
def test_random_networks_under_extreme_congestion(seed):
    graph = random_road(seed, powers=(0.1, 1, 4, 10, 16.8), load=100)
    check_equilibrium(graph, solve(graph))


@pytest.mark.parametrize(
    ("name", "beckmann"),
    [("SiouxFalls", 4231335.287107), ("Anaheim", 1286032.171096), ("Barcelona", 1265654.922032)],
)
def test_public_networks(shared, name, beckmann):
    folder = shared / "networks" / name
    response = solve(graph := read_network(folder / f"{name}_net.tntp", folder / f"{name}_trips.tntp").graph)
    assert response.converged
    assert beckmann_of(graph, response) == pytest.approx(beckmann, rel=1e-11)

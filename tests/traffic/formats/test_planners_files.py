"""Planners' own files, whose answers were worked out elsewhere."""

import pytest
from pytest import approx

from blmodels.traffic import assign, read_network

pytestmark = pytest.mark.filterwarnings("ignore::blmodels.errors.DataWarning")
TOTAL_TIMES = {
    "small/two-way-link": 10,
    "small/bus-only-link": 115 / 3,
    "small/centroids": 100,
    "small/distance-factor-in-trips": 20,
    "small/unused-toll": 100,
    "small/blank-vdf-cells": 23_000,
    "small/ab-ba-columns": 690,
    "small/dir-flag": 10,
    "small/unfamiliar-headings": 10,
    "gmns-lima": 18_592_629.57,
    "path4gmns-two-corridor": 3537.6189,
    "aequilibrae-sioux-falls": 7_480_225.34,
}


@pytest.mark.parametrize("as_folder", [True, False])
@pytest.mark.parametrize("name", TOTAL_TIMES)
def test_the_known_total_time(shared, name, as_folder):
    folder = shared / "planning" / name
    files = (
        [folder] if as_folder else [*folder.glob("*.csv"), *folder.glob("*.tntp"), *folder.glob("demand.omx")]
    )
    assert assign(read_network(*files)).total_time == approx(TOTAL_TIMES[name], rel=2e-8)


def test_lima_is_told_of_its_lengths_and_centroids(shared):
    lengths, centroids = read_network(shared / "planning/gmns-lima").account.warnings
    assert "feet or metres, and not in mile" in lengths and "look like centroids" in centroids


def test_the_two_corridors(shared):
    flow = assign(read_network(shared / "planning/path4gmns-two-corridor")).flow
    assert (flow[1], flow[3]) == approx((5447.853, 1552.147), abs=1e-3)


def test_three_classes_keep_to_their_modes(shared):
    folder = shared / "planning/aequilibrae-sioux-falls"
    found = assign(read_network(folder, folder / "demand_mc.omx"))
    modes = [line.split(",")[6] for line in (folder / "links.csv").read_text().splitlines()[1:]]
    for name, letter in (("car", "c"), ("motorcycle", "M"), ("trucks", "T")):
        taken = {own for own, flow in zip(modes, found.class_flow[name].values(), strict=True) if flow > 0}
        assert taken == {own for own in modes if letter in own}

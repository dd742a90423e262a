"""Starting points."""

import pyomo.environ as pyo
import pytest
from pytest import approx

import blmodels as bl
from models import bilevel, pricing

BEST = 7.123456


def needle():
    """No search finds the well at BEST, which is 1 deep."""
    return bilevel(lambda x, y: y / 100 - pyo.exp(-1e12 * (x - BEST) ** 2), lambda x, y: (y - x) ** 2)


@pytest.mark.parametrize("method", ["auto", "deblp"])
@pytest.mark.parametrize("most", [1, 30])
def test_the_answer_is_never_worse_than_the_start(method, most, search_alone):
    assert bl.solve(needle(), method=method, seed=1, max_solves=most).objective > -0.5
    result = bl.solve(needle(), method=method, seed=1, max_solves=most, start={"x": BEST})
    assert result.objective <= BEST / 100 - 1 + 1e-9


def test_a_result_the_models_values_and_warmstart_all_serve():
    model, options = needle(), {"seed": 1, "max_solves": 5}
    first = bl.solve(model, start={"x": BEST}, **options)
    assert bl.solve(needle(), start=first, **options).objective == approx(first.objective)
    assert bl.solve(model, start="current", **options).objective == approx(first.objective)
    pyo.SolverFactory("bilevel").solve(model, warmstart=True, **options)
    assert model.x.value == approx(BEST)
    assert pyo.SolverFactory("bilevel").solve(needle(), warmstart=True, **options).solver.status == "ok"


def test_a_proof_takes_a_start():
    result = bl.solve(pricing(), method="exact", seed=1, start={"price": 4}, max_solves=1)
    assert result.objective == approx(8)


def test_a_start_far_outside_the_first_window():
    model = bilevel(lambda x, y: -pyo.exp(-((y - 4e6) ** 2)), lambda x, y: (y - x) ** 2, x=(None, None))
    assert bl.solve(model, seed=1, max_solves=40, start={"x": 4e6}).objective == approx(-1)


def test_a_traffic_result_starts_the_next_study():
    first = bl.solve(bl.load("design-16-link"), seed=1, max_solves=15)
    assert bl.solve(bl.load("design-16-link"), seed=2, max_solves=1, start=first).objective == approx(
        first.objective
    )


def test_missing_and_forbidden_values_are_mended_with_a_note():
    model = bilevel(lambda x, y: y - x[1], lambda x, y: (y - x[0]) ** 2, x=[(1, 2), (0, 3)])
    result = bl.solve(model, seed=1, max_solves=1, start={"x[1]": 9})
    assert result.leader == {"x[0]": 1, "x[1]": 3}
    assert ["x[0] had no value" in result.notes[0], "x[1] had a value that" in result.notes[1]] == [
        True,
        True,
    ]


@pytest.mark.parametrize(
    ("start", "message"),
    [
        ({"prize": 1}, "Did you mean `price`"),
        ({"price": "4"}, "finite number"),
        ({"price": float("nan")}, "finite number"),
        ("current", "no value for price"),
        ([4], "must be a Result"),
    ],
)
def test_a_wrong_start_is_named(start, message):
    with pytest.raises(bl.ModelError, match=message):
        bl.solve(pricing(), start=start)


def test_a_result_file_starts_the_command(blmodels_json, tmp_path):
    first = blmodels_json("solve", "p6", "--seed", 1, "--out", tmp_path / "r.json")
    again = blmodels_json("solve", "p6", "--seed", 2, "--max-solves", 1, "--start", tmp_path / "r.json")
    assert again["objective"] == approx(first["objective"])


def test_a_start_that_a_spent_checkpoint_leaves_no_room_for_is_named(tmp_path):
    options = {"seed": 1, "max_solves": 2, "checkpoint": tmp_path / "run.ckpt"}
    bl.solve(pricing(), **options)
    assert "start was not tried" in bl.solve(pricing(), start={"price": 4}, **options).notes[0]


def test_a_mapping_by_index_is_told_the_form_that_works():
    with pytest.raises(bl.ModelError, match="by its full name"):
        bl.solve(pricing(), start={"prices": {1: 4}})

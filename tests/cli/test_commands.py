import csv
import json
import subprocess
import sys

import pandas as pd
import pytest
from pytest import approx

import blmodels as bl
from blmodels.io.bundled import FOLDER, INSTANCES
from models import pricing

PARALLEL = """
param: LINKS: tail head free_time delay capacity power :=
  '=SUM(A1)' 1 2  1 1   1 1
  b          1 2  2 0.5 1 1 ;
param: TRIPS: demand := 1 2 4 ;
"""


def test_help_loads_no_solver():
    code = "import sys, blmodels.cli.app; print({'casadi', 'scipy', 'numba'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"


def test_list(blmodels):
    assert [line.split()[0] for line in blmodels("list").out.splitlines()] == list(INSTANCES)


def test_solve_prints_what_it_writes_and_check_reads_it(blmodels_json, tmp_path):
    path = tmp_path / "result.json"
    result = blmodels_json("solve", "p6", "--seed", 1, "--out", path)
    assert json.loads(path.read_text()) == result
    assert result["leader"] == approx({"x": 1})
    assert result["followers"]["follower"]["variables"] == approx({"follower.y": 3})
    assert result["followers"]["follower"]["duals"]["follower.c1"] == approx(-4)
    expected = {
        "format": 1,
        "status": "feasible",
        "stopped_by": "converged",
        "seed": 1,
        "method": "auto",
        "engine": "ipopt",
    }
    assert result.items() >= expected.items()
    assert blmodels_json("check", "p6", "--result", path)["verdict"] == "global"
    assert not blmodels_json("check", "p6", "--result", path, "--set", "x=2", code=1)["ok"]


def test_a_result_file_of_format_1_is_read(blmodels, tmp_path):
    path = tmp_path / "result.json"
    follower = {"objective": 4.0, "variables": {"follower.y": 3.0}, "duals": {"follower.c1": -4.0}}
    path.write_text(
        json.dumps({"format": 1, "leader": {"x": 1.0}, "followers": {"follower": follower}}), "utf-16"
    )
    assert blmodels("check", "p6", "--result", path).code == 0


def test_a_traffic_result_is_checked_from_its_file(blmodels_json, tmp_path):
    path = tmp_path / "result.json"
    result = blmodels_json("solve", "toll-7-link", "--seed", 1, "--max-solves", 20, "--out", path)
    assert result["baselines"]["do_nothing"] == approx(720.191293)
    assert result["baselines"]["gap_won"] == approx(1)
    assert blmodels_json("check", "toll-7-link", "--result", path)["ok"]
    assert not blmodels_json("check", "toll-7-link", "--result", path, "--set", "toll[1]=0", code=1)["ok"]


def test_the_summary_is_labelled_with_attributes():
    result = bl.solve(pricing(), seed=1, max_solves=30)
    for described in (result, result.certificate):
        labels = [line.split()[0] for line in str(described).splitlines() if not line.startswith(" ")]
        assert len(labels) > 5
        assert all(hasattr(described, label) for label in labels)
    assert pd.DataFrame(result.records()).set_index("name")["value"].to_dict() == approx(
        {"price": 4, "buyer.amount": 2}
    )


def test_the_papers_p6_answer_is_rejected(blmodels):
    finished = blmodels("check", "p6", "--set", "x=4", "--set", "follower.y=3")
    assert finished.code == 1
    assert "does better at follower.y = 5" in finished.out


def test_check_solves_a_follower_left_without_values(blmodels_json):
    assert blmodels_json("check", "p6", "--set", "x=4")["objective"] == approx(10)
    assert "infeasible" in blmodels_json("check", "p4", "--set", "x=9", code=1)["reasons"][0]


def test_links_left_out_of_a_design_get_nothing(blmodels_json):
    design = {2: 4.6145, 3: 9.9106, 6: 7.3739, 8: 0.5922, 14: 1.3154, 16: 20}
    options = [f"--set=added[{link}]={amount}" for link, amount in design.items()]
    assert blmodels_json("check", "design-16-link", *options)["objective"] == approx(522.64391)


def test_a_bundled_name_brings_the_papers_settings(blmodels_json):
    arguments = ("solve", "toll-7-link", "--method", "deblp", "--population", 3, "--seed", 1)
    assert blmodels_json(*arguments)["follower_solves"] == 3 * 50


def test_runs_keep_the_best_and_give_statistics(blmodels_json):
    result = blmodels_json("solve", "p2", "--method", "deblp", "--max-solves", 5, "--runs", 3, "--seed", 4)
    values = [
        bl.solve(bl.load("p2"), method="deblp", max_solves=5, seed=seed).objective for seed in (4, 5, 6)
    ]
    assert (result["objective"], result["runs"]["objectives"]) == (min(values), values)
    assert (result["runs"]["mean"], result["runs"]["sd"]) == approx(
        (pd.Series(values).mean(), pd.Series(values).std())
    )
    assert result["runs"]["hit_rate"] == approx(1 / 3)


def test_no_checked_answer_exits_1(blmodels_json, tmp_path):
    script = tmp_path / "model.py"
    script.write_text(
        (FOLDER / "p5.py").read_text() + "print('hello')\nmodel.no = pyo.Constraint(expr=y <= 0)\n"
    )
    assert blmodels_json("solve", script, "--max-solves", 20, code=1)["status"] == "not_found"


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("solve design-16", "Did you mean `design-16-link`"),
        ("solve p1 p2", "Give one .py"),
        ("solve missing.dat", "no such file"),
        ("solve p1 --method fast", "Unknown method"),
        ("solve p1 --population 9", "--method deblp"),
        ("solve p1 --runs 0", "--runs"),
        ("solve p1 --out nowhere/result.json", "folder does not exist"),
        ("solve p1 --report .", "is a folder"),
        ("solve net.dat --out net.dat", "overwrite an input"),
        ("solve p1 --out same --checkpoint same", "overwrite another output"),
        ("solve p1 --workers 2 --scheduler tcp://127.0.0.1:1", "Give one of them"),
        ("check p6", "--set NAME=VALUE"),
        ("check p6 --set y=3", "Did you mean `follower.y`"),
        ("check p6 --set x=1,5", "comma"),
        ("check p6 --set x", "NAME=VALUE"),
        ("check p6 --set follower.y=3", "x has no value"),
        ("check p2 --set x[1]=1 --set x[2]=1 --set follower.y[1]=1", "follower.y[2] has no value"),
        ("check p6 --result net.dat", "line 2: not valid JSON"),
        ("check p6 --result future.json", "format 2"),
        ("assign p1", "not a road network"),
        ("assign net.dat --gap 2", "between 0 and 1"),
    ],
)
def test_wrong_input_exits_2_with_the_repair(arguments, words, blmodels, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "net.dat").write_text(PARALLEL)
    (tmp_path / "future.json").write_text('{"format": 2}')
    finished = blmodels(*arguments.split())
    assert (finished.code, finished.out) == (2, "")
    assert words in finished.err


def test_names_cannot_drive_the_terminal(blmodels, tmp_path):
    script = tmp_path / "model.py"
    script.write_text(
        (FOLDER / "p5.py").read_text() + "model.add_component('\\x1b[2J', pyo.Var(initialize=1))\n"
    )
    out = blmodels("solve", script, "--max-solves", 20).out
    assert "\x1b" not in out
    assert "[2J" in out


def test_assign_and_convert(blmodels, blmodels_json, tmp_path):
    source, copy, flows = (tmp_path / name for name in ("net.dat", "copy.dat", "flows.csv"))
    source.write_text(PARALLEL)
    assert blmodels("convert", source, "--out", copy).code == 0
    found = blmodels_json("assign", copy, "--flows", flows)
    assert (found["total_time"], found["beckmann"], found["flow"]) == (
        approx(12),
        approx(9),
        approx({"=SUM(A1)": 2, "b": 2}),
    )
    rows = list(csv.DictReader(flows.read_text().splitlines()))
    assert [(row["link"], float(row["flow"])) for row in rows] == [("'=SUM(A1)", approx(2)), ("b", approx(2))]
    assert blmodels_json("assign", copy, "--system-optimum")["total_time"] == approx(71 / 6)

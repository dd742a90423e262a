import json
from dataclasses import replace

import pytest
from typer.testing import CliRunner

import blmodels as bl
from blmodels.cli.app import app
from blmodels.cli.reproduce import command as reproduce
from blmodels.cli.reproduce.comparison import compare
from blmodels.cli.reproduce.published import ENTRIES
from blmodels.cli.reproduce.tables import as_text
from blmodels.io.bundled import INSTANCES
from blmodels.result import Status
from blsolvers.problem.budget import StoppedBy


def command(line):
    return CliRunner().invoke(app, ["reproduce", *line.split()], catch_exceptions=False)


def test_every_bundled_instance_has_the_papers_budget():
    budgets = {name: entry.published[-1].follower_solves for name, entry in ENTRIES.items()}
    methods = {name: bl.DEBLP(**one.settings) for name, one in INSTANCES.items()}
    assert budgets == {name: one.population * one.generations for name, one in methods.items()}


def test_tables_refute_p6_and_evaluate_the_published_tolls():
    run = command("toll-7-link P6 --runs 1 --max-solves 10")
    assert run.exit_code == 0
    text = " ".join(run.stdout.split())
    assert text.startswith("Table III.") and "does better with follower.y = 5" in text
    assert "| 0.116 | 628.6324 |" in text and "no fair test" in text
    assert "[4/4]" in run.stderr and "[4/4]" not in run.stdout


@pytest.mark.slow
def test_workers_give_the_runs_of_plain_solves():
    run = command("p3 --runs 2 --max-solves 30 --workers 2 --json")
    ours = json.loads(run.stdout)["instances"][0]["ours"]
    for method in ("deblp", "auto"):
        plain = [bl.solve(bl.load("p3"), method=method, seed=seed, max_solves=30) for seed in (1, 2)]
        assert ours[method]["objectives"] == [result.objective for result in plain]


@pytest.mark.parametrize("is_within_search", [True, False])
def test_ctrl_c_keeps_the_finished_runs(monkeypatch, is_within_search):
    def solve(model, **options):
        result = bl.solve(model, **options)
        if options["seed"] == 2 and not is_within_search:
            raise KeyboardInterrupt
        return result if options["seed"] == 1 else replace(result, stopped_by=StoppedBy.INTERRUPT)

    monkeypatch.setattr(reproduce, "solve", solve)
    run = command("p1 p2 --runs 3 --max-solves 5 --json")
    content = json.loads(run.stdout)
    assert (run.exit_code, content["complete"]) == (130, False)
    assert [one["ours"]["auto"]["seeds"] for one in content["instances"]] == [[1]]


def test_hits_and_notes_follow_the_runs():
    def text(*objectives):
        run = bl.Result(Status.FEASIBLE, StoppedBy.MAX_SOLVES, 3000, 1.0, 1, "deblp", "paths")
        results = [replace(run, objective=objective) for objective in objectives]
        results.append(replace(run, status=Status.UNVERIFIED, objective=400.0))
        instances = [compare("design-16-link", results, {})]
        content = {"runs": len(results), "max_solves": None, "complete": True, "instances": instances}
        return " ".join(as_text(content).split())

    spread = text(522.7, 557.3)
    assert "| 540.0000 | 24.5 | 522.7000 | 1/3 | 3,000 |" in spread and "no mean includes: 1." in spread
    assert "522.71 does not reproduce" in spread and "The 519.03 quoted" in spread
    assert "522.71 does not reproduce" not in text(522.7, 522.8)


@pytest.mark.parametrize(
    ("line", "repair"),
    [
        ("toll-7", "toll-7-link"),
        ("--runs 0", "--runs"),
        ("--workers 0", "--workers"),
        ("--engine x", "Choose"),
    ],
)
def test_wrong_input_is_refused(line, repair):
    with pytest.raises(bl.ModelError, match=repair):
        command(line)

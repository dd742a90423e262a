"""What an earlier release stored and offered still opens and works."""

import dataclasses
import inspect
import json
import shutil
from functools import reduce
from itertools import takewhile
from pathlib import Path

import pytest
from pytest import approx

import blmodels as bl

RELEASED = Path(__file__).with_name("released")
# What `blmodels solve ... --seed 1` was given, and the objective that it reached.
RUNS = {
    "p6": ("p6", 5),
    "toll-7-link": ("toll-7-link --max-solves 40", 628.59968),
    "design-16-link": ("design-16-link --max-solves 100", 522.64391),
    "p4-deblp": ("p4 --method deblp --max-solves 100", 17.111561),
    "p4-pessimistic": ("p4 --ties pessimistic", 17),
    "p7-exact": ("p7 --method exact", 0),
    "two-classes": ("two-classes.dat --max-solves 30", 2638.75287),
    "bans": ("bans.mps bans.aux", 14),
}
# These are large, or hold others' data, and so lie with the reference data.
WITH_THE_DATA = {
    "classes": ("classes.dat --max-solves 80", 2654.16562),
    "design-sioux-falls": ("design-sioux-falls --max-solves 40", 80.7428288),
    "p0033": ("../mixed-integer/p0033-0.9.mps ../mixed-integer/p0033-0.9.aux", 4679),
}


def stored(suffix, others):
    own = [name for name in RUNS if (RELEASED / f"{name}{suffix}").exists()]
    return pytest.mark.parametrize(
        "name", [*own, *(pytest.param(one, marks=pytest.mark.slow) for one in others)]
    )


@pytest.fixture
def run(name, request, monkeypatch):
    """The arguments and the objective of the run, from within the folder of its files."""
    monkeypatch.chdir(RELEASED if name in RUNS else request.getfixturevalue("shared") / "released")
    arguments, objective = (RUNS | WITH_THE_DATA)[name]
    return arguments.split(), objective


@stored(".json", ["classes", "p0033"])
def test_result_files(name, run, blmodels_json):
    sources = takewhile(lambda word: not word.startswith("--"), run[0])
    certificate = blmodels_json("check", *sources, "--result", f"{name}.json")
    assert (certificate["verdict"], certificate["objective"]) == (
        "global",
        approx(run[1], abs=1e-6, rel=1e-6),
    )


@stored(".ckpt", WITH_THE_DATA)
def test_checkpoints_resume_and_end_no_worse(name, run, blmodels_json, tmp_path):
    (arguments, objective), copy = run, shutil.copyfile(f"{name}.ckpt", tmp_path / "copy.ckpt")
    for limit in (("--time-limit", 0), ()):  # with no time, the answer can only be the stored one
        result = blmodels_json("solve", *arguments, "--seed", 1, "--checkpoint", copy, *limit)
        assert result["status"] == "feasible"
        assert result["objective"] <= objective * (1 + 1e-7)


def test_a_converted_network():
    stored, bundled = bl.load(RELEASED / "design-16-link.dat"), bl.load("design-16-link")
    assert bl.solve(stored, seed=1, max_solves=5).leader == approx(
        bl.solve(bundled, seed=1, max_solves=5).leader
    )


def test_names(blmodels, monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")
    for name, parts in json.loads((RELEASED / "names.json").read_text()).items():
        if name.startswith("blmodels "):
            page = blmodels(name.split()[1], "--help").out
            assert [flag for flag in parts["flags"] if flag not in page] == [], name
            continue
        thing = reduce(getattr, name.split(".")[1:], bl)
        fields = (
            {field.name for field in dataclasses.fields(thing)} if dataclasses.is_dataclass(thing) else set()
        )
        assert set(parts.get("attributes", ())) <= fields | set(dir(thing)), name
        if wanted := parts.get("parameters"):
            assert [one for one in inspect.signature(thing).parameters if one in wanted] == wanted, name

"""What an earlier release stored and offered still opens and works."""

import dataclasses
import inspect
import json
import shutil
from functools import reduce

import pytest
from pytest import approx

import blmodels as bl


@pytest.fixture
def released(shared):
    return shared / "released"


@pytest.mark.parametrize(("name", "objective"), [("p6", 5), ("toll-7-link", 628.59968)])
def test_result_files(released, blmodels_json, name, objective):
    certificate = blmodels_json("check", name, "--result", released / f"{name}.json")
    assert (certificate["verdict"], certificate["objective"]) == ("global", approx(objective))


@pytest.mark.parametrize(
    ("file", "arguments", "objective"),
    [
        ("p6.ckpt", "p6", 5),
        ("design-16-link.ckpt", "design-16-link --max-solves 100", 522.64391),
        ("p4-deblp.ckpt", "p4 --method deblp --max-solves 100", 17.111561),
    ],
)
def test_checkpoints_resume_and_end_no_worse(released, blmodels_json, tmp_path, file, arguments, objective):
    copy = shutil.copy(released / file, tmp_path)
    for limit in (("--time-limit", 0), ()):  # with no time, the answer can only be the stored one
        result = blmodels_json("solve", *arguments.split(), "--seed", 1, "--checkpoint", copy, *limit)
        assert result["status"] == "feasible"
        assert result["objective"] <= objective * (1 + 1e-7)


def test_a_converted_network(released):
    stored, bundled = bl.load(released / "design-16-link.dat"), bl.load("design-16-link")
    assert bl.solve(stored, seed=1, max_solves=5).leader == approx(
        bl.solve(bundled, seed=1, max_solves=5).leader
    )


def test_names(released, blmodels, monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")
    for name, parts in json.loads((released / "names.json").read_text()).items():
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

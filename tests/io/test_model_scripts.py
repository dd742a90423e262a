import sys

import pytest

from blmodels.errors import DataError, ModelError
from blmodels.io.instance import instantiate
from blmodels.io.script import load_model

START = "import pyomo.environ as pyo\nmodel = pyo.ConcreteModel()\n"


@pytest.fixture(autouse=True)
def own_import_path(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))


def test_a_script_runs_as_a_module_and_prints_to_stderr(write, capsys):
    script = (
        START
        + "print('building')\nmodel.x = pyo.Var()\nif __name__ == '__main__':\n    model.y = pyo.Var()\n"
    )
    model = load_model(write("model.py", script.encode("utf-16")))
    assert list(model.component_map()) == ["x"]
    assert capsys.readouterr() == ("", "building\n")


def test_each_script_gets_its_own_siblings(write, tmp_path):
    for size in (1, 2):
        (tmp_path / str(size)).mkdir()
        write(f"{size}/sizes.py", f"SIZE = {size}")
        script = write(f"{size}/model.py", START + "from sizes import SIZE\nmodel.x = pyo.Var(range(SIZE))")
        assert len(load_model(script).x) == size


@pytest.mark.parametrize(
    ("script", "parts"),
    [
        (
            START + "model.x = pyo.Var(bounds=limits)",
            ["line 3: NameError", "model.x = pyo.Var(bounds=limits)"],
        ),
        (START + "model.x = (1 +\n", ["line 3: SyntaxError", "model.x = (1 +"]),
        (
            START + "def rule(m):\n    return m.y >= 0\nmodel.c = pyo.Constraint(rule=rule)",
            ["line 4: AttributeError", "return m.y >= 0", "line 5: model.c"],
        ),
        (START + "raise SystemExit(3)", ["line 3: the script exits"]),
        (START + "raise ValueError('\\x1b[2J')", ["ValueError: \\x1b[2J"]),
        (START.replace("model", "m"), ["defines no `model`", "`model = m`"]),
        ("def model(): ...", ["function"]),
        ("model = 3", ["`int`, not a Pyomo model"]),
        ("", ["defines no `model`"]),
    ],
    ids=range(9),
)
def test_failures_show_the_users_line(write, capsys, script, parts):
    path = write("model.py", script)
    with pytest.raises(ModelError) as caught:
        load_model(path)
    message = str(caught.value)
    assert message.startswith(str(path))
    assert [part for part in parts if part not in message] == []
    assert "site-packages" not in message
    assert capsys.readouterr() == ("", "")


def test_a_fault_in_a_sibling_is_shown_there(write):
    write("broken_rules.py", "\nrate = 1 / 0\n")
    with pytest.raises(ModelError, match=r"broken_rules.py, line 2: Zero.*\n.*\n.*model.py, line 1"):
        load_model(write("model.py", "import broken_rules"))


def test_a_rule_that_fails_later_is_shown_in_the_script(write):
    script = START.replace("Concrete", "Abstract") + "model.n = pyo.Param()\n"
    model = load_model(write("model.py", script + "model.r = pyo.Param(initialize=lambda m: 1 / m.n.value)"))
    with pytest.raises(ModelError, match=r"model.py, line 4: ZeroDivisionError.*\n +model.r = "):
        instantiate(model, [write("a.dat", "param n := 0;")])


def test_a_data_error_stays_one(write):
    with pytest.raises(DataError, match=r"absent.dat: no such file"):
        load_model(write("model.py", "from blmodels.traffic import read_network\nread_network('absent.dat')"))

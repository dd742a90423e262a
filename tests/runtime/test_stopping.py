"""Deadlines, Ctrl-C and checkpoints: nothing is lost."""

import json
import os
import signal
import subprocess
import sys
import time
import zipfile
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import blmodels as bl
from blmodels.methods import finalise
from blmodels.methods.schedule import Schedule
from blmodels.translate import algebraic
from blmodels.translate.box import leader_box
from blmodels.translate.levels import split
from blmodels.translate.translation import translate
from blsolvers.problem import Budget, OutOfTime
from blsolvers.problem.interrupts import remembering_interrupts
from blsolvers.runtime import journal
from models import bilevel, course, curved_pricing, pricing, slow_follower

posix = pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")


def interrupt_after(solves):
    def progress(now):
        if now.follower_solves >= solves:
            raise KeyboardInterrupt("enough")

    return progress


def test_an_interrupt_returns_the_best_checked_point():
    model = pricing()
    result = bl.solve(model, seed=1, progress=interrupt_after(10))
    assert (result.status, result.stopped_by, result.follower_solves) == ("feasible", "interrupt", 10)
    assert model.price.value == result.leader["price"]


def test_no_time_at_all():
    result = bl.solve(pricing(), time_limit=0)
    assert (result.status, result.stopped_by, result.follower_solves) == ("not_found", "time_limit", 0)


def test_the_search_leaves_time_for_the_check(monkeypatch):
    monkeypatch.setattr(Schedule, "reserve", lambda *_: 1e6)
    monkeypatch.setattr("blsolvers.runtime.run._LEAST_SEARCH", 0.0)
    result = bl.solve(pricing(), seed=1, time_limit=1e6)
    assert (result.status, result.stopped_by, result.follower_solves) == ("feasible", "time_limit", 1)


@pytest.mark.parametrize("domain", [pyo.Reals, pyo.Integers])
def test_a_check_with_no_time_for_solving_afresh_does_not_void_the_answer(monkeypatch, domain):
    monkeypatch.setattr(Schedule, "for_checking", lambda *_: Budget(deadline=0))
    model = bilevel(lambda x, y: x, lambda x, y: -(y**2) if domain is pyo.Reals else -y, y=(-1, 2))
    model.follower.y.domain = domain
    result = bl.solve(model, seed=1, max_solves=20)
    assert (result.status, result.certificate.verdict) == ("feasible", "local")
    assert "time" in result.certificate.reasons[0].lower()


def test_a_check_that_cannot_end_in_time_leaves_the_point_loaded(monkeypatch):
    monkeypatch.setattr(Schedule, "end", 0.0)
    monkeypatch.setattr(finalise, "_LEAST_CHECK_SECONDS", 0.0)
    result = bl.solve(model := pricing(), seed=1, max_solves=40)
    monkeypatch.undo()
    assert (result.status, result.objective, bl.check(model).ok) == ("unverified", approx(8), True)
    assert "call bl.check" in result.certificate.reasons[0]


def test_the_translation_stops_at_the_deadline(monkeypatch):
    monkeypatch.setattr(Schedule, "for_translating", lambda _: Budget(deadline=0))
    result = bl.solve(slow_follower(300), time_limit=1e6)
    assert (result.status, result.stopped_by, "translated" in result.notes[0]) == (
        "not_found",
        "time_limit",
        True,
    )


@pytest.fixture(scope="module")
def slow_engine():
    levels = split(slow_follower(300))
    return translate(levels, "ipopt", leader_box(levels)).problem.followers[0].engine


def test_ipopt_itself_stops_at_the_deadline(slow_engine, monkeypatch):
    monkeypatch.setattr(Budget, "seconds_left", lambda _: 1e-4)
    slow_engine.solve(np.ones(1), None, Budget())
    assert slow_engine._ipopt("cold")._solver.stats()["return_status"] == "Maximum_WallTime_Exceeded"
    monkeypatch.undo()
    with pytest.raises(OutOfTime):
        slow_engine.solve(np.ones(1), None, Budget(deadline=0))


@posix
def test_ctrl_c_that_a_library_swallows_still_interrupts():
    def swallow():
        try:
            signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt:
            return Budget().seconds_left()
        return None

    with pytest.raises(KeyboardInterrupt), remembering_interrupts():
        swallow()
    assert Budget().seconds_left() > 0


MODELS = {
    "nonconvex": lambda: bilevel(
        lambda x, y: x**2 + y**2, lambda x, y: x * y**2 - y**4 / 2, x=(-1, 1), y=(-1, 1)
    ),
    "traffic": lambda: bl.load("design-16-link"),
}


@pytest.mark.parametrize(
    ("name", "method"), [("nonconvex", "auto"), ("traffic", "auto"), ("traffic", "deblp")]
)
def test_a_resumed_search_ends_as_an_unbroken_one(name, method, tmp_path):
    model, path, options = MODELS[name](), tmp_path / "run.ckpt", {"method": method, "max_solves": 150}
    first = bl.solve(model, seed=704479109, checkpoint=path, progress=interrupt_after(7), **options)
    bl.solve(model, checkpoint=path, progress=interrupt_after(65), **options)
    seen = []
    resumed = bl.solve(model, checkpoint=path, progress=seen.append, **options)
    unbroken = course(bl.solve(model, seed=first.seed, **options))
    assert seen[0].follower_solves > 65
    assert course(resumed) == unbroken
    assert course(bl.solve(model, checkpoint=path, progress=interrupt_after(0), **options)) == unbroken


def test_a_checkpoint_keeps_the_answers_of_a_poor_trial_that_the_search_had_yet_to_get(tmp_path):
    model, path, options = MODELS["traffic"](), tmp_path / "run.ckpt", {"seed": 3, "max_solves": 150}
    for solves in range(62, 70):
        bl.solve(model, checkpoint=path, progress=interrupt_after(solves), **options)
    assert course(bl.solve(model, checkpoint=path, **options)) == course(bl.solve(model, **options))


def test_a_checkpoint_of_a_search_that_went_otherwise_keeps_its_best(tmp_path, monkeypatch):
    path = tmp_path / "run.ckpt"
    first = bl.solve(curved_pricing(), seed=1, max_solves=40, checkpoint=path)
    monkeypatch.setattr(journal, "_digest", lambda _: "another")
    second = bl.solve(curved_pricing(), seed=1, max_solves=40, checkpoint=path)
    assert (second.leader, second.follower_solves) == (first.leader, 40)
    assert "another course" in second.notes[0]


def test_a_checkpoint_from_before_kinks_in_rows_were_smoothed_resumes(tmp_path, monkeypatch):
    model = bilevel(lambda x, y: (y - 2) ** 2 + x, lambda x, y: (y - 9) ** 2, rows=[lambda x, y: abs(y) <= x])
    options = {"seed": 1, "max_solves": 80, "checkpoint": tmp_path / "run.ckpt"}
    with monkeypatch.context() as patch:
        patch.setattr(algebraic, "smooth_form", algebraic.SmoothForm.unchanged)
        bl.solve(model, progress=interrupt_after(12), **options)
    assert bl.solve(model, **options).objective == approx(1.75)


def test_a_checkpoint_of_a_linear_follower_on_ipopt_resumes_on_it(tmp_path):
    """Earlier releases chose that engine by themselves."""
    model = bilevel(lambda x, y: x - 2 * y, lambda x, y: -y, rows=[lambda x, y: y <= x])
    path = tmp_path / "run.ckpt"
    bl.solve(model, engine="ipopt", seed=1, checkpoint=path, progress=interrupt_after(1))
    result = bl.solve(model, checkpoint=path)
    assert (result.engine, result.objective, result.gap) == ("ipopt", approx(-10), 0)


def test_a_checkpoint_keeps_the_bound(tmp_path):
    first = bl.solve(pricing(), seed=1, checkpoint=tmp_path / "run.ckpt")
    assert course(bl.solve(pricing(), checkpoint=tmp_path / "run.ckpt", time_limit=0)) == course(first)
    assert first.bound == approx(8)


def test_a_stored_checkpoint_of_format_1_resumes(tmp_path):
    path = tmp_path / "run.ckpt"
    path.write_bytes((Path(__file__).parent / "format-1.ckpt").read_bytes())
    result = bl.solve(pricing(), checkpoint=path, time_limit=0)
    assert (result.seed, result.follower_solves, result.objective) == (1, 30, approx(8))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"seed": 2}, "seed 1, not 2"),
        ({"method": "deblp"}, "method auto, not deblp"),
        ({"max_solves": 6}, "max_solves 5"),
        ({}, "another model"),
    ],
)
def test_a_checkpoint_of_something_else_is_refused_and_left_whole(change, words, tmp_path):
    path, model, options = tmp_path / "run.ckpt", pricing(), {"seed": 1, "max_solves": 5}
    bl.solve(model, checkpoint=path, **options)
    content = path.read_bytes()
    if not change:
        model.buyer.stock.set_value(model.buyer.amount <= 3)
    with pytest.raises(bl.DataError, match=f"run.ckpt.*{words}"):
        bl.solve(model, checkpoint=path, **options | change)
    assert path.read_bytes() == content


@pytest.mark.parametrize(
    "damage", [lambda whole: whole[:-40], lambda whole: whole[:99] + b"?" + whole[100:], lambda _: b"notes"]
)
def test_a_damaged_checkpoint_is_refused_and_left_whole(damage, tmp_path):
    path = tmp_path / "run.ckpt"
    bl.solve(pricing(), seed=1, max_solves=5, checkpoint=path)
    with zipfile.ZipFile(path) as archive:
        assert json.loads(archive.read("index.json"))["format"] == 1
    path.write_bytes(content := damage(path.read_bytes()))
    with pytest.raises(bl.DataError, match="damaged"):
        bl.solve(pricing(), seed=1, max_solves=5, checkpoint=path)
    assert path.read_bytes() == content


def started(folder, *arguments):
    """A solve in another process, once it has saved its first checkpoint."""
    command = [sys.executable, "-m", "blmodels", "solve", *arguments, "--checkpoint", "run.ckpt"]
    process = subprocess.Popen(
        command,
        cwd=folder,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )
    while not (folder / "run.ckpt").exists() and process.poll() is None:
        time.sleep(0.02)
    return process


@pytest.mark.slow
@posix
@pytest.mark.parametrize("workers", ["1", "2"])
def test_ctrl_c_writes_the_outputs_and_exits_130(tmp_path, workers):
    process = started(
        tmp_path, "design-sioux-falls", "--method", "deblp", "--workers", workers, "--out", "out.json"
    )
    process.send_signal(signal.SIGINT)
    out, err = process.communicate(timeout=300)
    result = json.loads((tmp_path / "out.json").read_text())
    assert (process.returncode, result["status"], result["stopped_by"]) == (130, "feasible", "interrupt")
    assert "interrupt" in out
    assert "Traceback" not in err


@pytest.mark.slow
@posix
def test_the_same_command_after_kill_9(tmp_path, blmodels_json):
    arguments = ("design-16-link", "--seed", "3", "--max-solves", "300")
    process = started(tmp_path, *arguments)
    time.sleep(0.7)
    process.kill()
    process.communicate()
    resumed = blmodels_json("solve", *arguments, "--checkpoint", tmp_path / "run.ckpt")
    varying = dict.fromkeys(["seconds", "notes", "statistics"])
    assert resumed | varying == blmodels_json("solve", *arguments) | varying


UNORDERED = """
import json, sys
import pyomo.environ as pyo
import blmodels as bl

worth = {"tea": 10.1, "coffee": 15.3, "cocoa": 7.7, "mate": 12.9, "chai": 5.3}
m = pyo.ConcreteModel()
m.price = pyo.Var(worth, bounds=(0, 20))
m.f = bl.Follower()
m.f.buy = pyo.Var(worth, bounds=(0, None))
m.f.each = pyo.Constraint(worth, rule=lambda f, g: f.buy[g] <= worth[g] / 3)
m.f.room = pyo.Constraint(expr=sum(m.f.buy.values()) <= 9)
m.f.cost = pyo.Objective(expr=sum((m.price[g] - worth[g]) * y + y**2 / 2 for g, y in m.f.buy.items()))
m.loss = pyo.Objective(expr=-sum(p * m.f.buy[g] for g, p in m.price.items()))
result = bl.solve(m, seed=1, max_solves=40, checkpoint=sys.argv[1])
print(json.dumps([result.objective, result.leader, result.history, result.notes]))
"""


@pytest.mark.slow
def test_components_indexed_by_a_dict_solve_alike_in_every_process(tmp_path):
    def run(hash_seed, checkpoint):
        command = [sys.executable, "-c", UNORDERED, tmp_path / checkpoint]
        return subprocess.check_output(command, env=os.environ | {"PYTHONHASHSEED": hash_seed})

    assert run("1", "first") == run("2", "first") == run("3", "other")

"""Python as users have it: embedded, frozen, without a console, read-only, or killed in mid-run."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import highspy
import numba
import psutil
import pytest
from pytest import approx

import blmodels as bl
from blmodels.translate import pyomo_solver
from blsolvers.assignment import compiling
from blsolvers.backends.highs_files import read_program
from models import at, bilevel, curved_pricing, pricing, with_integers

NO_PYTHON = [("executable", None), ("executable", ""), ("executable", "absent"), ("frozen", True)]
KILLED = """
import os, sys, time
from blsolvers.backends import scip
from blsolvers.runtime.processes import process_pool

pool = process_pool(1)
server = scip._Server()
print(pool.submit(os.getpid).result(), server.process.pid, flush=True)
time.sleep(600)
"""


def proved(model, **options):
    return bl.solve(model, method="exact", seed=1, **options)


def concave_at_its_best():
    """Only SCIP can prove that."""
    return at(bilevel(lambda x, y: x, lambda x, y: -(y**2), y=(-1, 2)), 0, 2)


@pytest.mark.parametrize(("name", "value"), NO_PYTHON)
def test_with_no_python_to_start_the_search_gives_its_point(name, value, monkeypatch):
    monkeypatch.setattr(sys, name, value, raising=False)
    result = proved(curved_pricing(), max_solves=40)
    assert (result.status, result.objective, result.bound) == ("feasible", approx(8), None)
    (note,) = result.notes
    assert "could not start" in note
    assert ("frozen" if name == "frozen" else f"is {value!r}") in note


def test_without_scip_the_search_is_a_whole_one(monkeypatch):
    monkeypatch.setattr(sys, "executable", None)
    searched = bl.solve(curved_pricing(), seed=1)
    assert proved(curved_pricing()).follower_solves >= searched.follower_solves


def test_integer_followers_are_told_the_cause_too(monkeypatch):
    monkeypatch.setattr(sys, "executable", None)
    rows = [lambda x, y: 2 * y <= x + 3, lambda x, y: 3 * y <= 20 - x]
    model = bilevel(lambda x, y: 3 * y - 2 * x, lambda x, y: -y, y=(0, 9), rows=rows)
    result = proved(with_integers(model, leader=True))
    assert result.ok
    assert "could not start" in result.notes[-1]


def test_the_check_warns_with_the_last_words_of_scips_process(monkeypatch, write, tmp_path):
    write("pyscipopt.py", "raise ImportError('DLL load failed')")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.warns(UserWarning, match=r"could not start \(ImportError: DLL load failed\)"):
        assert bl.check(concave_at_its_best()).verdict == "local"


def test_scip_starts_despite_odd_paths_and_a_talkative_python(monkeypatch, write, tmp_path):
    write("sitecustomize.py", "print('Welcome', end='', flush=True)")
    monkeypatch.setattr(sys, "path", [str(tmp_path), *sys.path, tmp_path, bytes(tmp_path), None])
    assert bl.check(concave_at_its_best()).verdict == "global"


def test_with_no_python_for_workers_this_process_works_alone(monkeypatch, blmodels):
    monkeypatch.setattr(sys, "frozen", True, raising=False)
    with pytest.warns(UserWarning, match="works alone"):
        assert bl.solve(pricing(), seed=1, workers=2).objective == approx(8)
    assert "Leave out --workers" in blmodels("reproduce", "p1", "--runs", 1, "--workers", 2).err


def test_no_process_outlives_a_killed_parent():
    with subprocess.Popen(
        [sys.executable, "-c", KILLED], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    ) as parent:
        children = [psutil.Process(int(pid)) for pid in parent.stdout.readline().split()]
        parent.kill()
        parent.communicate(timeout=60)  # a worker holds the output open for as long as it lives
    assert len(children) == 2
    for _ in range(600):
        children = [one for one in psutil.wait_procs(children, 0.1)[1] if is_at_work(one)]
        if not children:
            break
    assert not children


def is_at_work(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_a_worker_ends_with_its_lifeline_where_no_orphan_is_adopted():
    script = (
        "import multiprocessing, time\n"
        "from blsolvers.runtime.processes import _start_worker\n"
        "own, parents = multiprocessing.Pipe(duplex=False)\n"
        "_start_worker(own, lambda: print('started', flush=True))\n"
        "parents.close()\n"
        "time.sleep(600)\n"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=60)
    assert (done.returncode, done.stdout.strip(), done.stderr) == (1, b"started", b"")


def test_there_need_be_no_console(monkeypatch, blmodels, tmp_path):
    with monkeypatch.context() as patch:
        for stream in ("stdin", "stdout", "stderr"):
            patch.setattr(sys, stream, None)
        model = bl.load("p1")
        model.x.value = 10
        assert bl.respond(model, engine="pyomo:pounce") == "solved"
        assert bl.solve(model, seed=1, max_solves=3, workers=2, progress=True).ok
        assert blmodels("solve", "p1", "--max-solves", 3, "--out", tmp_path / "a.json").code == 0
        assert (sys.stdout, sys.stderr) == (None, None)


def test_highs_is_given_only_ascii_paths(monkeypatch, tmp_path):
    (folder := tmp_path / "Zoë").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    read, before = highspy.Highs.readModel, os.getcwd()
    monkeypatch.setattr(highspy.Highs, "readModel", lambda highs, path: read(highs, path.encode("ascii")))
    assert read_program("min\n cost: 2 x\nst\n least: x >= 1\nend\n", ".lp").rows == ["least"]
    assert os.getcwd() == before


def test_numba_is_kept_from_a_folder_that_refuses_files(monkeypatch, tmp_path):
    asked, touch, temporary = [], Path.touch, tempfile.TemporaryFile

    def refusing(path):
        if path.parent.name == "__pycache__":
            raise PermissionError
        touch(path)

    monkeypatch.setattr(Path, "touch", refusing)
    monkeypatch.setattr(tempfile, "TemporaryFile", lambda dir: asked.append(Path(dir)) or temporary(dir=dir))
    monkeypatch.setattr(compiling.AppDirs, "user_cache_dir", str(tmp_path))
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    compiling.kernel(proved)
    assert ([folder.parent for folder in asked], numba.config.CACHE_DIR) == ([tmp_path], "")


def test_ipopt_is_found_where_conda_keeps_programs_on_windows(monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "executable", None)
    monkeypatch.setattr(sys, "prefix", str(tmp_path))
    assert str(tmp_path / "Library" / "bin") in pyomo_solver._executable_folders()

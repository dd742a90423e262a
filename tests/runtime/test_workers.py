"""A seed gives the identical answer wherever its tasks run."""

import multiprocessing
import os
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import highspy
import psutil
import pytest

import blmodels as bl
from blsolvers.runtime import workers
from models import alone, bilevel, course


def nonconvex():
    return bilevel(lambda x, y: x**2 + y**2, lambda x, y: x * y**2 - y**4 / 2, x=(-1, 1), y=(-1, 1))


CASES = {
    "nonconvex": (nonconvex, {"max_solves": 150}),
    "traffic": (lambda: bl.load("design-16-link"), {"max_solves": 90}),
    "large enough for BLAS threads": (lambda: bl.load("design-sioux-falls"), {"max_solves": 4}),
    "deblp": (lambda: bl.load("p4"), {"method": bl.DEBLP(generations=5)}),
}


def solve(case, **more):
    build, options = CASES[case]
    return course(bl.solve(build(), seed=5, **options, **more))


@pytest.mark.parametrize(
    "case", [pytest.param(case, marks=[pytest.mark.slow] * (case != "deblp")) for case in CASES]
)
def test_local_processes(case):
    assert solve(case, workers=2) == solve(case)


def test_a_thread_pool_is_sent_the_problem_once():
    class Counting(ThreadPoolExecutor):
        problems = 0

        def submit(self, function, *arguments):
            self.problems += any(isinstance(argument, bytes) for argument in arguments)
            return super().submit(function, *arguments)

    with Counting(3) as executor:
        assert solve("nonconvex", workers=executor) == solve("nonconvex")
    assert executor.problems == 1


@pytest.mark.slow
def test_a_process_pool():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as executor:
        assert solve("traffic", workers=executor) == solve("traffic")


@pytest.mark.slow
def test_a_local_worker_that_dies_is_replaced():
    killed = []

    def kill_one(progress):
        if progress.follower_solves > 30 and not killed:
            killed.append(
                next(p for p in psutil.Process().children() if "LokyProcess" in " ".join(p.cmdline()))
            )
            killed[0].kill()

    assert solve("traffic", workers=2, progress=kill_one) == solve("traffic")
    assert killed


def test_an_executor_that_breaks_loses_nothing():
    with ThreadPoolExecutor(1) as executor:

        def shut_down(progress):
            if progress.follower_solves >= 40:
                executor.shutdown(wait=False)

        result = bl.solve(bl.load("p4"), method="deblp", seed=1, workers=executor, progress=shut_down)
    assert (result.status, result.stopped_by, result.follower_solves) == ("feasible", "interrupt", 40)
    assert "workers failed" in result.notes[0]


@pytest.mark.slow
def test_a_script_needs_no_main_guard(tmp_path):
    script = tmp_path / "unguarded.py"
    script.write_text(
        "import blmodels as bl\n"
        "print('started')\n"
        "print(bl.solve(bl.load('p5'), seed=1, workers=2, max_solves=60).status)\n"
    )
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=300)
    assert (done.stdout.split(), done.stderr) == (["started", "feasible"], "")


@pytest.fixture(scope="module")
def cluster():
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.mark.slow
def test_dask_from_the_command_line(cluster, blmodels_json):
    arguments = ("solve", "design-16-link", "--seed", 5, "--max-solves", 90)
    there = blmodels_json(*arguments, "--scheduler", cluster.scheduler.address)
    assert there["leader"] == solve("traffic")["leader"]
    assert set(cluster.run(lambda: len(workers._lower_levels)).values()) == {1}


@pytest.mark.slow
def test_dask_with_a_worker_killed_midway(cluster):
    victims = list(cluster.run(os.getpid).values())[:1]

    def kill_one(progress):
        if progress.follower_solves > 30 and victims:
            psutil.Process(victims.pop()).kill()

    assert solve("traffic", workers=cluster, progress=kill_one) == solve("traffic")
    assert not victims


@pytest.mark.slow
@pytest.mark.parametrize("loss", ["the client", "every worker", "the cluster"])
def test_losing_dask_keeps_the_best_point(loss, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(workers, "_SECONDS_WITHOUT_WORKERS", 0.5)
    local = {
        "n_workers": 1,
        "processes": False,
        "protocol": "tcp",
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with (
        distributed.LocalCluster(**local) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        losses = [
            {
                "the client": client.close,
                "every worker": lambda: cluster.scale(0),
                "the cluster": cluster.close,
            }[loss]
        ]

        def lose(progress):
            if progress.follower_solves >= 30 and losses:
                losses.pop()()

        result = bl.solve(bl.load("p4"), method="deblp", seed=1, workers=client, progress=lose)
    assert (result.status, result.stopped_by) == ("feasible", "interrupt")
    assert "workers failed" in result.notes[0]


def test_highs_starts_no_thread_and_leaves_the_users_own_runs_alone():
    def users_own_run():
        highs = highspy.Highs()
        highs.silent()
        highs.setOptionValue("threads", 3)
        highs.addVariable(0, 1)
        return highs.run()

    model = alone(lambda y: -y[0] - y[1], [(0, 9)] * 2, [lambda y: 2 * y[0] + 3 * y[1] <= 7], whole=[0, 1])
    assert bl.respond(model) == "solved"
    threads = {thread.id for thread in psutil.Process().threads()}
    assert bl.check(model).ok
    assert {thread.id for thread in psutil.Process().threads()} <= threads
    assert (users_own_run(), bl.respond(model), users_own_run()) == (
        highspy.HighsStatus.kOk,
        "solved",
        highspy.HighsStatus.kOk,
    )

"""SCIP runs apart, so its crash or hang costs only the proof."""

import signal
import sys
import time
from functools import partial

import psutil
import pytest
from pytest import approx

import blmodels as bl
from benchmarks.problems.applications.tolls import build_toll
from benchmarks.problems.families import build, market
from blmodels.translate import translation
from blsolvers.backends import scip
from blsolvers.exact import kkt_tree
from blsolvers.exact.value_function import master
from blsolvers.lower_level import global_minimum
from models import at, bilevel, curved_pricing, pricing

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")


@pytest.fixture(params=["SIGABRT", "SIGSTOP"])
def doomed_processes(request, monkeypatch):
    started, start = [], scip._Server.__init__

    def start_and_signal(server):
        start(server)
        while server.failure and server.process.poll() is None:  # an earlier end is a failure to start
            time.sleep(0.01)
        server.process.send_signal(getattr(signal, request.param))
        started.append(server.process.pid)

    monkeypatch.setattr(scip._Server, "__init__", start_and_signal)
    for module in (master, kkt_tree):
        monkeypatch.setattr(module, "Settings", partial(scip.Settings, silence=0.3))
    monkeypatch.setattr(global_minimum, "_SILENCE", 0.3)
    yield
    assert started
    assert not any(map(psutil.pid_exists, started))


@pytest.mark.slow
def test_exact_keeps_the_searchs_point(doomed_processes):
    result = bl.solve(curved_pricing(), method="exact", seed=1)
    assert (result.status, result.objective, result.bound) == ("feasible", approx(8), None)
    assert "crashed or hung" in result.notes[-1]


@pytest.mark.slow
def test_the_default_keeps_the_relaxations_bound(doomed_processes):
    result = bl.solve(build(market, 0), seed=1)
    assert result.ok
    assert result.gap > 0


def test_the_check_falls_back_on_its_restarts(doomed_processes):
    model = bilevel(lambda x, y: x, lambda x, y: -(y**2), y=(-1, 2))
    assert [bl.check(at(model, 0, y)).verdict for y in (2, -1)] == ["local", "failed"]


def test_no_process_outlives_a_solve():
    assert bl.solve(pricing(), method="exact", seed=1, max_solves=3).status == "optimal"
    assert not [child for child in psutil.Process().children() if "scip_server" in " ".join(child.cmdline())]


@pytest.mark.slow
def test_scips_ipopt_avoids_the_ordering_that_corrupts_the_heap(monkeypatch):
    """With METIS, SCIP dies within seconds on this model."""
    monkeypatch.setattr(translation, "coefficients_of", lambda *_: None)  # so that SCIP gets the products
    statuses = []

    def briefly(formulation, settings, _margin, _deadline, tick):
        found = scip.branch_and_bound(formulation, settings, time.monotonic() + 8, tick)
        statuses.append(found.status)
        return found

    monkeypatch.setattr(master, "cross_checked_tree", briefly)
    bl.solve(build_toll(20, 1), method="exact", seed=1, max_solves=85)
    assert statuses == [scip.Termination.TIME_LIMIT]

import itertools
import json
import signal
import sys
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, settings

import blmodels as bl
import containers
from benchmarks.data import data_folder
from blsolvers import plan
from blsolvers.backends.scip import one_scip_process

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def ctrl_c_is_heeded():
    """A shell makes its background jobs ignore Ctrl-C, which some tests send."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)


@pytest.fixture(scope="module")
def shared_scip_process():
    """For a module with many small solves, which would spend most of their time in starting it."""
    with one_scip_process():
        yield


@pytest.fixture
def search_alone(monkeypatch):
    """Keeps SCIP's share out of the default, which would end a small model's search before it began."""
    monkeypatch.setattr(plan, "_MOST_FOR_GENERATION", 0)


@pytest.fixture(scope="session")
def shared():
    if not (folder := data_folder()).is_dir():
        pytest.skip(f"needs the reference problems and networks in {folder}")
    return folder


class Finished(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture
def blmodels(monkeypatch, capsys):
    """Runs the command line in this process."""
    from blmodels.cli.app import main

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["blmodels", *map(str, arguments)])
        with pytest.raises(SystemExit) as ending:
            main()
        return Finished(ending.value.code or 0, *capsys.readouterr())

    return run


@pytest.fixture
def blmodels_json(blmodels):
    def run(*arguments, code=0):
        finished = blmodels(*arguments, "--json")
        assert finished.code == code, finished.err
        return json.loads(finished.out)

    return run


@pytest.fixture
def write(tmp_path):
    """Saves text or bytes under a name, and returns the path."""

    def save(name, content):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.fixture
def tables(tmp_path):
    """Saves CSV text in a new folder, which it returns."""
    numbers = itertools.count()
    return lambda **texts: containers.folder(tmp_path / f"tables{next(numbers)}", **texts)


@pytest.fixture
def refusal():
    """The message with which `read_network` refuses the files."""

    def message(*files):
        with pytest.raises(bl.DataError) as caught:
            bl.traffic.read_network(*files)
        return str(caught.value)

    return message

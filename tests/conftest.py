import json
import signal
import sys
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, settings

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


@pytest.fixture(scope="session")
def shared():
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("needs the reference problems and networks in ../shared")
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

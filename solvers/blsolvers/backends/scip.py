"""One run of SCIP, in another process: a native crash or a hang there costs only the bound."""

import math
import os
import pickle
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any

from blsolvers.backends.host import python_executable
from blsolvers.backends.polynomial import Formulation
from blsolvers.problem import Termination

SILENCE = 300.0  # seconds without a sign of life that count as a hang
_SECONDS_BETWEEN_TICKS, _SECONDS_IN_TURN = 0.1, 0.002
_OVERRUN_SECONDS = 0.3  # for SCIP to notice the deadline by itself
_GREETING = b"SCIP is ready\n"
# On Windows, in place of a new session. Nor does a console then open for it.
_APART = getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0) | getattr(subprocess, "CREATE_NO_WINDOW", 0)

Tick = Callable[[float], object]  # is told the bound now and then, and may raise
_ReceiveFrom = Callable[[int, Any, Termination | None], object]  # a job's number, report and any status
Send = Callable[[Termination | None, Any], None]  # a report, which is the last if it has a status
# These start Ipopt again and again.
_SPATIAL = {
    f"heuristics/{name}/freq": -1
    for name in ("multistart", "mpec", "nlpdiving", "undercover", "alns", "rens")
}
_WARY = {"constraints/nonlinear/varboundrelax": "b", "nlhdlr/quadratic/enabled": False}
_LEAST_BOUND = {"nodeselection/bfs/stdpriority": 10**7} | {
    f"nodeselection/bfs/{end}plungedepth": 0 for end in ("min", "max")
}
_TERMINATIONS = {
    "optimal": Termination.SOLVED,
    "gaplimit": Termination.SOLVED,
    "duallimit": Termination.SOLVED,
    "infeasible": Termination.INFEASIBLE,
    "unbounded": Termination.UNBOUNDED,
    "inforunbd": Termination.UNBOUNDED,
    "totalnodelimit": Termination.NODE_LIMIT,
    "userinterrupt": Termination.NODE_LIMIT,
    "timelimit": Termination.TIME_LIMIT,
}


@dataclass(frozen=True)
class Settings:
    feasibility: float
    gap: float  # absolute
    enough: float = math.inf  # a bound at which to stop
    cutoff: float = math.inf  # no worse point is of interest
    presolve: bool = True
    aggregate: bool = True  # whether presolving may substitute variables, which undoes their scaling
    only_branching: bool = False  # no heuristics and no cuts, for when the best point is probably known
    is_wary: bool = False  # of rounding, in propagating bounds
    is_spatial: bool = False  # few variables, in many nonlinear terms
    seeks_bound: bool = False  # rather than points, so the node with the least bound is always next
    nodes: int = -1
    watched: int = 0  # the first so many variables are branched on first, and reported from each relaxation
    seed: int = 0
    silence: float = SILENCE
    optimality: float = 1e-7  # the tolerance of reduced costs

    def request(self) -> dict[str, Any]:
        parameters = (
            {
                "numerics/feastol": self.feasibility,
                "numerics/dualfeastol": self.optimality,
                "limits/absgap": self.gap,
                "limits/dual": min(self.enough, 1e99),
                "limits/totalnodes": self.nodes,
                "presolving/donotaggr": not self.aggregate,
                "presolving/donotmultaggr": not self.aggregate,
                "randomization/randomseedshift": self.seed % 2**24,
            }
            | (_SPATIAL if self.is_spatial else {})
            | (_WARY if self.is_wary else {})
            | (_LEAST_BOUND if self.seeks_bound else {})
        )
        return vars(self) | {"parameters": parameters}


@dataclass
class Findings:
    status: Termination = Termination.FAILED
    bound: float = -math.inf
    points: list[list[float]] = field(default_factory=list)  # the best first
    relaxed: list[list[float]] = field(default_factory=list)
    nodes: int = 0


class _Server:
    def __init__(self) -> None:
        folders = [folder for folder in sys.path if isinstance(folder, str) and folder]  # as imports do
        self.process = subprocess.Popen(
            [python_executable(), "-P", str(Path(__file__).with_name("scip_server.py"))],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            env=os.environ
            | {"PYTHONPATH": os.pathsep.join(folders), "PYTHONIOENCODING": "utf-8"}
            | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"},
            start_new_session=True,  # Ctrl-C is for this process to handle
            creationflags=_APART,
        )
        self.failure: str | None = "it crashed or hung"  # or its last words; None once it has started
        self.requests: SimpleQueue[Any] = SimpleQueue()
        self.reports: SimpleQueue[Any] = SimpleQueue()  # None once the process has ended
        # Threads, because even a write can block on a process that hangs.
        for pump in (self._write, self._read):
            threading.Thread(target=pump, daemon=True).start()

    def _write(self) -> None:
        assert self.process.stdin is not None
        with suppress(OSError), self.process.stdin as pipe:
            while (request := self.requests.get()) is not None:
                pickle.dump(request, pipe)
                pipe.flush()

    def _read(self) -> None:
        assert self.process.stdout is not None
        with suppress(OSError, EOFError, pickle.UnpicklingError), self.process.stdout as pipe:
            for line in pipe:
                if line.endswith(_GREETING):
                    self.failure = None
                    break
                self.failure = line.decode(errors="replace").strip()[:300] or self.failure
            while True:
                self.reports.put(pickle.load(pipe))
        self.reports.put(None)

    def close(self) -> None:
        self.process.kill()
        self.process.wait()
        self.requests.put(None)


_here = threading.local()


@contextmanager
def one_scip_process() -> Iterator[None]:
    """Runs within this block share a process, which the first of them starts."""
    if hasattr(_here, "idle"):
        yield
        return
    _here.idle, _here.failure = [], None
    try:
        yield
    finally:
        for server in _here.idle:
            server.close()
        del _here.idle, _here.failure


def failure_to_start() -> str | None:
    """What to tell the user, if the process for this block's latest run did not start."""
    cause = getattr(_here, "failure", None)
    return cause and (
        f"SCIP's process could not start ({cause}), so what needs SCIP was not proved. "
        "See that sys.executable is a Python that can import pyscipopt."
    )


def branch_and_bound(
    formulation: Formulation, settings: Settings, deadline: float, tick: Tick = lambda _: None
) -> Findings:
    """Ctrl-C is a status, with what was found."""
    findings = Findings()

    def receive(_: int, report: tuple[float, list[list[float]], list[list[float]], int], __: object) -> None:
        findings.bound, points, relaxed, findings.nodes = report
        findings.points = points or findings.points
        findings.relaxed += relaxed

    request = vars(formulation) | settings.request()
    (findings.status,) = _ask([request], settings.silence, deadline, receive, lambda: tick(findings.bound))
    if findings.status is Termination.FAILED:
        findings.bound = -math.inf
    return findings


def run_apart(
    job: Callable[[float, Send], None], deadline: float, receive: Callable[[Any], None]
) -> Termination:
    """`job` is pickled, and called in SCIP's process with its seconds. What it sends is received here."""
    return run_side_by_side([job], deadline, lambda _, report, __: receive(report))[0]


def run_side_by_side(
    jobs: Sequence[Callable[[float, Send], None]], deadline: float, receive: _ReceiveFrom
) -> list[Termination]:
    """Each in a process of its own. All are ended once `receive` returns true."""
    return _ask([{"job": job} for job in jobs], SILENCE, deadline, receive)


def termination_of(scip_status: str | Termination) -> Termination:
    is_ours = isinstance(scip_status, Termination)
    return Termination(scip_status) if is_ours else _TERMINATIONS.get(scip_status, Termination.FAILED)


class _Question:
    """A request to a process of its own, which is kept for the next one if it has answered in full."""

    def __init__(self, request: dict[str, Any], silence: float, deadline: float) -> None:
        self._silence, self._deadline, self._heard = silence, deadline, time.monotonic()
        self.status: Termination | None = None
        self._server: _Server | None = None
        try:
            self._server = _here.idle.pop() if _here.idle else _Server()
        except (OSError, ValueError) as error:
            _here.failure, self.status = str(error), Termination.FAILED
        else:
            self._server.requests.put(request | {"seconds": deadline - time.monotonic()})

    def reports(self, seconds: float) -> Iterator[Any]:
        """The next one, if it comes in time. By then `status` is set if it is the last."""
        assert self._server is not None
        if time.monotonic() > self._deadline + _OVERRUN_SECONDS:
            self.status = Termination.TIME_LIMIT
            return
        try:
            message = self._server.reports.get(timeout=seconds)
        except Empty:
            if time.monotonic() < self._heard + self._silence:
                return
            message = None
        if message is None:
            _here.failure, self.status = self._server.failure, Termination.FAILED
            return
        (scip_status, report), self._heard, _here.failure = message, time.monotonic(), None
        if scip_status:
            _here.idle.append(self._server)
            self._server, self.status = None, termination_of(scip_status)
        yield report

    def close(self) -> None:
        if self._server is not None:
            self._server.close()


def _ask(
    requests: Sequence[dict[str, Any]],
    silence: float,
    deadline: float,
    receive: _ReceiveFrom,
    tick: Callable[[], object] = lambda: None,
) -> list[Termination]:
    questions: list[_Question] = []
    with one_scip_process():
        try:
            questions += (_Question(request, silence, deadline) for request in requests)
            is_enough = False
            while not is_enough and (waiting := [one for one in questions if one.status is None]):
                tick()
                for one in waiting:
                    for report in one.reports(
                        _SECONDS_BETWEEN_TICKS if len(waiting) == 1 else _SECONDS_IN_TURN
                    ):
                        is_enough |= bool(receive(questions.index(one), report, one.status))
        except KeyboardInterrupt:
            return [Termination.INTERRUPT] * len(requests)
        finally:
            for one in questions:
                one.close()
    return [one.status or Termination.NODE_LIMIT for one in questions]

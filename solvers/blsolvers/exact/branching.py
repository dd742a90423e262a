"""One run of SCIP: silent, within the deadline, and open to Ctrl-C."""

import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from enum import Enum, auto
from typing import Any

import pyscipopt as scip

_SECONDS_BETWEEN_TICKS = 0.1


class Ending(Enum):
    FINISHED = auto()
    INFEASIBLE = auto()
    UNBOUNDED = auto()
    TIME_LIMIT = auto()
    INTERRUPT = auto()
    FAILED = auto()


_ENDINGS = {
    "optimal": Ending.FINISHED,
    "gaplimit": Ending.FINISHED,
    "duallimit": Ending.FINISHED,
    "infeasible": Ending.INFEASIBLE,
    "unbounded": Ending.UNBOUNDED,
    "inforunbd": Ending.UNBOUNDED,
    "timelimit": Ending.TIME_LIMIT,
}


class _Watch(scip.Eventhdlr):
    """Exceptions cannot pass through SCIP, so they wait here while it is asked to stop."""

    def __init__(self, tick: Callable[[], object]) -> None:
        self.raised: BaseException | None = None
        self._tick, self._due = tick, 0.0

    def eventinit(self) -> None:
        events = scip.SCIP_EVENTTYPE
        self.model.catchEvent(events.PRESOLVEROUND | events.NODEFOCUSED | events.LPEVENT, self)

    def eventexec(self, _: Any) -> None:
        if self.raised is None and time.monotonic() >= self._due:
            self.guarded(self._tick)
            self._due = time.monotonic() + _SECONDS_BETWEEN_TICKS
        if self.raised is not None:
            self.model.interruptSolve()

    def guarded(self, function: Callable[..., object], *arguments: object) -> None:
        try:
            function(*arguments)
        except BaseException as error:
            self.raised = error

    @contextmanager
    def guarding_ctrl_c(self) -> Iterator[None]:
        handler = signal.getsignal(signal.SIGINT)
        if threading.current_thread() is not threading.main_thread() or not callable(handler):
            yield
            return
        signal.signal(signal.SIGINT, lambda *arguments: self.guarded(handler, *arguments))
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, handler)


def branch_and_bound(model: scip.Model, deadline: float, tick: Callable[[], object]) -> Ending:
    """`tick` is called now and then, and may raise."""
    model.setParam("misc/catchctrlc", False)  # SCIP's own handler prints to standard output
    if math.isfinite(deadline):
        model.setParam("limits/time", min(max(deadline - time.monotonic(), 0.0), model.infinity()))
    watch = _Watch(tick)
    model.includeEventhdlr(watch, "watch", "progress and Ctrl-C")
    with watch.guarding_ctrl_c():
        try:
            model.optimize()
            ending = _ENDINGS.get(model.getStatus(), Ending.FAILED)
        except Exception:  # PySCIPOpt has no narrower class for numerical failures
            ending = Ending.FAILED
    if isinstance(watch.raised, KeyboardInterrupt):
        return Ending.INTERRUPT
    if watch.raised is not None:
        raise watch.raised
    return ending

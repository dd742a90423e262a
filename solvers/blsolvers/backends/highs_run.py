"""One run of HiGHS on plain arrays. It imports nothing of this package, so another process starts quickly."""

import time
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import highspy
import numpy as np

_SECONDS_BETWEEN_SIGNS_OF_LIFE = 1.0


class Report(NamedTuple):
    status: str  # the name of a HighsModelStatus
    has_point: bool
    point: Any
    row_duals: Any
    column_duals: Any
    gap: float  # between the point and the bound of a tree


class HighsJob(NamedTuple):
    model: tuple[Any, ...]  # the arguments of `passModel`
    options: Mapping[str, object]
    start: Any = None

    def configured(self) -> highspy.Highs:
        highs = highspy.Highs()
        for option, value in self.options.items():
            highs.setOptionValue(option, value)
        return highs

    def loaded(self) -> highspy.Highs:
        """If HiGHS refuses the programme, a run finds it empty."""
        highs = self.configured()
        if highs.passModel(*self.model) == highspy.HighsStatus.kError:
            highs.clearModel()
        if self.start is not None:
            solution = highspy.HighsSolution()
            solution.col_value = self.start
            highs.setSolution(solution)
        return highs

    def solved(self, seconds: float, tick: Callable[[], object] = lambda: None) -> Report:
        highs = self.loaded()
        if self.model[-1].any():
            # Python handles Ctrl-C only when it runs, so a long search must call back now and then.
            highs.cbMipInterrupt.subscribe(lambda _: tick())
        run(highs, seconds)
        found, info = highs.getSolution(), highs.getInfo()
        point, of_rows, of_columns = map(np.array, (found.col_value, found.row_dual, found.col_dual))
        gap = info.objective_function_value - info.mip_dual_bound
        return Report(highs.getModelStatus().name, found.value_valid, point, of_rows, of_columns, gap)

    def report(self, seconds: float, send: Callable[[Any, Report | None], None]) -> None:
        """In SCIP's process."""
        told = time.monotonic()

        def tick() -> None:
            nonlocal told
            if time.monotonic() > told + _SECONDS_BETWEEN_SIGNS_OF_LIFE:
                told = time.monotonic()
                send(None, None)

        send("optimal", self.solved(seconds, tick))


def run(highs: highspy.Highs, seconds: float) -> None:
    highs.setOptionValue("time_limit", highs.getRunTime() + max(seconds, 0.0))  # its clock never restarts
    # HiGHS keeps its first run's number of threads and refuses any other, ours or the user's.
    highspy.Highs.resetGlobalScheduler(False)
    try:
        highs.run()
    finally:
        highspy.Highs.resetGlobalScheduler(False)

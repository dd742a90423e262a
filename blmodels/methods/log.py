"""The log of a solve, under the logger "blmodels"."""

import logging
import math
from collections.abc import Mapping

from blmodels.display.summary import number, percent
from blmodels.methods.schedule import Schedule
from blmodels.plan import Plan
from blsolvers.runtime.state import Snapshot, Statistics

_logger = logging.getLogger("blmodels")
_SECONDS_BETWEEN_BOUNDS = 1.0  # of one step, whose tree may raise its bound at every node


class Log:
    def __init__(self, plan: Plan, sign: float, schedule: Schedule) -> None:
        self._sign, self._schedule, self._shown, self._due = sign, schedule, Snapshot(0), 0.0
        _logger.info("The plan\n%s", plan)

    def progress(self, now: Snapshot, is_last: bool = False) -> None:
        if not _logger.isEnabledFor(logging.INFO):
            return
        shown, seconds, sign = self._shown, self._schedule.elapsed, self._sign
        if now.objective != shown.objective and math.isfinite(now.objective):
            self._line("incumbent", number(sign * now.objective), now.found_by, now)
            self._shown = shown._replace(objective=now.objective)
        is_due = is_last or seconds >= self._due or now.bounded_by != shown.bounded_by
        if now.bound.value != shown.bound.value and is_due:
            words = {-math.inf: "withdrawn", math.inf: "infeasible"}
            self._line(
                "bound", words.get(now.bound.value, number(sign * now.bound.value)), now.bounded_by, now
            )
            self._shown, self._due = now, seconds + _SECONDS_BETWEEN_BOUNDS

    def _line(self, what: str, value: str, step: str, now: Snapshot) -> None:
        has_gap = math.isfinite(now.objective) and math.isfinite(now.bound.value)
        gap = f"gap {percent(now.bound.gap_to(now.objective))}" if has_gap else ""
        line, nodes = (
            "%8.2f s %8d solves  %-9s %-16s %-14s by %s%s",
            f", {now.nodes:,} nodes" * bool(now.nodes),
        )
        _logger.info(line, self._schedule.elapsed, now.runs, what, value, gap, step, nodes)

    def statistics(self, steps: Mapping[str, Mapping[str, float]]) -> None:
        line = "{step:26} {calls:>7} {seconds:>9} {improvements:>12} {follower_solves:>15} {nodes:>9}"
        rows = [
            line.format(**{**one, "seconds": f"{one['seconds']:.2f}"}, step=name)
            for name, one in steps.items()
        ]
        heading = line.format(**{name: name for name in ("step", *vars(Statistics()))})
        _logger.info("The statistics\n%s", "\n".join([heading, *rows]))

"""The same solve over several seeds."""

import statistics
from dataclasses import dataclass, replace
from typing import Any

from pyomo.core.base import BlockData

from blmodels.display.summary import layout, number
from blmodels.methods.options import Options
from blmodels.methods.session import solve_with
from blmodels.model.levels import set_values
from blmodels.result import Result, all_values
from blmodels.translate.levels import split
from blsolvers.problem.budget import StoppedBy

HIT_TOLERANCE = 1e-3  # relative; absolute below 1


def is_hit(objective: float, target: float) -> bool:
    return abs(objective - target) <= HIT_TOLERANCE * max(1.0, abs(target))


@dataclass(frozen=True)
class Series:
    results: list[Result]
    best: Result

    @property
    def was_interrupted(self) -> bool:
        return self.results[-1].stopped_by is StoppedBy.INTERRUPT

    @property
    def objectives(self) -> list[float]:
        """The objectives of the runs whose answers passed the check."""
        return [result.objective for result in self.results if result.ok and result.objective is not None]

    def to_dict(self) -> dict[str, Any]:
        values, best = self.objectives, self.best.objective if self.best.ok else None
        return {
            "count": len(self.results),
            "checked": len(values),
            "best": best,
            "mean": statistics.fmean(values) if values else None,
            "sd": statistics.stdev(values) if len(values) > 1 else None,
            "hit_rate": sum(is_hit(value, best) for value in values if best is not None) / len(self.results),
            "seeds": [result.seed for result in self.results],
            "objectives": [result.objective if result.ok else None for result in self.results],
            "follower_solves": [result.follower_solves for result in self.results],
        }

    def __str__(self) -> str:
        figures = self.to_dict()
        seeds = f"seeds {figures['seeds'][0]} to {figures['seeds'][-1]}"
        runs = f"{figures['count']} ({seeds}), {figures['checked']} with a checked answer; the best is above"
        hits = f"{figures['hit_rate']:.0%} (within {HIT_TOLERANCE:.1%} of the best of these runs)"
        lines = [(f"  {name}", number(figures[name])) for name in ("best", "mean", "sd")]
        return layout([("runs", runs), *lines, ("  hit_rate", hits)])


def later_checkpoints(options: Options, runs: int) -> list[str | None]:
    """The first run has the given file, so that a drawn seed is found again on resuming."""
    return [f"{options.checkpoint}.{run}" if options.checkpoint else None for run in range(2, runs + 1)]


def repeat(model: BlockData, runs: int, options: Options) -> Series:
    """Solve with consecutive seeds. The model ends with the best run's values."""
    results: list[Result] = []
    for i, path in enumerate([None, *later_checkpoints(options, runs)]):
        try:
            own = replace(options, seed=results[0].seed + i, checkpoint=path) if i else options
            results.append(solve_with(model, own))
        except KeyboardInterrupt:
            if not results:
                raise
            results[-1] = replace(results[-1], stopped_by=StoppedBy.INTERRUPT)
        if results[-1].stopped_by is StoppedBy.INTERRUPT:
            break
    if len(results) == runs == 1:
        return Series(results, results[0])
    levels = split(model)
    sign, variables = levels.leader.sign, levels.variables_by_name()
    best = min(results, key=lambda one: (not one.ok, one.objective is None, sign * (one.objective or 0.0)))
    values = all_values(best)
    set_values([variables[name] for name in values], values.values())
    return Series(results, best)

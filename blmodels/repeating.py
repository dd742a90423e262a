"""The same solve over several seeds."""

import statistics
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from blmodels.io.text import FilePath
from blmodels.model.levels import split
from blmodels.report.summary import layout, number
from blmodels.result import Result
from blmodels.solving import solve
from blsolvers.run import StoppedBy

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
        """Of the runs whose answers passed the check."""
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
        return layout(
            [
                (
                    "runs",
                    f"{figures['count']} ({seeds}), {figures['checked']} with a checked answer; "
                    "the best is above",
                ),
                *((f"  {name}", number(figures[name])) for name in ("best", "mean", "sd")),
                (
                    "  hit_rate",
                    f"{figures['hit_rate']:.0%} (within {HIT_TOLERANCE:.1%} of the best of these runs)",
                ),
            ]
        )


def repeat(
    model: Any, runs: int, *, seed: int | None = None, checkpoint: FilePath | None = None, **options: Any
) -> Series:
    """Solve with consecutive seeds. The model ends with the best run's values."""
    results: list[Result] = []
    for i in range(runs):
        # The first run has the given file, so that a drawn seed is found again on resuming.
        path = checkpoint if checkpoint is None or i == 0 else Path(f"{checkpoint}.{i + 1}")
        try:
            results.append(solve(model, seed=results[0].seed + i if i else seed, checkpoint=path, **options))
        except KeyboardInterrupt:
            if not results:
                raise
            results[-1] = replace(results[-1], stopped_by=StoppedBy.INTERRUPT)
        if results[-1].stopped_by is StoppedBy.INTERRUPT:
            break
    if len(results) == runs == 1:
        return Series(results, results[0])
    levels = split(model)
    sign = levels.leader.sign
    best = min(
        results,
        key=lambda result: (not result.ok, result.objective is None, sign * (result.objective or 0.0)),
    )
    values = best.leader | {
        name: v for follower in best.followers.values() for name, v in follower.variables.items()
    }
    for name, variable in levels.variables_by_name().items():
        if name in values:
            variable.set_value(values[name], skip_validation=True)
    return Series(results, best)

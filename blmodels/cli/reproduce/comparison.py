"""Our runs on one of the paper's instances, set beside the published figures."""

import statistics
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from blmodels.cli.reproduce.published import ENTRIES, GENETIC_16_LINK, PAPER
from blmodels.display.text import counted
from blmodels.methods.series import Series, is_hit
from blmodels.result import Result

METHODS = ("deblp", "auto")


class Evaluation(NamedTuple):
    """What the check makes of a published point."""

    objective: float
    ok: bool
    better_answer: dict[str, float]


def compare(name: str, results: Sequence[Result], evaluations: Mapping[str, Evaluation]) -> dict[str, Any]:
    entry = ENTRIES[name]
    by_method = {method: [result for result in results if result.method == method] for method in METHODS}
    ours = {method: _figures(runs, entry.best_known) for method, runs in by_method.items() if runs}
    published = [
        row._asdict() | {"evaluated": evaluations[row.method]._asdict() if row.point else None}
        for row in entry.published
    ]
    return {
        "name": name,
        "table": entry.table,
        "best_known": entry.best_known,
        "published": published,
        "ours": ours,
        "notes": _notes(name, ours, evaluations),
    }


def _figures(results: list[Result], best_known: float) -> dict[str, Any]:
    best = min(results, key=lambda result: (not result.ok, result.objective or 0.0))  # all ten minimise
    series = Series(results, best)
    hits = sum(is_hit(objective, best_known) for objective in series.objectives)
    return series.to_dict() | {
        "hits": hits,
        "hit_rate": hits / len(results),
        "mean_follower_solves": statistics.fmean(result.follower_solves for result in results),
        "mean_seconds": statistics.fmean(result.seconds for result in results),
        "engine": best.engine,
        "point": best.leader if best.ok else None,
    }


def _notes(name: str, ours: Mapping[str, Any], evaluations: Mapping[str, Evaluation]) -> list[str]:
    match name:
        case "p6":
            return _p6_notes(evaluations[PAPER])
        case "toll-7-link":
            return [
                "The best tolls are not unique, so different tolls give much the same objective. "
                '"Evaluated" is the total travel time at the equilibrium for a row\'s tolls.'
            ]
        case "design-16-link":
            return _sixteen_link_notes(ours)
        case "design-sioux-falls":
            return [
                "The paper's 80.74 belongs to a cost of 0.001 d times the square of the added capacity, "
                "which is used here; its equation 13 has no square. It gives no settings for this network, "
                "so deblp's are chosen to make its 1,600 solves."
            ]
    deblp = ours.get("deblp")
    if deblp and deblp["hits"] < deblp["count"]:
        return [
            f"{name.upper()}: the paper's method hit in {deblp['hits']} of "
            f"{counted(deblp['count'], 'run')} here, not in all."
        ]
    return []


def _p6_notes(found: Evaluation) -> list[str]:
    if found.ok:
        return []
    better = ", ".join(f"{name} = {value:.4g}" for name, value in found.better_answer.items())
    return [
        f"P6 does not reproduce, because the paper's result is wrong. Its point x = 4, y = 3 has objective "
        f"{found.objective:g} but fails the check: at x = 4 the follower does better with {better}. "
        f"The optimum is {ENTRIES['p6'].best_known:g}, as the earlier literature has it."
    ]


def _sixteen_link_notes(ours: Mapping[str, Any]) -> list[str]:
    entry, notes = ENTRIES["design-16-link"], []
    paper, deblp = entry.published[-1], ours.get("deblp", {})
    ran_in_full = deblp.get("mean_follower_solves") == paper.follower_solves
    if ran_in_full and deblp["mean"] is not None and not is_hit(deblp["mean"], paper.mean):
        notes.append(
            f"The paper's mean of {paper.mean} does not reproduce here: its method with its settings gave "
            f"{deblp['mean']:.2f} over {counted(deblp['checked'], 'run')}, of which {deblp['hits']} reached "
            "the best known value. The problem has several local optima, and the method can settle in any."
        )
    if all(one["best"] is None or one["best"] > GENETIC_16_LINK.mean for one in ours.values()):
        notes.append(
            f"The {GENETIC_16_LINK.mean} quoted for a genetic algorithm does not reproduce. It is below "
            f"every run here, and below {entry.best_known:.2f}, the best known with exact equilibria and "
            "these bounds."
        )
    notes.append(
        "Link times are Harker and Friesz's A + B (flow / capacity)^4. The paper's equation 15 has 0.15 A in "
        "place of B, but its results belong to B."
    )
    return notes

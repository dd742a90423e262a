"""The comparison with the paper as text. The tables are Markdown, and line up in a terminal too."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

from blmodels.cli.reproduce.published import CAPTIONS
from blmodels.methods.series import HIT_TOLERANCE

_OUR_NAMES = {"deblp": "our deblp", "auto": "our default"}
_HEADINGS = ["Instance", "Method", "Mean", "SD", "Best", "Hits", "Solves"]
_WIDTH = 100


def as_text(content: Mapping[str, Any]) -> str:
    parts = []
    for table, caption in CAPTIONS.items():
        if instances := [one for one in content["instances"] if one["table"] == table]:
            rows = [row for one in instances for row in _rows(one)]
            parts += [f"Table {table}. {caption}", _markdown(_HEADINGS, rows, text_columns=2)]
            parts += [_tolls(instances[0])] if table == "V" else []
            parts += [textwrap.fill(note, _WIDTH) for one in instances for note in one["notes"]]
    return "\n\n".join([*parts, textwrap.fill(" ".join(_key(content)), _WIDTH)]) + "\n"


def _key(content: Mapping[str, Any]) -> list[str]:
    if not content["instances"]:
        return ["No run was finished."]
    sentences = [
        f"Our runs have seeds 1 to {content['runs']}. Solves are follower solves per run.",
        f"A hit is a checked answer within {HIT_TOLERANCE:.1%} of the best known value",
        f"(or {HIT_TOLERANCE:g}, if that is more).",
    ]
    runs = [figures for one in content["instances"] for figures in one["ours"].values()]
    if failed := sum(figures["count"] - figures["checked"] for figures in runs):
        sentences.append(f"Runs with no checked answer, which no mean includes: {failed}.")
    if content["max_solves"]:
        sentences.append(
            f"Each run was held to {content['max_solves']:,} solves, so this is no fair test of the paper."
        )
    if not content["complete"]:
        sentences.append("The runs were stopped early, and only the finished ones are counted.")
    return sentences


def _rows(instance: Mapping[str, Any]) -> list[list[str]]:
    rows = [[instance["name"], "best known", "", "", _cell(instance["best_known"]), "", ""]]
    for one in instance["published"]:
        hits, solves = _cell(one["hit_rate"], ".0%"), _cell(one["follower_solves"], ",")
        rows.append(["", one["method"], _cell(one["mean"], "g"), _cell(one["sd"], "g"), "", hits, solves])
    for method, one in instance["ours"].items():
        objectives = [_cell(one["mean"]), _cell(one["sd"], ".3g"), _cell(one["best"])]
        hits, solves = f"{one['hits']}/{one['count']}", _cell(one["mean_follower_solves"], ",.0f")
        rows.append(["", _OUR_NAMES[method], *objectives, hits, solves])
    return rows


def _tolls(instance: Mapping[str, Any]) -> str:
    points = [(one["method"], one["point"], one["evaluated"]["objective"]) for one in instance["published"]]
    points += [
        (f"{_OUR_NAMES[method]}, best run", one["point"], one["best"])
        for method, one in instance["ours"].items()
        if one["point"]
    ]
    names = list(points[0][1])
    rows = [
        [who, *(_cell(point[name], "z.3f") for name in names), _cell(time)] for who, point, time in points
    ]
    links = [name.removeprefix("toll[").removesuffix("]") for name in names]
    return _markdown(["Toll on link", *links, "Evaluated"], rows, text_columns=1)


def _cell(value: float | None, style: str = "z.4f") -> str:
    return "" if value is None else format(value, style)


def _markdown(headings: Sequence[str], rows: Sequence[Sequence[str]], text_columns: int) -> str:
    columns = []
    for i, cells in enumerate(zip(headings, *rows, strict=True)):
        width = max(3, *map(len, cells))
        align, rule = ("<", "-" * width) if i < text_columns else (">", "-" * (width - 1) + ":")
        columns.append([f"{cell:{align}{width}}" for cell in (cells[0], rule, *cells[1:])])
    return "\n".join(f"| {' | '.join(line)} |" for line in zip(*columns, strict=True))

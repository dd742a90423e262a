"""Summaries as labelled lines of text. Each label is the name of the attribute that holds the value."""

import math
import textwrap
from collections.abc import Iterable, Mapping

from blmodels.display.text import printable

Line = tuple[str, str]  # a label, indented by two spaces per level, and its text
_MOST_VALUES = 20
_WIDTH = 100


def number(value: float | None) -> str:
    return "none" if value is None or math.isnan(value) else f"{value + 0.0:.9g}"


def percent(share: float) -> str:
    return f"{100 * share:.3g}%" if share < 10 else "over 1000%"


def layout(lines: Iterable[Line]) -> str:
    safe = [(printable(label), printable(text, 2000)) for label, text in lines]
    column = min(max(len(label) for label, text in safe if text), 36) + 2
    wrapper = textwrap.TextWrapper(_WIDTH - column, break_long_words=False, break_on_hyphens=False)
    return "\n".join(
        (label.ljust(column - 2) + "  " + ("\n" + " " * column).join(wrapper.wrap(text))).rstrip()
        for label, text in safe
    )


def sentence_lines(label: str, sentences: tuple[str, ...]) -> list[Line]:
    shown = [*sentences[:8], *([f"... and {len(sentences) - 8} more."] * (len(sentences) > 8))]
    return [("" if i else label, sentence) for i, sentence in enumerate(shown)]


def value_lines(label: str, values: Mapping[str, float], depth: int, count_only: bool = False) -> list[Line]:
    """The lines for these values. Of many, the largest are shown, in the model's order."""
    indent = "  " * depth
    if not values:
        return []
    if count_only and len(values) > 3:
        return [(indent + label, f"{len(values):,} values")]
    names = list(values)
    if len(names) > _MOST_VALUES:
        largest = set(sorted(names, key=lambda name: -abs(values[name]))[:_MOST_VALUES])
        names = [name for name in names if name in largest and values[name] != 0]
    lines = [(indent + label, ""), *((f"{indent}  {name}", f"{values[name] + 0.0:.7g}") for name in names)]
    if hidden := len(values) - len(names):
        all_zero = not any(values[name] for name in values.keys() - names)
        lines.append((f"{indent}  ...", f"{hidden:,} more, {'all 0' if all_zero else 'none larger'}"))
    return lines

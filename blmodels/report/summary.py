"""Results and certificates as text. Each label is the name of the attribute that holds the value."""

import math
import textwrap
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

from blmodels.io.faults import printable

if TYPE_CHECKING:
    from blmodels.certify.certificate import Certificate, Residual
    from blmodels.result import Result

Line = tuple[str, str]  # a label, indented by two spaces per level, and its text
_MOST_VALUES = 20
_WIDTH = 100
STATUS_MEANING = {
    "optimal": "proved best",
    "feasible": "the best point found; it passes the check",
    "unverified": "the best point found FAILS the check; do not use it",
    "not_found": "the search met no feasible point; one may still exist",
    "infeasible": "proved: there is no feasible point",
    "unbounded": "the leader's objective has no limit",
}
VERDICT_MEANING = {
    "global": "the follower's answer is proved optimal",
    "local": "no better answer for the follower was found",
    "failed": "this is no solution of the bi-level problem",
}


def number(value: float | None) -> str:
    return "none" if value is None or math.isnan(value) else f"{value + 0.0:.9g}"


def layout(lines: Iterable[Line]) -> str:
    safe = [(printable(label), printable(text, 2000)) for label, text in lines]
    column = min(max(len(label) for label, text in safe if text), 36) + 2
    wrapper = textwrap.TextWrapper(_WIDTH - column, break_long_words=False, break_on_hyphens=False)
    return "\n".join(
        (label.ljust(column - 2) + "  " + ("\n" + " " * column).join(wrapper.wrap(text))).rstrip()
        for label, text in safe
    )


def result_summary(result: "Result") -> str:
    lines = [("status", f"{result.status} ({STATUS_MEANING[result.status]})")]
    if result.objective is not None:
        lines.append(("objective", number(result.objective)))
    if result.bound is not None:
        lines.append(("bound", number(result.bound)))
    lines += _values("leader", result.leader, 0)
    lines += [("baselines", "")] * bool(result.baselines)
    lines += [
        (f"  {name}", f"{v:.2%}" if name == "gap_won" else number(v)) for name, v in result.baselines.items()
    ]
    if (certificate := result.certificate) is not None:
        lines.append(("followers", ""))
        for name, follower in list(result.followers.items())[:8]:
            lines += [(f"  {name}", ""), ("    objective", number(follower.objective))]
            is_brief = len(follower.variables) > 12 or len(result.followers) > 2
            lines += _values("variables", follower.variables, 2, is_brief)
            lines += _values("duals", follower.duals, 2, is_brief)
        lines += [("  ...", f"{len(result.followers) - 8} more")] * (len(result.followers) > 8)
        lines.append(("certificate", f"{certificate.verdict} ({VERDICT_MEANING[certificate.verdict]})"))
        lines += _sentences("  reasons", certificate.reasons)
    lines += [("stopped_by", result.stopped_by), ("follower_solves", f"{result.follower_solves:,}")]
    if result.unanswered:
        counts = ", ".join(f"{reply} for {count:,}" for reply, count in sorted(result.unanswered.items()))
        lines.append(("unanswered", f"{counts} of the trial vectors"))
    lines += [("seconds", f"{result.seconds:.2f}"), ("seed", str(result.seed))]
    lines += [("method", result.method), ("engine", result.engine), *_sentences("notes", result.notes)]
    return layout(lines)


def certificate_summary(certificate: "Certificate") -> str:
    lines = [
        ("ok", str(certificate.ok)),
        ("verdict", f"{certificate.verdict} ({VERDICT_MEANING[certificate.verdict]})"),
        *_sentences("reasons", certificate.reasons),
        ("objective", number(certificate.objective)),
    ]
    if not math.isnan(certificate.gap):
        lines.append(("gap", f"{certificate.gap:.6g}"))
    lines += _values("better_answer", certificate.better_answer, 0)
    lines += _values("duals", certificate.duals, 0, len(certificate.duals) > 5 * _MOST_VALUES)
    worst = worst_residuals(certificate.residuals)
    lines += [("residuals", "the worst of each kind")] * bool(worst)
    for residual in worst:
        state = "ok" if residual.ok else "FAILS"
        lines.append(
            (
                f"  {residual.kind}",
                f"{residual.value:.3g} at {residual.name} ({state}; allowed {residual.allowed:.2g})",
            )
        )
    return layout(lines)


def worst_residuals(residuals: Iterable["Residual"]) -> list["Residual"]:
    by_kind: dict[str, list[Residual]] = {}
    for residual in residuals:
        by_kind.setdefault(residual.kind, []).append(residual)
    return [max(group, key=lambda residual: (not residual.ok, residual.value)) for group in by_kind.values()]


def _sentences(label: str, sentences: tuple[str, ...]) -> list[Line]:
    shown = [*sentences[:8], *([f"... and {len(sentences) - 8} more."] * (len(sentences) > 8))]
    return [("" if i else label, sentence) for i, sentence in enumerate(shown)]


def _values(label: str, values: Mapping[str, float], depth: int, count_only: bool = False) -> list[Line]:
    """Of many values, the largest are shown, in the model's order."""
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

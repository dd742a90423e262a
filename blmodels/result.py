"""What a solve returns, and the forms that it takes: text, JSON, records and a notebook's HTML."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, NamedTuple

from blmodels.certify.certificate import (
    VERDICT_MEANING,
    WORST_CASE_MEANING,
    Certificate,
    brief_reasons,
    residual_records,
    ties_matter,
    verdict_content,
    worst_case_lines,
)
from blmodels.display.summary import layout, number, percent, sentence_lines, value_lines
from blmodels.display.tables import value_table
from blmodels.errors import ModelError
from blmodels.io.output import as_csv, write_text
from blmodels.io.result_file import FORMAT, as_json, strict_json
from blmodels.io.text import FilePath
from blmodels.plan import Plan
from blsolvers.problem.budget import StoppedBy

_NOTEBOOK_ROWS, _MOST_NOTEBOOK_ROWS = 8, 50


class Status(StrEnum):
    OPTIMAL = "optimal"  # proved
    FEASIBLE = "feasible"  # the best point found, and it passes the check
    UNVERIFIED = "unverified"  # the best point found fails the check
    NOT_FOUND = "not_found"  # the search met no feasible point
    INFEASIBLE = "infeasible"  # proved
    UNBOUNDED = "unbounded"  # the leader's objective has no limit


STATUS_MEANING = {
    "optimal": "proved best",
    "feasible": "the best point found; it passes the check",
    "unverified": "the best point found FAILS the check; do not use it",
    "not_found": "the search met no feasible point; one may still exist",
    "infeasible": "proved: there is no feasible point",
    "unbounded": "the leader's objective has no limit",
}
PROVED_MEANING = "this is the optimum: no feasible point is better"
_THE_REST = (
    "For every value, call result.records() or result.records('duals'), or solve with --out result.csv."
)


class Improvement(NamedTuple):
    follower_solves: int
    objective: float


@dataclass(frozen=True)
class FollowerResult:
    objective: float
    variables: dict[str, float]
    duals: dict[str, float]


@dataclass(frozen=True, repr=False)
class Result:
    """What `solve` returns. Objectives and duals are in your own sense, and keys are Pyomo names.

    Attributes:
        status: "optimal", "feasible", "unverified", "not_found", "infeasible" or "unbounded".
        stopped_by: "converged", "max_solves", "time_limit" or "interrupt". The paper's method has no test
            of convergence, and ends by "max_solves".
        objective: The leader's, or None if there is no point.
        worst_case: The leader's objective at this choice if the followers' ties went against it, or None
            if that is not known.
        leader: The leader's values by name.
        price_names: The keys of `leader` that are a `DualOf`, and no decision.
        followers: By name, each with its `objective`, `variables` and `duals`.
        certificate: The final check, or None if there is no point.
        bound: No feasible point is better. It comes from method "exact", and from the default where one
            is cheap. Otherwise it is None.
        gap: Between `objective` and `bound`, relative to the objective. It is 0 if they agree to the
            tolerance of a proof.
        follower_solves: Every optimisation run of the search: trials, restarts, tie-breaks and polishing.
            An equilibrium is one, and so is a solve with the programmes that confirm its reply or find its
            worst case. Taking off idle tolls, the final check and the baselines are not counted.
        unanswered: How many trial vectors left a follower "infeasible", "unbounded" or "failed".
        history: `(follower_solves, objective)` at each improvement.
        baselines: For one road network: its `total_time`; with classes `weighted_time` and `revenue`; with
            elastic trips `welfare`, `revenue` and `surplus`. Then, in the measure that the built-in model
            would use: the value with nothing tolled, added or built (`do_nothing`), and for tolls alone the
            `system_optimum` and the share of that gap won (`gap_won`). Classes that differ in value of
            time per car equivalent have no known optimum.
        notes: Sentences on what else you should know.
        seconds: How long it took.
        seed: The one given, or the one drawn.
        method: "auto", "deblp" or "exact".
        engine: What solved the followers.
        ties: "optimistic" or "pessimistic".
        plan: What `explain` gives, or None if the time limit passed before the model was translated.
        statistics: For each step that ran, by its name: its `calls`, `seconds`, `improvements` of the best
            point, `follower_solves`, and the `nodes` of its trees.
    """

    status: Status
    stopped_by: StoppedBy
    follower_solves: int
    seconds: float
    seed: int
    method: str
    engine: str
    objective: float | None = None
    leader: dict[str, float] = field(default_factory=dict)
    followers: dict[str, FollowerResult] = field(default_factory=dict)
    certificate: Certificate | None = None
    history: tuple[Improvement, ...] = ()
    unanswered: dict[str, int] = field(default_factory=dict)
    bound: float | None = None
    baselines: dict[str, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    gap: float | None = None
    price_names: frozenset[str] = frozenset()
    worst_case: float | None = None
    ties: str = "optimistic"
    plan: Plan | None = None
    statistics: dict[str, dict[str, float]] = field(default_factory=dict)

    @property
    def proved(self) -> bool:
        """Whether there is a checked answer and nothing better exists, whichever method showed it."""
        is_sure = self.status is Status.OPTIMAL or not (
            self.certificate and self.certificate.verdict == "local"
        )
        return self.ok and self.gap == 0 and is_sure

    @property
    def ok(self) -> bool:
        """Whether there is an answer that passed the check."""
        return self.status in (Status.OPTIMAL, Status.FEASIBLE)

    @property
    def decisions(self) -> dict[str, float]:
        """`leader`, without the followers' prices that it only sees."""
        return {name: value for name, value in self.leader.items() if name not in self.price_names}

    def to_dict(self) -> dict[str, Any]:
        """What a result file holds."""
        certificate, failed = self.certificate, {"ok": False, "verdict": "failed"}
        content = {
            "format": FORMAT,
            "status": str(self.status),
            "proved": self.proved,
            "stopped_by": str(self.stopped_by),
            "objective": self.objective,
            "leader": self.leader,
            "followers": {name: vars(follower) for name, follower in self.followers.items()},
            "certificate": failed if certificate is None else verdict_content(certificate),
        }
        for name in ("follower_solves", "seconds", "seed", "method", "engine", "history"):
            content[name] = getattr(self, name)
        for name in ("unanswered", "bound", "gap", "worst_case", "ties", "baselines", "notes"):
            if getattr(self, name) not in (None, (), {}, "optimistic"):
                content[name] = getattr(self, name)
        content |= {} if self.plan is None else {"plan": self.plan.to_dict()}
        return strict_json(content | {"statistics": self.statistics})

    def save(self, path: FilePath) -> None:
        """Write the result file that `blmodels check --result` reads, or the tables if it is a .csv."""
        write_text(path, self._as_csv() if is_csv(path) else as_json(self.to_dict()))

    def _as_csv(self) -> str:
        rows: list[tuple[object, ...]] = [
            ("table", "level", "name", "value"),
            ("status", "", self.status, None),
        ]
        rows += [("result", "leader", name, getattr(self, name)) for name in ("objective", "bound", "gap")]
        rows += [("result", "leader", "worst_case", self.worst_case)] * (self.worst_case is not None)
        rows += [("result", name, "objective", one.objective) for name, one in self.followers.items()]
        rows += [(table, *row.values()) for table in ("variables", "duals") for row in self.records(table)]
        rows += [
            ("residuals", None, f"{row['kind']} of {row['name']}", row["value"])
            for row in self.records("residuals")
        ]
        return as_csv([*rows, *(("history", "leader", *step) for step in self.history)])

    def records(self, table: str = "variables") -> list[dict[str, Any]]:
        """The rows of "variables", "duals", "residuals" or "history", as `pandas.DataFrame` takes them."""
        followers = self.followers.items()
        match table:
            case "variables":
                levels = [("leader", self.leader), *((name, one.variables) for name, one in followers)]
                return [{"level": at, "name": n, "value": v} for at, own in levels for n, v in own.items()]
            case "duals":
                duals = ((name, *pair) for name, one in followers for pair in one.duals.items())
                return [{"follower": name, "name": n, "dual": d} for name, n, d in duals]
            case "residuals":
                return [] if self.certificate is None else residual_records(self.certificate.residuals)
            case "history":
                return [step._asdict() for step in self.history]
        raise ModelError(f"A result has no table {table!r}. Choose variables, duals, residuals or history.")

    def _repr_html_(self) -> str:
        """HTML that sets no text or background colour, and so follows the notebook's theme."""
        from blmodels.display.html import render  # only a notebook needs Jinja

        followers = self.followers.values()
        groups = [
            ("leader", "Value", self.decisions),
            ("leader: prices", "Value", _prices(self)),
            ("followers: variables", "Value", {n: v for one in followers for n, v in one.variables.items()}),
            ("followers: duals", "Dual", {n: d for one in followers for n, d in one.duals.items()}),
        ]
        tables = [value_table(*group, _NOTEBOOK_ROWS, _MOST_NOTEBOOK_ROWS) for group in groups]
        return render("fragment.html", result=self, tables=tables, **MEANINGS)

    def __repr__(self) -> str:
        return f"Result(status='{self.status}', objective={self.objective})"

    def __str__(self) -> str:
        lines = [("proved", f"True ({PROVED_MEANING})")] * self.proved
        lines.append(("status", f"{self.status} ({status_meaning(self)})"))
        if self.objective is not None:
            lines.append(("objective", number(self.objective)))
            lines += worst_case_lines(self.objective, self.worst_case)
        if self.bound is not None:
            lines.append(("bound", number(self.bound)))
        if self.gap is not None:
            lines.append(("gap", gap_meaning(self.gap)))
        lines += value_lines("leader", self.decisions, 0)
        lines += value_lines("prices", _prices(self), 1, len(self.leader) > 12)
        lines += [("baselines", "")] * bool(self.baselines)
        lines += [
            (f"  {name}", f"{v:.2%}" if name == "gap_won" else number(v))
            for name, v in self.baselines.items()
        ]
        if (certificate := self.certificate) is not None:
            lines.append(("followers", ""))
            for name, follower in list(self.followers.items())[:8]:
                lines += [(f"  {name}", ""), ("    objective", number(follower.objective))]
                is_brief = len(follower.variables) > 12 or len(self.followers) > 2
                lines += value_lines("variables", follower.variables, 2, is_brief)
                lines += value_lines("duals", follower.duals, 2, is_brief)
            lines += [("  ...", f"{len(self.followers) - 8} more")] * (len(self.followers) > 8)
            lines.append(("certificate", f"{certificate.verdict} ({VERDICT_MEANING[certificate.verdict]})"))
            lines += sentence_lines("  reasons", brief_reasons(certificate))
        lines += [("stopped_by", self.stopped_by), ("follower_solves", f"{self.follower_solves:,}")]
        nodes = sum(one.get("nodes", 0) for one in self.statistics.values())
        lines += [("nodes", f"{nodes:,}")] * bool(nodes)
        if self.unanswered:
            counts = ", ".join(f"{reply} for {count:,}" for reply, count in sorted(self.unanswered.items()))
            lines.append(("unanswered", f"{counts} of the trial vectors"))
        lines += [("seconds", f"{self.seconds:.2f}"), ("seed", str(self.seed))]
        lines += [("method", self.method), ("engine", self.engine)]
        lines += [("plan", plan_meaning(self))] * (self.plan is not None)
        lines += [("ties", self.ties)] * (self.ties != "optimistic") + sentence_lines("notes", self.notes)
        if any(label.strip() == "..." or text.endswith(" values") for label, text in lines):
            lines.append(("records", _THE_REST))
        return layout(lines)


def status_meaning(result: Result) -> str:
    is_near = result.status is Status.OPTIMAL and result.gap
    return "proved to be within the gap of the best" if is_near else STATUS_MEANING[result.status]


def plan_meaning(result: Result) -> str:
    """The model's class, the steps that found its points, and what is missing if there is no bound."""
    assert result.plan is not None
    finders = [name for name, one in result.statistics.items() if one["improvements"]]
    text = f"class: {result.plan.model_class}" + f"; points found by {', '.join(finders)}" * bool(finders)
    lacks_bound = result.status is Status.FEASIBLE and result.bound is None and result.method != "exact"
    return f"{text}. {result.plan.guarantee}" if lacks_bound else text


def gap_meaning(gap: float) -> str:
    return f"{percent(gap)} (no point is better by more)" if gap else "0 (nothing better exists)"


def _prices(result: Result) -> dict[str, float]:
    return {name: value for name, value in result.leader.items() if name in result.price_names}


def is_csv(path: FilePath) -> bool:
    return str(path).lower().endswith(".csv")


def all_values(result: Result) -> dict[str, float]:
    """The values of both levels' variables."""
    return result.leader | {n: v for one in result.followers.values() for n, v in one.variables.items()}


def require_result(result: object) -> None:
    if not isinstance(result, Result):
        raise ModelError(f"Expected a Result, not a {type(result).__name__}. Pass what bl.solve returns.")


# For the templates.
MEANINGS = {
    "status_meaning": status_meaning,
    "gap_meaning": gap_meaning,
    "plan_meaning": plan_meaning,
    "PROVED_MEANING": PROVED_MEANING,
    "ties_matter": ties_matter,
    "VERDICT_MEANING": VERDICT_MEANING,
    "WORST_CASE_MEANING": WORST_CASE_MEANING,
}

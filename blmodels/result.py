"""What a solve returns."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, NamedTuple

from blmodels.certify.certificate import Certificate
from blmodels.io.output import write_text
from blmodels.io.result_file import as_json, result_content
from blmodels.io.text import FilePath
from blmodels.report.summary import result_summary
from blmodels.report.tables import records
from blsolvers.run import StoppedBy


class Status(StrEnum):
    OPTIMAL = "optimal"  # proved
    FEASIBLE = "feasible"  # the best point found, and it passes the check
    UNVERIFIED = "unverified"  # the best point found fails the check
    NOT_FOUND = "not_found"  # the search met no feasible point
    INFEASIBLE = "infeasible"  # proved
    UNBOUNDED = "unbounded"  # the leader's objective has no limit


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
    """Objectives and duals are in the user's own sense, and keys are Pyomo names."""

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
    unanswered: dict[str, int] = field(
        default_factory=dict
    )  # trial vectors, by what the follower's solve met
    bound: float | None = None  # no bi-level feasible point is better; only method="exact" finds one
    baselines: dict[str, float] = field(default_factory=dict)  # traffic: total_time, do_nothing, ...
    notes: tuple[str, ...] = ()

    @property
    def ok(self) -> bool:
        """Whether there is an answer that passed the check."""
        return self.status in (Status.OPTIMAL, Status.FEASIBLE)

    def to_dict(self) -> dict[str, Any]:
        """What a result file holds."""
        return result_content(self)

    def save(self, path: FilePath) -> None:
        """Write the result file that `blmodels check --result` reads."""
        write_text(path, as_json(self.to_dict()))

    def records(self, table: str = "variables") -> list[dict[str, Any]]:
        """The rows of "variables", "duals", "residuals" or "history", as `pandas.DataFrame` takes them."""
        return records(self, table)

    def _repr_html_(self) -> str:
        from blmodels.report.page import result_fragment

        return result_fragment(self)

    def __repr__(self) -> str:
        return f"Result(status='{self.status}', objective={self.objective})"

    def __str__(self) -> str:
        return result_summary(self)

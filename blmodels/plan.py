"""The plan of a solve as its user sees it."""

from dataclasses import asdict, dataclass
from itertools import groupby
from typing import Any, NamedTuple

from blmodels.display.summary import Line, layout
from blmodels.display.text import counted


class Step(NamedTuple):
    name: str
    runs: bool
    reason: str


@dataclass(frozen=True)
class Sizes:
    variables: int
    integer_variables: int
    constraints: int

    def __str__(self) -> str:
        integer = f" ({self.integer_variables:,} integer)" * bool(self.integer_variables)
        return f"{counted(self.variables, 'variable')}{integer}, {counted(self.constraints, 'constraint')}"


@dataclass(frozen=True, repr=False)
class Plan:
    """What kind of model it is, what will run on it, and what will not and why.

    Attributes:
        model_class: As in the manual's table of methods.
        leader: Its numbers of `variables`, `integer_variables` and `constraints`.
        followers: The same for all followers together.
        follower_count: How many there are.
        lower_level: What the followers are solved as.
        engine: What solves them.
        method: "auto", "deblp" or "exact".
        ties: "optimistic" or "pessimistic".
        guarantee: What the method promises for this model, or why it refuses it.
        steps: Each has a `name`, whether it `runs`, and a `reason`: what it does, or else which of the
            model's components keeps it out. Those that run come first, in order. The solve ends early once
            the gap is closed. A step that a better one replaces is not listed.
    """

    model_class: str
    leader: Sizes
    followers: Sizes
    follower_count: int
    lower_level: str
    engine: str
    method: str
    ties: str
    guarantee: str
    steps: tuple[Step, ...]

    def to_dict(self) -> dict[str, Any]:
        """What `blmodels explain --json` prints."""
        structure = {
            "class": self.model_class,
            "leader": asdict(self.leader),
            "followers": {"count": self.follower_count, **asdict(self.followers)},
            "lower_level": self.lower_level,
        }
        choices = {name: getattr(self, name) for name in ("method", "engine", "ties", "guarantee")}
        return {"structure": structure, **choices, "steps": [step._asdict() for step in self.steps]}

    def __repr__(self) -> str:
        return f"Plan(model_class={self.model_class!r}, method={self.method!r})"

    def _repr_pretty_(self, printer: Any, _: bool) -> None:
        printer.text(str(self))

    def __str__(self) -> str:
        lines: list[Line] = [
            ("model_class", self.model_class),
            ("leader", str(self.leader)),
            ("followers", f"{self.follower_count:,}, with {self.followers}"),
            ("lower_level", f"{self.lower_level}, on {self.engine}"),
            ("method", self.method),
            *[("ties", self.ties)] * (self.ties != "optimistic"),
            ("guarantee", self.guarantee),
        ]
        for runs, steps in groupby(self.steps, key=lambda step: step.runs):
            lines.append(("steps that run" if runs else "steps that do not", ""))
            by_reason: dict[str, list[str]] = {}
            for step in steps:
                by_reason.setdefault(step.reason, []).append(f"  {step.name}")
            for reason, (first, *others) in by_reason.items():
                lines += [(first, reason), *((name, "The same.") for name in others)]
        return layout(lines)

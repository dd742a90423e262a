"""What a kind of follower offers. Nothing else asks which kind it has."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple, TypeAlias

from pyomo.core.base import VarData
from pyomo.core.base.component import ComponentData

from blmodels.certify.certificate import Certificate, FollowerCheck
from blmodels.display.tables import Section
from blmodels.model.expressions import Expression
from blmodels.model.levels import Level, Levels
from blmodels.result import Result
from blmodels.translate.coefficients import ExpandedFollower
from blmodels.translate.translator import Translator
from blsolvers.problem import Budget, Engine, Floats, Follower, Response
from blsolvers.problem.bounds import Relaxation


class TranslatedFollower(NamedTuple):
    numeric: Follower
    load: Callable[[Response], None]  # writes values and duals into the model
    dual_divisors: Mapping[int, Expression]  # as in SmoothForm
    expanded: ExpandedFollower | ComponentData | None = None  # or its part that is of too high a degree


class Measured(NamedTuple):
    expression: ComponentData
    sign: float  # it is bounded below once multiplied by this
    relaxation: Callable[[Engine], Relaxation]  # given its follower's engine


class FollowerKind(Level, ABC):
    """A follower's block names its subclass in `_kind`."""

    own_engines: ClassVar[tuple[str, ...]] = ()  # that no other kind has
    joins_witness: ClassVar[bool] = False  # it is checked by its rows, together with the leader

    @property
    @abstractmethod
    def decided(self) -> list[VarData]:
        """The variables of an answer, in its order."""

    @property
    def reported(self) -> list[VarData]:
        return self.decided

    @property
    def zero_if_unset(self) -> list[VarData]:
        """The leader's variables that a point to check may leave out."""
        return []

    def statement(self) -> tuple[bytes, list[ComponentData]]:
        """The data, objectives and constraints that make it this problem, for a checkpoint to recognise."""
        return b"", self.parts

    @abstractmethod
    def translate(self, levels: "Bilevel", translator: Translator, engine: str) -> TranslatedFollower:
        """The numeric follower, on that engine, or on its usual one for "auto" or another kind's own."""

    @abstractmethod
    def why_no_kkt_conditions(self) -> str | None: ...

    def why_ties_are_open(self, levels: "Bilevel") -> str | None:
        """Why its best responses might differ for the leader. It is not asked if it joins the witness."""
        return "nothing is known of its other best answers"

    def why_optimal_set_is_unknown(self, levels: "Bilevel", numeric: Follower) -> str | None:
        """What keeps a pessimistic leader from having this follower."""
        return self.why_ties_are_open(levels)

    def work(self, engine: Engine) -> float:
        """The operations in one pass of its solver if it is a plain traffic equilibrium, and otherwise 0."""
        return 0.0

    def measures(self) -> list[Measured]:
        """The expressions of its response that it can bound over a box of the leader's integer variables."""
        return []

    def why_no_bounds(self, levels: "Bilevel") -> str | None:
        """Why its measures have no bounds over a box. Only a follower with measures is asked."""
        return None

    @abstractmethod
    def clear(self) -> None:
        """Remove its response and duals from the model."""

    def snapshot(self) -> object:
        """Whatever its loaded response has besides values and duals."""
        return None

    def restore(self, snapshot: Any) -> None:
        self.block._duals.clear()

    @abstractmethod
    def check(self, tolerance: float, joint: Certificate) -> FollowerCheck:
        """`joint` covers the leader, and the followers that join its witness."""

    def keep_duals(self, levels: "Bilevel", passed: FollowerCheck) -> None:
        """Put the duals that the check accepted into the model, if they may differ from those loaded."""

    def notes(self, engine: str, solves: int, seconds: float) -> list[str]:
        return []

    def baselines(
        self, levels: "Bilevel", engine: Engine, budget: Budget, first: tuple[Floats, Response] | None
    ) -> dict[str, float]:
        """What the summary measures the leader's choice against. `first` is the search's first trial."""
        return {}

    def section(self, levels: "Bilevel", result: Result, engine: str, seconds: float) -> Section | None:
        """Its own part of the report. The model holds the result's values."""
        return None


Bilevel: TypeAlias = Levels[FollowerKind]

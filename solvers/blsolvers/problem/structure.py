"""What is known of a model before anything is solved. Only the plan and `rejects` read it."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import ClassVar, dataclass_transform


class Property(Enum):
    INTEGER_LEADER = auto()  # it has some integer variable
    CONTINUOUS_LEADER = auto()  # or some continuous one
    BOXED_LEADER = auto()  # all have both bounds
    FEW_CHOICES = auto()  # so few that all can be tried
    COUNTABLE_CHOICES = auto()  # or all can be tried, given time
    INDICATORS = auto()  # some binary variable holds a continuous one at 0
    SMOOTH_LEADER = auto()  # without abs, max or min
    ALGEBRAIC_LEADER = auto()  # with no function that SCIP lacks
    ALGEBRAIC_FOLLOWERS = auto()  # likewise
    SHORT_EXPRESSIONS = auto()  # so that some hundred nodes of a spatial tree are cheap
    GAME = auto()  # some follower uses another's variables
    EQUILIBRIA = auto()  # all followers are plain traffic equilibria
    LINEAR_FOLLOWERS = auto()  # and continuous
    INTEGER_FOLLOWERS = auto()  # some follower has an integer variable
    DIFFERENTIABLE = auto()  # both levels have derivatives, and something is continuous
    EXACT_KKT = auto()  # the followers' KKT conditions hold at their best responses, and nowhere else
    KNOWN_OPTIMAL_SETS = auto()  # all of a follower's best responses can be told from one
    EXACT_TRIALS = auto()  # one solve gives each follower's best value for certain
    QUADRATIC = auto()  # convex quadratic followers with linear rows, and a leader of degree 2 at most
    QUADRATIC_CORE = auto()  # that, or a leader that has prices in such a part, and other terms beside it
    BILINEAR = auto()  # linear followers, and no product of two variables of one kind in the objective
    SWITCHES = auto()  # the followers see only binary variables, and with those held, all is linear
    OPPOSED = auto()  # with switches, the leader's only interest in the followers is that they do badly
    MIXED_INTEGER_LINEAR = auto()  # at both levels, with integer followers
    PRICED_INTEGER_FOLLOWERS = auto()  # a continuous, linear leader is only in their costs
    BATCHES = auto()  # the followers are convex, continuous, and many or large
    SMOOTH_RESPONSES = auto()  # they are equilibria, or curved and in batches, so responses do not jump
    SUM_OF_SQUARES = auto()  # the leader's objective, with nothing but bounds beside it
    UNSEEN_VARIABLES = auto()  # the leader has some that no follower sees, and that can be solved for
    BOUNDED_DESIGNS = auto()  # the followers bound the objective over boxes of an integer leader


@dataclass(frozen=True)
class Structure:
    obstacle: Callable[[Property], str | None]  # a sentence that names the component which rules it out
    follower: str  # the first one's name
    follower_variables: int
    searched_variables: int  # of the leader's
    entries: int  # of the batches' graphs, if there are any
    work: float  # of a pass of the equilibrium solvers, if all followers are equilibria

    def lacks(self, *properties: Property) -> str | None:
        """The obstacle to the first of these that the model does not have."""
        return next(filter(None, map(self.obstacle, properties)), None)

    def has(self, *properties: Property) -> bool:
        return self.lacks(*properties) is None


@dataclass_transform(eq_default=False, frozen_default=True)
class Fields:
    """Each subclass is a frozen dataclass, without the decorator."""

    def __init_subclass__(cls, kw_only: bool = False) -> None:
        dataclass(frozen=True, eq=False, kw_only=kw_only)(cls)


class Applicable:
    """Anything that the plan chooses among."""

    name: ClassVar[str]
    needs: ClassVar[tuple[Property, ...]] = ()

    @classmethod
    def rejects(cls, structure: Structure) -> str | None:
        """Why it cannot take such a model, or None if it can."""
        return structure.lacks(*cls.needs)

"""How a time limit is shared between the set-up, the search and the check."""

import math
import time
from dataclasses import dataclass, field, replace

from blmodels.errors import require_between
from blsolvers.problem import Budget, LowerLevel

_BOUNDING_SHARE = 0.25
_CHECK_PER_SET_UP = 3.5  # both walk the whole model, so the one's time foretells the other's
_CLOSING_PER_SET_UP, _ROOM_FOR_CLOSING = 0.4, 0.4  # the latter in seconds
_RESTARTS_SHARE, _TIES_SHARE = 0.05, 0.25
_FOR_WORST_CASE = 1.5
_GRACE_SECONDS = 0.5  # past the limit, for solves that only add to the check
_INTERRUPT_GRACE_SECONDS = 2.0
_LATE_SECONDS, _LATE_SHARE = 1.3, 0.07  # past the limit, after which even the check is given up


@dataclass(frozen=True)
class Schedule:
    limit: float | None
    started: float = field(default_factory=time.monotonic)

    def __post_init__(self) -> None:
        if self.limit is not None:
            require_between("time_limit", self.limit, 0, math.inf)

    @property
    def deadline(self) -> float:
        return self._after(1.0)

    @property
    def end(self) -> float:
        return max(self.deadline + _LATE_SECONDS, self._after(1 + _LATE_SHARE))

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self.started

    def for_bounding(self) -> Budget:
        return Budget(deadline=self._after(_BOUNDING_SHARE))

    def for_splitting(self) -> Budget:
        """It finds the model's mistakes, which are worth a little more time."""
        return Budget(deadline=self.deadline + 2 * _GRACE_SECONDS)

    def for_translating(self) -> Budget:
        return Budget(deadline=self.deadline + _GRACE_SECONDS)

    def for_checking(self, is_interrupted: bool) -> Budget:
        after_ctrl_c = time.monotonic() + _INTERRUPT_GRACE_SECONDS if is_interrupted else math.inf
        return Budget(deadline=min(self.deadline + _GRACE_SECONDS, after_ctrl_c))

    def after_set_up(self) -> "Schedule":
        """Loading a vast answer and naming its values takes time too, which no deadline can cut short."""
        late = max(_CLOSING_PER_SET_UP * self.elapsed - _ROOM_FOR_CLOSING, 0.0)
        return self if self.limit is None else replace(self, limit=max(self.limit - late, 0.0))

    def reserve(self, lower: LowerLevel) -> float:
        """The seconds to keep for the check. To be asked as soon as the model is translated."""
        if self.limit is None or math.isinf(self.limit):
            return 0.0
        usual = _CHECK_PER_SET_UP * self.elapsed
        for_restarts = (
            _RESTARTS_SHARE * self.limit * any(one.needs_restarts for one in lower.problem.followers)
        )
        # An answer with linear followers sits on ties, which the check may have to find to the last digit.
        for_ties = min(2 * usual, _TIES_SHARE * self.limit) * lower.rests_on_ties
        return max(usual, for_restarts, for_ties) * (_FOR_WORST_CASE if lower.is_pessimistic else 1.0)

    def _after(self, share: float) -> float:
        return math.inf if self.limit is None else self.started + share * self.limit

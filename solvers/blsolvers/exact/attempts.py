"""How each master of a generation is solved, given how the last one ended."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from blsolvers.problem import Termination
from blsolvers.problem.tolerances import EXCUSE, MARGIN

_SHARPER = ((1e-9, 1.0), (1e-8, 1e3), (1e-8, 1e6))  # feasibility and sharpness
_GROWTH = 4.0  # of the nodes, where they ran out for nothing
_MOST_SHARP_NODES = 20_000  # for the last digits, which SCIP's own errors may keep out of reach


class Attempt(NamedTuple):
    nodes: float = math.inf
    is_bare: bool = False  # without the conditions that best responses meet: weaker, but quicker
    margin: float = 0.0  # by which a response must break a row, to be ruled out
    sharpened: int = 0  # times
    presolve: bool = True

    @property
    def feasibility(self) -> float:
        if self.sharpened:
            return _SHARPER[self.sharpened - 1][0]
        # Where presolving has found no point, a second opinion is more lenient, unless it has a margin.
        return 1e-8 if self.presolve or self.margin else 1e-6

    @property
    def sharpness(self) -> float:
        """It magnifies the followers' objectives, so that a flat one strays less."""
        return _SHARPER[self.sharpened - 1][1] if self.sharpened else 1.0


class Ending(NamedTuple):
    status: Termination | None
    is_new: bool  # there is a better point, or a cut that parts the master from its own
    is_on_edge: bool  # its point only just allows a better response
    is_paying: bool  # enough for a bare master to go on


@dataclass
class Attempts:
    """The full master and the bare one take turns, for neither is the quicker on all models."""

    now: Attempt | None
    other: Attempt | None = None

    def advance(self, attempt: Attempt, ending: Ending) -> None:
        self.now = _following(attempt, ending)
        if attempt.is_bare:
            yields = not ending.is_paying or self.now is None
        elif self.now is None:
            yields = ending.status is not Termination.SOLVED  # or the weaker one has no more to give
        else:
            yields = ending.status is Termination.NODE_LIMIT and not ending.is_new
        if yields and self.other is not None:
            self.now, self.other = self.other, self.now


def _following(attempt: Attempt, ending: Ending) -> Attempt | None:
    if ending.status is Termination.NODE_LIMIT:
        if attempt.sharpened and attempt.nodes > _MOST_SHARP_NODES:
            return None
        return attempt._replace(nodes=attempt.nodes * (math.sqrt(_GROWTH) if ending.is_new else _GROWTH))
    if ending.is_new:
        return attempt
    if ending.status is not Termination.SOLVED:
        return None
    if ending.is_on_edge and attempt.margin < MARGIN / 2:
        return attempt._replace(margin=10 * attempt.margin or EXCUSE)
    return attempt._replace(sharpened=attempt.sharpened + 1) if attempt.sharpened < len(_SHARPER) else None

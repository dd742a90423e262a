"""What the points tried so far suggest of the points that have not been."""

from collections import deque
from collections.abc import Iterable

import numpy as np

from blsolvers.problem import Floats
from blsolvers.problem.tasks import Outcome

_MOST_KEPT, _MOST_FITTED = 1000, 200  # points
_RIDGE = 0.1


class Trend:
    """A linear fit to the objective at the feasible points that are nearest."""

    def __init__(self, width: Floats) -> None:
        self._unit = np.where(width > 0, width, 1.0)
        self._points = deque[Floats](maxlen=_MOST_KEPT)
        self._objectives = deque[float](maxlen=_MOST_KEPT)

    def learn(self, outcomes: Iterable[Outcome]) -> None:
        for outcome in outcomes:
            if outcome.feasible:
                self._points.append(outcome.x)
                self._objectives.append(outcome.objective)

    def gradient(self, near: Floats) -> Floats:
        if len(self._points) < 2:
            return np.zeros(near.size)
        moves = (np.array(self._points) - near) / self._unit
        nearest = np.argsort(np.abs(moves).sum(axis=1), kind="stable")[:_MOST_FITTED]
        moves, objectives = moves[nearest], np.array(self._objectives)[nearest]
        moves, objectives = moves - moves.mean(axis=0), objectives - objectives.mean()
        products = moves @ moves.T
        ridge = _RIDGE * products.diagonal().mean() or 1.0
        return np.linalg.solve(products + ridge * np.eye(nearest.size), objectives) @ moves / self._unit

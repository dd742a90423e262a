"""What a follower pays the leader, and how that may change without changing its response."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from scipy import sparse

from blsolvers.problem.arrays import Flags, Floats
from blsolvers.problem.budget import Budget


class ChargeRows(NamedTuple):
    """Some of the rows that the charges must keep, among them any that they break now."""

    matrix: sparse.csr_array
    least: Floats
    most: Floats
    is_response_kept: bool


class Charges(ABC):
    @abstractmethod
    def held(self, integer: Flags) -> Flags:
        """The leader's variables that set more than charges, and the integer ones that bend them."""

    @property
    @abstractmethod
    def weights(self) -> Floats:
        """How much each charge counts."""

    @abstractmethod
    def at(self, x: Floats) -> tuple[Floats, sparse.csr_array]:
        """The charges, and their derivatives."""

    @abstractmethod
    def rows(self, x: Floats, budget: Budget) -> ChargeRows | None:
        """None if the follower cannot be asked at x."""

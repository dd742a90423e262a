"""Linear functions of integers whose values lie a fixed step apart."""

import math
from fractions import Fraction

import numpy as np

from blsolvers.problem import Floats
from blsolvers.problem.tolerances import EPSILON

_LARGEST_FACTOR = 10**7


def integer_multiplier(factors: Floats) -> float | None:
    """The least number that makes them all whole, unless they would be too large. None of them is 0."""
    sizes = np.abs(factors)
    if (sizes % 1 == 0).all() and sizes.max() < 2**53:
        divisor = int(np.gcd.reduce(sizes.astype(np.int64)))
        return 1 / divisor if sizes.max() <= _LARGEST_FACTOR * divisor else None
    largest = 1
    for share in np.unique(sizes / sizes.max()).tolist():
        fraction = Fraction(share).limit_denominator(_LARGEST_FACTOR)
        largest = math.lcm(largest, fraction.denominator)
        if abs(share - fraction) > EPSILON * share or largest > _LARGEST_FACTOR:
            return None
    return largest / float(sizes.max())

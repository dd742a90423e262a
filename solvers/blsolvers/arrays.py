"""The array types used throughout, and a helper for them."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer]
Flags = NDArray[np.bool_]


def finite(values: Floats) -> Floats:
    """With 0 in place of NaN and infinity."""
    return np.where(np.isfinite(values), values, 0.0)

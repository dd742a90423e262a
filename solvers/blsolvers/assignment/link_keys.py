"""Random keys whose sum identifies a set of links."""

import numpy as np
from numpy.typing import NDArray


def link_keys(links: int) -> NDArray[np.uint64]:
    return np.random.PCG64(0).random_raw(links)

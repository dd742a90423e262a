"""Arrays that many parts of a solve read. A write to one would change the model unseen, so it is an error."""

from typing import TypeVar

import numpy as np
from scipy import sparse

T = TypeVar("T")


def read_only(item: T) -> T:
    """An array, a sparse matrix or a tuple of them, locked in place. Anything else is left as it is."""
    if isinstance(item, np.ndarray):
        item.flags.writeable = False
    elif isinstance(item, tuple):
        for part in item:
            read_only(part)
    elif isinstance(item, sparse.csr_array):
        item.sum_duplicates()  # or SciPy would sort it in place, even for abs()
        read_only((item.data, item.indices, item.indptr))
    return item


class Shared:
    """A dataclass whose fields are read-only, also once it has been sent to another process."""

    def __post_init__(self) -> None:
        read_only(tuple(vars(self).values()))

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        read_only(tuple(state.values()))
